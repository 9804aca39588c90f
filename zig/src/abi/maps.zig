//! Exports for maps. A map is a cache in a namespace of its own, so the exports for caches work on its handle too.
//! Versions and durations that are negative stand for none.

const std = @import("std");
const Cache = @import("../cache/Cache.zig");
const maps = @import("../cache/maps.zig");
const Error = @import("../base/errors.zig").Error;
const objects = @import("../names/objects.zig");
const os = @import("../os/os.zig");
const Spares = @import("../core/Spares.zig");
const arguments = @import("cache_arguments.zig");
const convention = @import("convention.zig");
const Session = @import("Session.zig");

const at = arguments.cacheAt;
const deadlineOf = arguments.deadlineOf;
const double = convention.double;
const integer = convention.integer;
const keyOf = arguments.keyOf;
const nanosecondsOf = arguments.nanosecondsOf;

/// The host sees a map's root and heads as 32-bit words. These are the places of a head's fields in it.
pub const tables = .{ .MAP_HEAD_WORD = @offsetOf(Cache.Head, "word") / 4, .MAP_HEAD_CHANGES = @offsetOf(Cache.Head, "hint") / 4 };

/// Answers as `Session.answerObject` says. Sets the stored `size`, and `drops` if the map evicts. Sets `address` and
/// `capacity` to the bytes of the root and the heads, and `hits` to the word in them that counts this attachment's hits.
pub fn open(session: *Session, name: [*]const u8, name_length: u32, create: u32, bytes_max: f64, evicts: u32) Error!void {
    const attachment = &session.attachment;
    const options: Cache.Options = .{ .bytes_max = try integer(bytes_max), .use = if (evicts != 0) .evicting_map else .keeping_map };
    const opened = try objects.open(attachment, .{ .space = .map, .name = name[0..name_length] }, if (create != 0) options else null);
    // A map in a full segment must still open, or nobody could delete from it.
    Spares.keep(attachment, Spares.overwrite_count) catch {};
    const cache: Cache = try .at(attachment, opened.object.handle);
    const address = @intFromPtr(cache.root);
    const end = @intFromPtr(cache.heads.ptr + cache.heads.len);
    session.map_view_end = @max(session.map_view_end, end - @intFromPtr(attachment.data.data));
    session.answerObject(opened);
    session.reply.set(.{
        .size = cache.bytes_max,
        .drops = cache.use != .keeping_map,
        .address = address,
        .capacity = end - address,
        .hits = (@intFromPtr(&cache.ledger(attachment).hits) - address) / 4,
    });
}

/// Returns the value's length, and copies the value if it fits and its version is not `known`. Sets `version`, and
/// `value` to the deadline on the clock of `shm_wait_clock`, or to 0. For the watch it sets `cursor` to the head's first
/// word, `start` and `size` to the halves of the head's `word`, and `changed` to its `changes`, all as signed words.
pub fn get(session: *Session, handle: f64, shape: u32, known: f64, target: [*]u8, capacity: u32) Error!f64 {
    return read(session, handle, shape, .{ .known = try convention.optional(known) }, target[0..capacity]);
}

/// As `get`, but it counts as no hit or miss, and accepts a value that expired less than `stale_for` ago.
pub fn peek(session: *Session, handle: f64, shape: u32, known: f64, target: [*]u8, capacity: u32, stale_for: f64) Error!f64 {
    const reading: maps.Reading = .{ .known = try convention.optional(known), .stale_for = nanosecondsOf(stale_for), .counts = false };
    return read(session, handle, shape, reading, target[0..capacity]);
}

inline fn read(session: *Session, handle: f64, shape: u32, reading: maps.Reading, target: []u8) Error!f64 {
    const cache = try at(session, handle);
    const found = try maps.read(cache, &session.attachment, try keyOf(session, cache, shape), reading, target) orelse return error.NotFound;
    const halves: [2]i32 = @bitCast(found.watch.word);
    session.reply.set(.{
        .version = found.version,
        .value = @as(f64, @floatFromInt(found.deadline)) / std.time.ns_per_ms,
        .cursor = (@sizeOf(Cache.Root) + @as(u64, found.watch.index) * @sizeOf(Cache.Head)) / 4,
        .start = halves[0],
        .size = halves[1],
        .changed = @as(i32, @bitCast(found.watch.changes)),
    });
    return double(found.length);
}

/// Far more than the coarse clock lags.
const coarse_margin_ms = 1000;

/// Returns 1 if a deadline from `get` has passed. The exact clock makes the processor wait for all its pending reads,
/// so it is read only near the deadline.
pub fn has_expired(deadline: f64) u32 {
    if (double(os.coarseNow()) / std.time.ns_per_ms + coarse_margin_ms < deadline) return 0;
    return @intFromBool(double(os.now()) / std.time.ns_per_ms >= deadline);
}

/// Returns 1 if the key still had this version. See `maps.replace`.
pub fn replace(session: *Session, handle: f64, shape: u32, version: f64, value: [*]const u8, length: u32, ttl: f64) Error!f64 {
    const cache = try at(session, handle);
    return double(try maps.replace(cache, &session.attachment, try keyOf(session, cache, shape), try convention.optional(version), value[0..length], deadlineOf(ttl)));
}

pub fn size(session: *Session, handle: f64) Error!f64 {
    return double(try maps.size(try at(session, handle), &session.attachment));
}

/// As `shm_cache_reserve`.
pub fn reserve(session: *Session, handle: f64, shape: u32) Error!void {
    const cache = try at(session, handle);
    const reservation = try maps.reserve(cache, &session.attachment, try keyOf(session, cache, shape));
    session.reply.set(.{ .reference = convention.fromReference(reservation orelse 0) });
}

/// Sets `reference` to what a load that is under way has as its reservation.
pub fn reservation_of(session: *Session, handle: f64, shape: u32) Error!void {
    const cache = try at(session, handle);
    session.reply.set(.{ .reference = convention.fromReference(try maps.reservationOf(cache, &session.attachment, try keyOf(session, cache, shape))) });
}

pub fn fill(session: *Session, handle: f64, shape: u32, reservation: f64, value: [*]const u8, length: u32, ttl: f64, stale_for: f64) Error!void {
    const cache = try at(session, handle);
    try maps.fill(cache, &session.attachment, try keyOf(session, cache, shape), try convention.toReference(reservation), value[0..length], deadlineOf(ttl), nanosecondsOf(stale_for));
}

pub fn cancel(session: *Session, handle: f64, shape: u32, reservation: f64, stale_for: f64) Error!void {
    const cache = try at(session, handle);
    try maps.cancel(cache, &session.attachment, try keyOf(session, cache, shape), try convention.toReference(reservation), nanosecondsOf(stale_for));
}

pub fn announce(session: *Session, handle: f64, shape: u32, outcome: [*]const u8, length: u32) Error!void {
    const cache = try at(session, handle);
    try maps.announce(cache, &session.attachment, try keyOf(session, cache, shape), outcome[0..length]);
}

/// Returns the length of the latest outcome of a key's loads, copies it if it fits, and sets `version`. `NotFound` if
/// there is none, or its version is `known`.
pub fn outcome_of(session: *Session, handle: f64, shape: u32, known: f64, target: [*]u8, capacity: u32) Error!f64 {
    const cache = try at(session, handle);
    const key = try keyOf(session, cache, shape);
    const found = try maps.readOutcome(cache, &session.attachment, key, try convention.optional(known), target[0..capacity]) orelse return error.NotFound;
    session.reply.set(.{ .version = found.version });
    return double(found.length);
}

pub fn forget_outcome(session: *Session, handle: f64, shape: u32) Error!void {
    const cache = try at(session, handle);
    try maps.forgetOutcome(cache, &session.attachment, try keyOf(session, cache, shape));
}
