//! Exports for buffer pools. A pool is named by its number.

const std = @import("std");
const Error = @import("../base/errors.zig").Error;
const pool_record = @import("../format/pool_record.zig");
const detaching = @import("../pool/detaching.zig");
const eviction = @import("../pool/eviction.zig");
const ledgers = @import("../pool/ledgers.zig");
const Pool = @import("../pool/Pool.zig");
const registry = @import("../pool/registry.zig");
const usage = @import("../pool/usage.zig");
const convention = @import("convention.zig");
const Session = @import("Session.zig");

const double = convention.double;
const integer = convention.integer;

/// A pool's settings as doubles. A negative limit means no limit.
pub const Settings = extern struct {
    bytes_max: f64,
    buffers_max: f64,
    idle_bytes_max: f64,
    trim_interval: f64,
    zero: f64,
    pin: f64,
    class_count: f64,
    sizes: [pool_record.class_count_max]f64,
    keep_oversize: f64,
};

pub const tables = .{ .PoolSettings = Settings };

const scalars = std.meta.fieldNames(Settings)[0 .. std.meta.fields(Settings).len - 2];

/// Returns the pool's number and replaces `settings` by the stored ones. Sets `reference`, and `senders_wait_key`,
/// which is notified when a buffer is returned.
pub fn open(session: *Session, name: [*]const u8, name_length: u32, create: u32, settings: *Settings) Error!f64 {
    var wanted = std.mem.zeroes(pool_record.Settings);
    inline for (scalars) |field| {
        @field(wanted, field) = @truncate(try convention.optional(@field(settings, field)) orelse pool_record.unlimited);
    }
    for (&wanted.sizes, settings.sizes) |*size, given| size.* = try integer(given);
    const result = try registry.open(&session.attachment, .{ .space = .pool, .name = name[0..name_length] }, if (create == 0) null else .{ .settings = &wanted, .keeps_oversize = settings.keep_oversize != 0 });
    const stored = &result.pool.settings;
    inline for (scalars) |field| @field(settings, field) = double(@field(stored, field));
    for (&settings.sizes, stored.sizes) |*size, value| size.* = double(value);
    settings.keep_oversize = double(Pool.keepsOversize(&session.attachment, result.pool.number));
    session.reply.set(.{ .reference = convention.fromReference(result.link.handle), .senders_wait_key = Pool.waitKey(result.pool.number) });
    return double(result.pool.number);
}

pub fn close(session: *Session, number: u32, held: f64) Error!void {
    try registry.close(&session.attachment, .{ .pool = try session.pool(number), .link = try session.held(held) });
}

/// Returns the handle, which is also the reference. Sets `offset` and `capacity`.
pub fn acquire(session: *Session, number: u32, size: f64, kind_number: u32) Error!f64 {
    return answer(session, try (try session.pool(number)).acquire(&session.attachment, try integer(size), @truncate(kind_number)));
}

inline fn answer(session: *Session, buffer: Pool.Buffer) f64 {
    session.reply.set(.{ .offset = buffer.offset, .capacity = buffer.capacity });
    return double(buffer.place.handle);
}

pub const shortcuts = struct {
    pub fn acquire(session: *Session, number: u32, size: f64, kind_number: u32) ?f64 {
        const pool = session.pool(number) catch return null;
        const length = convention.integerOrHuge(size);
        const kind_byte: u8 = @truncate(kind_number);
        const taken = pool.takeQuickly(&session.attachment, length, kind_byte) orelse return finish(session, pool, length, kind_byte, false);
        return answer(session, taken.asBuffer(&session.attachment) orelse return finish(session, pool, length, kind_byte, true));
    }
};

/// The rest of the shortcut. It takes only values that the shortcut has at hand anyway, so the shortcut need not save its
/// own arguments.
noinline fn finish(session: *Session, pool: *Pool, size: u64, kind_number: u8, is_taken: bool) f64 {
    return answer(session, pool.finish(&session.attachment, is_taken, size) orelse return again(session, pool, size, kind_number));
}

noinline fn again(session: *Session, pool: *Pool, size: u64, kind_number: u8) f64 {
    return convention.call(acquire, .{ session.id, pool.number, double(size), kind_number });
}

/// Stops counting a buffer against the pool. `BadArgument` if the block is not one of its buffers.
pub fn detach(session: *Session, number: u32, handle: f64) Error!void {
    try detaching.detach(try session.pool(number), &session.attachment, try integer(handle));
}

/// Returns the number that stands for a kind.
pub fn kind(session: *Session, number: u32, name: [*]const u8, name_length: u32) Error!f64 {
    return double(try usage.kindNumber(&session.attachment, (try session.pool(number)).record, name[0..name_length]));
}

/// Writes the name of a kind and returns its length.
pub fn kind_name(session: *Session, number: u32, kind_number: u32, name: [*]u8, capacity: u32) Error!f64 {
    const stored = usage.kindName((try session.pool(number)).record, kind_number);
    if (stored.len > capacity) return error.BadArgument;
    @memcpy(name[0..stored.len], stored);
    return double(stored.len);
}

/// Sets `blocks` and `used` for the buffers in use, `idle_buffers`, `idle_bytes`, `hits` and
/// `misses`, and writes the bytes in use for each kind number.
pub fn stats(session: *Session, number: u32, bytes_by_kind: *[pool_record.kind_count_max + 1]f64) Error!void {
    _ = try session.pool(number);
    const census = usage.census(&session.attachment, number);
    for (bytes_by_kind, census.bytes_by_kind) |*out, bytes| out.* = double(bytes);
    session.reply.set(.{ .blocks = census.buffers - census.detached.buffers, .used = census.bytes -| census.detached.bytes });
    session.reply.set(.{ .idle_buffers = census.idle_buffers, .idle_bytes = census.idle_bytes });
    session.reply.set(ledgers.acquisitions(&session.attachment, number));
}

/// Returns how many buffers are in use.
pub fn in_use(session: *Session, number: u32) Error!f64 {
    _ = try session.pool(number);
    return double(detaching.inUse(&session.attachment, number).buffers);
}

pub fn set_draining(session: *Session, number: u32, draining: u32) Error!void {
    (try session.pool(number)).setDraining(&session.attachment, draining != 0);
}

/// Evicts the buffers that have been idle since a result of `time`, or all idle ones if `idle_since` is negative.
/// Returns the bytes evicted.
pub fn trim(session: *Session, number: u32, idle_since: f64) Error!f64 {
    _ = try session.pool(number);
    const since: ?u32 = if (try convention.optional(idle_since)) |value| @truncate(value) else null;
    return double(eviction.trim(&session.attachment, number, since).bytes);
}

/// Returns a time for `trim` that lies between the releases so far and all later ones.
pub fn time(session: *Session, number: u32) Error!f64 {
    _ = try session.pool(number);
    return double(eviction.markTime(&session.attachment, number));
}
