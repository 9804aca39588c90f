//! The soak's work on a map that never evicts: an entry for each seat, a counter that all update by version, and loads
//! whose loaders die.

const library = @import("library.zig");
const logbook = @import("logbook.zig");
const payload = @import("payload.zig");
const Peer = @import("Peer.zig");
const registers = @import("registers.zig");

const expect = logbook.expect;
const must = library.must;
const unless = library.unless;

const counter_key = "counter";
const loaded_key = "loaded";
const value_size_max = 2048;

pub fn act(peer: *Peer) void {
    switch (peer.random.uintLessThan(u8, 3)) {
        0 => writeEntry(peer),
        1 => update(peer),
        else => _ = load(peer),
    }
}

/// The id of a key's value, or 0. The reply then has its version.
fn read(map: f64, key: []const u8) u64 {
    var value: [value_size_max]u8 = undefined;
    const length = unless("map_get", .{ map, library.key(key), -1, @as([*]u8, &value), value.len }, error{NotFound}) orelse return 0;
    return payload.check(value[0..@intCast(length)], "a map's value");
}

fn writeEntry(peer: *Peer) void {
    const map = peer.at(.map);
    const key = registers.nameOf(peer.seat);
    const register = &peer.notes().map_entry;
    registers.settle(register, read(map, &key), "a map's entry");
    registers.overwrite(peer, map, &key, register);
}

/// The counter is the id of its value.
fn readCounter(map: f64) u64 {
    const tally = &logbook.book.round.updates;
    const floor = tally.done;
    const count = read(map, counter_key);
    registers.expectCounted(tally, floor, count, "a map's counter");
    return count;
}

fn update(peer: *Peer) void {
    const map = peer.at(.map);
    const tally = &logbook.book.round.updates;
    const count = readCounter(map);
    const version = if (count == 0) -1 else library.reply.version;
    var value: [32]u8 = undefined;
    payload.fill(&value, count + 1);
    _ = logbook.add(&tally.begun, 1);
    const is_replaced = must("map_replace", .{ map, library.key(counter_key), version, @as([*]const u8, &value), value.len, -1 }) == 1;
    // An update that was refused is taken off again, which keeps the upper bound tight.
    _ = if (is_replaced) logbook.add(&tally.done, 1) else logbook.add(&tally.begun, ~@as(u64, 0));
}

/// Deletes the loaded value if it is there, and otherwise loads it. False if another's load is in the way.
fn load(peer: *Peer) bool {
    const map = peer.at(.map);
    if (read(map, loaded_key) != 0) _ = must("cache_delete", .{ map, library.key(loaded_key) });
    _ = unless("map_reserve", .{ map, library.key(loaded_key) }, error{WouldBlock}) orelse return false;
    const reservation = library.reply.reference;
    if (reservation == 0) return true;
    var value: [32]u8 = undefined;
    payload.fill(&value, peer.anyId());
    _ = if (peer.oneIn(4))
        must("map_cancel", .{ map, library.key(loaded_key), reservation, 0 })
    else
        must("map_fill", .{ map, library.key(loaded_key), reservation, @as([*]const u8, &value), value.len, -1, 0 });
    return true;
}

pub fn audit(peer: *Peer) void {
    const map = peer.at(.map);
    expect(load(peer), .hung, "a dead loader keeps its key", .{});
    var count: u64 = @as(u64, @intFromBool(readCounter(map) != 0)) + @intFromBool(read(map, loaded_key) != 0);
    for (&logbook.book.round.seats, 0..) |*seat, number| {
        registers.settle(&seat.map_entry, read(map, &registers.nameOf(number)), "a map's entry");
        count += @intFromBool(seat.map_entry.done != 0);
    }
    const size = must("map_size", .{map});
    expect(size == count, .leaked, "a map of {d} entries counts {d}", .{ count, size });
}
