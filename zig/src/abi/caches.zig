//! Exports for caches. A cache is named by its negated handle. The host writes a key at the start of the session's
//! scratch, and passes its shape: the length, plus the form times 2^24.

const std = @import("std");
const Cache = @import("../cache/Cache.zig");
const ledgers = @import("../cache/ledgers.zig");
const writes = @import("../cache/writes.zig");
const Error = @import("../base/errors.zig").Error;
const locks = @import("../locks/locks.zig");
const objects = @import("../names/objects.zig");
const os = @import("../os/os.zig");
const reference = @import("../core/reference.zig");
const Spares = @import("../core/Spares.zig");
const arguments = @import("cache_arguments.zig");
const convention = @import("convention.zig");
const Session = @import("Session.zig");

const at = arguments.cacheAt;
const deadlineOf = arguments.deadlineOf;
const double = convention.double;
const integer = convention.integer;
const keyOf = arguments.keyOf;

pub const tables = .{ .CacheWrite = Write, .KeyForm = Cache.Key.Form, .CACHE_BYTES_MIN = Cache.bytes_min, .CACHE_ENTRY_OVERHEAD = Cache.entry_overhead };

/// Opens or creates a cache. It fills the reply as `Session.answerObject` does, and sets `size` to the stored limit.
pub fn open(session: *Session, name: [*]const u8, name_length: u32, create: u32, bytes_max: f64) Error!void {
    const options: Cache.Options = .{ .bytes_max = try integer(bytes_max) };
    const opened = try objects.open(&session.attachment, .{ .space = .cache, .name = name[0..name_length] }, if (create != 0) options else null);
    // A cache in a full segment must still open, or nobody could delete from it.
    Spares.keep(&session.attachment, Spares.removal_count) catch {};
    session.answerObject(opened);
    session.reply.set(.{ .size = (try Cache.at(&session.attachment, opened.object.handle)).bytes_max });
}

/// Releases the reference that opening a cache or a map gave.
pub fn close(session: *Session, held: f64) Error!void {
    defer Spares.leave(&session.attachment);
    try reference.releaseSlowly(&session.attachment, try convention.toReference(held), .of(&session.attachment));
}

/// Returns the value's length, and copies it to the scratch's value if it fits.
pub fn get(session: *Session, handle: f64, shape: u32) Error!f64 {
    const cache = try at(session, handle);
    const key = try keyOf(session, cache, shape);
    return double(try cache.read(&session.attachment, key, &session.scratch.?.value));
}

/// As `get`, but copies to the given buffer.
pub fn get_into(session: *Session, handle: f64, shape: u32, target: [*]u8, capacity: f64) Error!f64 {
    const cache = try at(session, handle);
    return double(try cache.read(&session.attachment, try keyOf(session, cache, shape), target[0..try integer(capacity)]));
}

/// Returns a new reference to the value, and fills the reply as `Session.answer` does.
pub fn borrow(session: *Session, handle: f64, shape: u32) Error!f64 {
    const cache = try at(session, handle);
    return session.answer(try cache.borrow(&session.attachment, try keyOf(session, cache, shape)));
}

/// Returns 1 if the key is there. This does not count as a use of the key.
pub fn has(session: *Session, handle: f64, shape: u32) Error!f64 {
    const cache = try at(session, handle);
    return double(try cache.find(&session.attachment, try keyOf(session, cache, shape)) != null);
}

/// Returns the milliseconds until the key expires, which are infinite if it never does.
pub fn time_left(session: *Session, handle: f64, shape: u32) Error!f64 {
    const cache = try at(session, handle);
    const seen = try cache.find(&session.attachment, try keyOf(session, cache, shape)) orelse return error.NotFound;
    return if (seen.deadline == 0) std.math.inf(f64) else @as(f64, @floatFromInt(seen.deadline -| os.now())) / std.time.ns_per_ms;
}

/// Gives a key a new time limit. Returns 1 if it was there.
pub fn touch(session: *Session, handle: f64, shape: u32, ttl: f64) Error!f64 {
    const cache = try at(session, handle);
    return double(try writes.touch(cache, &session.attachment, try keyOf(session, cache, shape), deadlineOf(ttl)));
}

pub fn set(session: *Session, handle: f64, shape: u32, value: [*]const u8, length: f64, ttl: f64) Error!void {
    const cache = try at(session, handle);
    _ = try writes.set(cache, &session.attachment, try keyOf(session, cache, shape), .{ .bytes = value[0..try integer(length)] }, deadlineOf(ttl), .always);
}

/// The arguments of `set_if`, as doubles.
pub const Write = extern struct {
    /// The block that has the value, or 0 if it is in the buffer.
    block: f64,
    start: f64,
    length: f64,
    ttl: f64,
    /// The length of the value that the key must have. -1 means that it must have none, and -2 that there is no
    /// condition.
    expected_length: f64,
    /// If not 0, the condition is instead that the key still has this reservation.
    reservation: f64,
};

/// Returns 1 if the condition held.
pub fn set_if(session: *Session, handle: f64, shape: u32, write: *const Write, value: [*]const u8, expected: [*]const u8) Error!f64 {
    const cache = try at(session, handle);
    const length = try integer(write.length);
    const source: writes.Value = if (write.block == 0)
        .{ .bytes = value[0..length] }
    else
        .{ .block = .{ .handle = try integer(write.block), .start = try integer(write.start), .length = length } };
    const condition: writes.Condition = if (write.reservation != 0)
        .{ .reserved = try convention.toReference(write.reservation) }
    else if (try convention.optional(write.expected_length)) |count|
        .{ .equal = expected[0..count] }
    else if (write.expected_length == -1) .absent else .always;
    return double(try writes.set(cache, &session.attachment, try keyOf(session, cache, shape), source, deadlineOf(write.ttl), condition));
}

/// Marks a key as being loaded, and sets `reference` to the reservation, or to 0 if the key has a value.
pub fn reserve(session: *Session, handle: f64, shape: u32) Error!void {
    const cache = try at(session, handle);
    const reservation = try writes.reserve(cache, &session.attachment, try keyOf(session, cache, shape));
    session.reply.set(.{ .reference = convention.fromReference(reservation orelse 0) });
}

pub fn cancel(session: *Session, handle: f64, shape: u32, reservation: f64) Error!void {
    const cache = try at(session, handle);
    try writes.cancel(cache, &session.attachment, try keyOf(session, cache, shape), try convention.toReference(reservation));
}

/// Returns 1 if the key still has this reservation.
pub fn is_reserved(session: *Session, handle: f64, shape: u32, reservation: f64) Error!f64 {
    const cache = try at(session, handle);
    return double(try writes.isReserved(cache, &session.attachment, try keyOf(session, cache, shape), try convention.toReference(reservation)));
}

/// Returns 53 bits of the key's hash. Each cache hashes with its own secret, so the result tells caches apart too.
pub fn hash(session: *Session, handle: f64, shape: u32) Error!f64 {
    return double((try keyOf(session, try at(session, handle), shape)).hash >> 11);
}

/// Sets `value` to the sum.
pub fn increment(session: *Session, handle: f64, shape: u32, by: f64, ttl: f64) Error!void {
    const cache = try at(session, handle);
    const sum = try writes.increment(cache, &session.attachment, try keyOf(session, cache, shape), std.math.lossyCast(i64, by), deadlineOf(ttl));
    session.reply.set(.{ .value = sum });
}

/// Returns 1 if the key was there.
pub fn delete(session: *Session, handle: f64, shape: u32) Error!f64 {
    const cache = try at(session, handle);
    return double(try cache.delete(&session.attachment, try keyOf(session, cache, shape)));
}

pub fn clear(session: *Session, handle: f64) Error!void {
    try (try at(session, handle)).clear(&session.attachment);
}

/// Writes the shape and bytes of the keys in whole buckets from `cursor` on, and returns their length.
/// Sets the next `cursor`, which is 0 after the last. A length above `capacity` asks for more room.
pub fn keys(session: *Session, handle: f64, cursor: u32, buffer: [*]u8, capacity: u32) Error!f64 {
    const cache = try at(session, handle);
    var length: usize = 0;
    var index = cursor;
    while (index < cache.heads.len) : (index += 1) {
        const more = try cache.listKeys(&session.attachment, index, buffer[length..capacity]);
        if (length == 0 and more > capacity) return double(more);
        if (length + more > capacity) break;
        length += more;
    }
    session.reply.set(.{ .cursor = if (index < cache.heads.len) index else 0 });
    return double(length);
}

/// Sets `blocks` and `used` for the entries, `hits`, `misses` and `evictions`.
pub fn stats(session: *Session, handle: f64) Error!void {
    const attachment = &session.attachment;
    const cache = try at(session, handle);
    const sum = ledgers.steadyTotal(cache, attachment);
    session.reply.set(.{ .blocks = sum.entries, .used = sum.units * ledgers.unit_size });
    session.reply.set(ledgers.counts(cache, attachment));
}

/// Queues for a key's load lock, and fills the reply as `shm_lock_request` does.
pub fn request_load_lock(session: *Session, handle: f64, shape: u32) Error!void {
    const subject = (try keyOf(session, try at(session, handle), shape)).hash;
    const place = try locks.enqueue(&session.attachment, .{ .subject = subject, .mode = .load });
    session.reply.set(.{ .reference = convention.fromReference(place.handle) });
}

/// The wait key that is notified when a key's load lock is released.
pub fn load_wait_key(session: *Session, handle: f64, shape: u32) Error!f64 {
    return double(locks.waitKey((try keyOf(session, try at(session, handle), shape)).hash));
}
