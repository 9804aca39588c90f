//! The soak's checks of data that must outlive its writer: a name, a cache entry, a transfer and a token for each seat,
//! and two counters for all. A seat's next process checks what its last one left.

const library = @import("library.zig");
const logbook = @import("logbook.zig");
const payload = @import("payload.zig");
const Peer = @import("Peer.zig");

const expect = logbook.expect;
const must = library.must;
const unless = library.unless;

/// Checks what was found, and makes it the register's only value.
pub fn settle(register: *volatile logbook.Register, found: u64, what: []const u8) void {
    const done, const begun = .{ register.done, register.begun };
    expect(found == done or found == begun, if (done == 0) .doubled else .lost, "{s} is {d}, and not {d} or {d}", .{ what, found, done, begun });
    register.done = found;
    register.begun = found;
}

pub fn nameOf(seat: usize) [6]u8 {
    return "seat ".* ++ [_]u8{@intCast('0' + seat)};
}

/// The id under a seat's name, or 0.
fn lookUp(peer: *Peer, seat: usize) u64 {
    const name = nameOf(seat);
    const block = peer.given(unless("lookup", .{ @as([*]const u8, &name), name.len }, error{NotFound}) orelse return 0, "a published block");
    peer.keep(block);
    return block.id;
}

pub fn publish(peer: *Peer) void {
    _ = lookUp(peer, peer.random.uintLessThan(usize, logbook.seat_count));
    const register = &peer.notes().name;
    settle(register, lookUp(peer, peer.seat), "a name");
    const name = nameOf(peer.seat);
    const id = if (peer.oneIn(4)) 0 else peer.anyId();
    register.begun = id;
    if (id == 0) {
        _ = must("unpublish", .{ @as([*]const u8, &name), name.len });
    } else {
        const block = peer.allocate(id);
        _ = must("publish", .{ @as([*]const u8, &name), name.len, block.handle, 0, -1, 1 });
        block.release();
    }
    register.done = id;
}

/// The id of a key's value, or 0.
pub fn read(cache: f64, key: []const u8) u64 {
    const length = unless("cache_get", .{ cache, library.key(key) }, error{NotFound}) orelse return 0;
    return payload.check(library.scratchValue()[0..@intCast(length)], "a cached value");
}

/// The large cache never fills, so it may drop nothing.
pub fn writeEntry(peer: *Peer) void {
    const cache = peer.at(.large_cache);
    const key = nameOf(peer.seat);
    const register = &peer.notes().entry;
    settle(register, read(cache, &key), "an entry");
    overwrite(peer, cache, &key, register);
}

/// Sets or deletes a key of a cache or a map.
pub fn overwrite(peer: *Peer, cache: f64, key: []const u8, register: *volatile logbook.Register) void {
    const id = if (peer.oneIn(4)) 0 else peer.anyId();
    var value: [2048]u8 = undefined;
    const length: usize = if (peer.oneIn(4)) value.len else 48;
    if (id != 0) payload.fill(value[0..length], id);
    register.begun = id;
    _ = if (id == 0) must("cache_delete", .{ cache, library.key(key) }) else must("cache_set", .{ cache, library.key(key), @as([*]const u8, &value), length, -1 });
    register.done = id;
}

/// The register has the handle of the block that is parked.
fn adopt(peer: *Peer, register: *volatile logbook.Register) void {
    const was_parked = register.done != 0 and register.begun == register.done;
    const handle = @max(register.done, register.begun);
    if (handle == 0) return;
    // Either of the two keeps the handle until the block is surely adopted.
    register.done = handle;
    register.begun = 0;
    if (unless("adopt", .{handle}, error{StaleHandle})) |found| {
        peer.keep(peer.given(found, "a transfer"));
    } else expect(!was_parked, .lost, "the transfer of block {d} is gone", .{handle});
    expect(unless("adopt", .{handle}, error{StaleHandle}) == null, .doubled, "block {d} was adopted twice", .{handle});
    register.done = 0;
}

pub fn transfer(peer: *Peer) void {
    const register = &peer.notes().transfer;
    adopt(peer, register);
    const block = peer.allocate(peer.anyId());
    register.begun = @intCast(block.handle);
    _ = must("park", .{ block.handle, 0, -1, -1 });
    register.done = @intCast(block.handle);
    block.release();
}

/// The register has the token. One whose storer died before it knew goes with the pool.
fn takeToken(peer: *Peer, register: *volatile logbook.Register) void {
    const token = register.done;
    if (token == 0) return;
    const was_stored = register.begun == token;
    register.begun = 0;
    const pool = peer.at(.items);
    if (unless("item_take", .{ pool, token }, error{ StaleHandle, NotAToken })) |handle| {
        _ = payload.check(peer.bytesAt(library.reply.offset, Peer.item_size), "an item");
        _ = must("release", .{handle});
    } else expect(!was_stored, .lost, "token {d} is gone", .{token});
    expect(unless("item_take", .{ pool, token }, error{ StaleHandle, NotAToken }) == null, .doubled, "token {d} was taken twice", .{token});
    register.done = 0;
}

pub fn storeToken(peer: *Peer) void {
    const register = &peer.notes().token;
    takeToken(peer, register);
    const pool = peer.at(.items);
    payload.fill(library.scratchValue()[0..Peer.item_size], peer.anyId());
    const token: u64 = @intCast(must("item_store", .{ pool, Peer.item_size, 1 }));
    register.begun = token;
    register.done = token;
}

/// `floor` was the tally's `done` before the counter was read.
pub fn expectCounted(tally: *volatile logbook.Tally, floor: u64, value: u64, what: []const u8) void {
    expect(value >= floor, .lost, "{s} is {d} after {d} additions", .{ what, value, floor });
    expect(value <= tally.begun, .doubled, "{s} is {d} after {d} additions", .{ what, value, tally.begun });
}

pub fn increment(peer: *Peer, by: u1) void {
    const tally = &logbook.book.round.increments;
    const cache = peer.at(.large_cache);
    const floor = tally.done + by;
    _ = logbook.add(&tally.begun, by);
    _ = must("cache_increment", .{ cache, library.key("counter"), by, -1 });
    _ = logbook.add(&tally.done, by);
    expectCounted(tally, floor, @intFromFloat(library.reply.value), "a cached counter");
}

pub fn audit(peer: *Peer) void {
    increment(peer, 0);
    for (&logbook.book.round.seats, 0..) |*seat, number| {
        const name = nameOf(number);
        settle(&seat.name, lookUp(peer, number), "a name");
        _ = must("unpublish", .{ @as([*]const u8, &name), name.len });
        settle(&seat.entry, read(peer.at(.large_cache), &name), "an entry");
        adopt(peer, &seat.transfer);
        takeToken(peer, &seat.token);
    }
}
