//! One cache, with keys that share a bucket. The operations on each key are linearizable, no value is
//! torn, and only unfinished writes take it past its limit. It evicts only when it is full and nothing has expired.

const std = @import("std");
const shmpool = @import("shmpool");
const Attachment = shmpool.core.Attachment;
const Cache = shmpool.cache.Cache;
const deadlines = shmpool.cache.deadlines;
const ledgers = shmpool.cache.ledgers;
const maps = shmpool.cache.maps;
const writes = shmpool.cache.writes;
const Error = shmpool.base.errors.Error;
const directory = shmpool.names.directory;
const objects = shmpool.names.objects;
const os = shmpool.os.os;
const reference = shmpool.core.reference;
const table = shmpool.core.table;
const Actor = @import("../Actor.zig");
const schedule = @import("../schedule.zig");
const scheduler = @import("../scheduler.zig");
const evictions = @import("evictions.zig");
const history = @import("history.zig");
const register = @import("register.zig");

const expect = scheduler.expect;
const Operation = register.Operation;
const name: directory.Key = .{ .space = .cache, .name = "cache" };

pub const Value = register.Value;
pub const key_count = 3;
pub const size_max = 4096;
/// The system blocks that it takes, for `warm.caches`.
pub const block_sizes = [_]u64{ 32, 48, @sizeOf(Cache.Entry) + 4 };

pub const Options = struct { bytes_max: u64 = 32 << 10, may_evict: bool = false, is_cramped: bool = false, use: Cache.Use = .cache };

var options: ?Options = null;
var operations: [key_count]history.List(Operation, register.operation_count_max) = @splat(.{});
var value_count: i64 = 0;
var is_removed = false;
/// What each process remembers of each key of a map, as the host does.
var copies: [schedule.process_count_max + 1][key_count]?struct { found: maps.Found, value: Value } = undefined;
/// The most that the writes which have not ended can count for.
var bytes_unfinished: u64 = 0;

/// These outlast a run, since every run of a search would find the same.
var keys: [key_count]u32 = undefined;
var keys_chosen_for: [2]u64 = @splat(0);

pub fn reset() void {
    options = null;
    for (&operations) |*list| list.count = 0;
    value_count = 0;
    is_removed = false;
    copies = @splat(@splat(null));
    bytes_unfinished = 0;
    evictions.reset();
}

pub fn open(actor: *Actor, chosen: Options) Error!void {
    options = chosen;
    actor.opened.cache = try objects.open(actor.attachment, name, Cache.Options{ .bytes_max = chosen.bytes_max, .use = chosen.use });
    scheduler.undisturbed(chooseKeys, .{try Cache.at(actor.attachment, actor.opened.cache.?.object.handle)});
}

/// The first two also share a tag.
fn chooseKeys(cache: Cache) void {
    const identity = [2]u64{ cache.root.secret[0].load(), cache.bytes_max };
    if (std.meta.eql(identity, keys_chosen_for)) return;
    keys_chosen_for = identity;
    const secret = [2]u64{ identity[0], cache.root.secret[1].load() };
    var first: u64 = 0;
    var count: usize = 0;
    var candidate: u32 = 0;
    while (count < key_count) : (candidate += 1) {
        const hash = std.hash.SipHash64(1, 3).toInt(std.mem.asBytes(&candidate), std.mem.asBytes(&secret));
        if (count == 0) first = hash;
        if (cache.indexOf(hash) != cache.indexOf(first) or (count == 1 and table.tagOf(hash) != table.tagOf(first))) continue;
        keys[count] = candidate;
        count += 1;
    }
}

pub fn close(actor: *Actor) Error!void {
    try actor.closeObject(&actor.opened.cache);
}

const Call = struct { actor: *Actor, cache: Cache, key: Cache.Key, operation: *Operation };

fn begin(actor: *Actor, which: usize, operation: Operation) Error!Call {
    scheduler.log("{t} of key {d}: {any}, expecting {any}", .{ operation.kind, which, operation.value, operation.expected });
    const cache: Cache = try .at(actor.attachment, actor.opened.cache.?.object.handle);
    const key = cache.key(std.mem.asBytes(&keys[which]), .bytes);
    const entered = operations[which].add(operation);
    entered.time.began = history.next();
    watch(actor, cache, if (operation.value) |value| value.size else 16);
    return .{ .actor = actor, .cache = cache, .key = key, .operation = entered };
}

fn watch(actor: *Actor, cache: Cache, size: u64) void {
    scheduler.undisturbed(evictions.begin, .{ actor, cache, chargeMax(@max(16, size)) });
}

fn finish(call: Call) void {
    scheduler.undisturbed(evictions.end, .{ call.actor, call.cache });
    scheduler.log("{t} ends: {}, {any}", .{ call.operation.kind, call.operation.succeeded, call.operation.found });
    call.operation.time.ended = history.event();
}

/// One that no other write has. `size` is a multiple of 8.
pub fn fresh(size: u32) Value {
    value_count += 1;
    return .{ .number = value_count * 1000, .size = size };
}

fn encode(value: Value, buffer: *[size_max / 8]i64) []const u8 {
    if (value.size == 0) return std.fmt.bufPrint(std.mem.asBytes(buffer), "{d}", .{value.number}) catch unreachable;
    @memset(buffer[0 .. value.size / 8], value.number);
    return std.mem.asBytes(buffer)[0..value.size];
}

fn decode(bytes: []const u8) Value {
    if (bytes.len <= 16) return .{ .number = std.fmt.parseInt(i64, bytes, 10) catch scheduler.fail("a number is torn", .{}) };
    expect(std.mem.eql(u8, bytes[8..], bytes[0 .. bytes.len - 8]), "a value is torn", .{});
    return .{ .number = std.mem.bytesToValue(i64, bytes[0..8]), .size = @intCast(bytes.len) };
}

pub fn get(actor: *Actor, which: usize) Error!?Value {
    const call = try begin(actor, which, .{ .kind = .get });
    var buffer: [size_max]u8 = undefined;
    if (call.cache.read(actor.attachment, call.key, &buffer)) |length| {
        call.operation.found = decode(buffer[0..length]);
    } else |err| if (err != error.NotFound) return err;
    finish(call);
    return call.operation.found;
}

/// Reads a key of a map, and answers from the last read for as long as its bucket's head is the same.
pub fn getWatching(actor: *Actor, which: usize) Error!void {
    const call = try begin(actor, which, .{ .kind = .get });
    const copy = &copies[actor.process][which];
    if (copy.* == null or !copy.*.?.found.watch.isCurrent(call.cache)) {
        var buffer: [size_max]u8 = undefined;
        const known = if (copy.*) |old| old.found.version else null;
        const result = try maps.read(call.cache, actor.attachment, call.key, .{ .known = known }, &buffer);
        const old = copy.*;
        copy.* = if (result) |found| .{ .found = found, .value = if (found.version == known) old.?.value else decode(buffer[0..found.length]) } else null;
    }
    call.operation.found = if (copy.*) |current| current.value else null;
    finish(call);
}

/// Adds 1 as `SharedMap.update` does: it reads, and writes if the version is still the same.
pub fn update(actor: *Actor, which: usize) Error!void {
    const call = try begin(actor, which, .{ .kind = .increment });
    bytes_unfinished += chargeMax(16);
    defer bytes_unfinished -= chargeMax(16);
    errdefer call.operation.refused = true;
    var buffer: [size_max / 8]i64 = undefined;
    while (true) {
        const found = try maps.read(call.cache, actor.attachment, call.key, .{}, std.mem.asBytes(&buffer));
        const old: Value = if (found) |entry| decode(std.mem.asBytes(&buffer)[0..entry.length]) else .{ .number = 0 };
        if (old.size != 0) break;
        const next: Value = .{ .number = old.number + 1 };
        if (!try maps.replace(call.cache, actor.attachment, call.key, if (found) |entry| entry.version else null, encode(next, &buffer), 0)) continue;
        call.operation.found = next;
        break;
    }
    finish(call);
}

/// Moves a key's deadline far ahead, which must change no answer.
pub fn touch(actor: *Actor, which: usize) Error!void {
    const cache: Cache = try .at(actor.attachment, actor.opened.cache.?.object.handle);
    _ = try writes.touch(cache, actor.attachment, cache.key(std.mem.asBytes(&keys[which]), .bytes), os.now() + std.time.ns_per_day);
}

pub fn borrow(actor: *Actor, which: usize) Error!void {
    const call = try begin(actor, which, .{ .kind = .get });
    const link = call.cache.borrow(actor.attachment, call.key) catch |err| return if (err == error.NotFound) finish(call) else err;
    finish(call);
    // The value is read late, when it may have been overwritten or evicted. Till then there is no answer.
    call.operation.refused = true;
    const view = try reference.open(actor.attachment, link);
    scheduler.use(.model, .write);
    call.operation.found = decode(actor.attachment.data.data[try view.block.offset() + view.start ..][0..view.length]);
    call.operation.refused = false;
    try reference.release(actor.attachment, link, .of(actor.attachment));
}

/// As `set`, for a value that expires at the given time. The scenario must not let the key be read after that.
pub fn setUntil(actor: *Actor, which: usize, value: Value, deadline: u64) Error!void {
    try write(actor, try begin(actor, which, .{ .kind = .set, .value = value }), null, deadline);
}

/// With null, a value that has expired already.
pub fn set(actor: *Actor, which: usize, value: ?Value) Error!void {
    try write(actor, try begin(actor, which, .{ .kind = .set, .value = value }), null, if (value == null) os.now() else 0);
}

pub fn setIf(actor: *Actor, which: usize, expected: ?Value, value: Value) Error!void {
    try write(actor, try begin(actor, which, .{ .kind = .set_if, .value = value, .expected = expected }), null, 0);
}

/// Reserves a key and then fills it, as `getOrLoad` does.
pub fn load(actor: *Actor, which: usize, value: Value) Error!void {
    const cache: Cache = try .at(actor.attachment, actor.opened.cache.?.object.handle);
    bytes_unfinished += chargeMax(0);
    watch(actor, cache, 0);
    const result = writes.reserve(cache, actor.attachment, cache.key(std.mem.asBytes(&keys[which]), .bytes));
    bytes_unfinished -= chargeMax(0);
    scheduler.undisturbed(evictions.end, .{ actor, cache });
    const reservation = try result orelse return;
    const call = try begin(actor, which, .{ .kind = .set_if, .value = value, .reserved = history.event() });
    try write(actor, call, reservation, 0);
    // Losing a reservation is no answer about the key's value.
    call.operation.refused = !call.operation.succeeded;
}

fn write(actor: *Actor, call: Call, reservation: ?u64, deadline: u64) Error!void {
    const operation = call.operation;
    var buffers: [2][size_max / 8]i64 = undefined;
    const bytes = encode(operation.value orelse .{ .number = -1 }, &buffers[0]);
    const condition: writes.Condition = if (reservation) |handle| .{ .reserved = handle } else if (operation.kind == .set) .always else if (operation.expected) |value| .{ .equal = encode(value, &buffers[1]) } else .absent;
    bytes_unfinished += chargeMax(bytes.len);
    const result = writes.set(call.cache, actor.attachment, call.key, .{ .bytes = bytes }, deadline, condition);
    bytes_unfinished -= chargeMax(bytes.len);
    errdefer operation.refused = true;
    operation.succeeded = try result;
    finish(call);
    try scheduler.undisturbed(expectWithinLimit, .{ call.cache, actor.attachment });
}

pub fn increment(actor: *Actor, which: usize) Error!void {
    const call = try begin(actor, which, .{ .kind = .increment });
    bytes_unfinished += chargeMax(16);
    defer bytes_unfinished -= chargeMax(16);
    errdefer call.operation.refused = true;
    if (writes.increment(call.cache, actor.attachment, call.key, 1, 0)) |sum| {
        call.operation.found = .{ .number = sum };
    } else |err| if (err != error.OtherType) return err;
    finish(call);
}

/// In a full segment a value may get a slot of any larger class, and evict however little the cache holds.
fn chargeMax(size: u64) u64 {
    return if (options.?.is_cramped) options.?.bytes_max + 1 else size + size / 8 + 2 * Cache.entry_overhead;
}

fn expectWithinLimit(cache: Cache, attachment: *Attachment) Error!void {
    const bytes = evictions.bytesHeld(cache, attachment);
    expect(bytes <= cache.bytes_max + (if (cache.use == .keeping_map) 0 else bytes_unfinished), "the cache holds {d} bytes of {d}", .{ bytes, cache.bytes_max });
}

pub fn delete(actor: *Actor, which: usize) Error!void {
    const call = try begin(actor, which, .{ .kind = .delete });
    call.operation.succeeded = try call.cache.delete(actor.attachment, call.key);
    finish(call);
}

pub fn clear(actor: *Actor) Error!void {
    var calls: [key_count]Call = undefined;
    for (&calls, 0..) |*call, which| call.* = try begin(actor, which, .{ .kind = .clear });
    try calls[0].cache.clear(actor.attachment);
    for (calls) |call| finish(call);
}

pub fn operateAtRandom(actor: *Actor, random: std.Random, sizes: []const u32) Error!void {
    const which = random.uintLessThan(usize, key_count);
    const value = fresh(sizes[random.uintLessThan(usize, sizes.len)]);
    switch (random.uintLessThan(u8, 23)) {
        0...2 => _ = try get(actor, which),
        3...4 => try borrow(actor, which),
        5...7 => try set(actor, which, value),
        8 => try setUntil(actor, which, value, os.now() + random.intRangeAtMost(u64, 1, 9) * std.time.ns_per_day),
        9 => try set(actor, which, null),
        10...12 => try setIf(actor, which, try get(actor, which), value),
        13...16 => try increment(actor, which),
        17...18 => try delete(actor, which),
        19...21 => try load(actor, which, value),
        else => try clear(actor),
    }
}

pub fn remove(actor: *Actor) Error!void {
    scheduler.log("removes the cache", .{});
    is_removed = true;
    _ = try objects.remove(actor.attachment, name);
}

/// `verify` has compared the ledgers with the entries by now.
pub fn audit(auditor: *Actor) Error!void {
    const chosen = options orelse return;
    if (!is_removed) {
        try open(auditor, chosen);
        const cache: Cache = try .at(auditor.attachment, auditor.opened.cache.?.object.handle);
        try expectWithinLimit(cache, auditor.attachment);
        expect(ledgers.total(cache, auditor.attachment).claimed == 0, "room stays claimed", .{});
        var residents = evictions.residents(cache, auditor.attachment);
        for (residents.items()) |seen| expect(deadlines.covers(cache, .of(seen.place)), "an entry would expire unnoticed", .{});
        for (0..key_count) |which| _ = try get(auditor, which);
        try close(auditor);
    }
    for (&operations, 0..) |*list, which| {
        expect(register.isLinearizable(list.items(), chosen.may_evict or is_removed), "no order explains the answers for key {d}", .{which});
    }
    try remove(auditor);
}
