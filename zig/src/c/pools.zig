//! Buffer pools for C.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const os = @import("../os/os.zig");
const Pool = @import("../pool/Pool.zig");
const pool_record = @import("../format/pool_record.zig");
const registry = @import("../pool/registry.zig");
const api = @import("api.zig");
const entry = @import("entry.zig");
const Gate = @import("Gate.zig");
const Local = @import("Local.zig");
const opened = @import("opened.zig");
const waiting = @import("waiting.zig");

const idle_bytes_per_cpu = 256 << 20;
const size_max_default = 64 << 20;

/// The settings of a new pool. A test checks that they are those of `lib/pool/settings.ts`.
fn settingsOf(buffers_max: u64, bytes_max: u64, zero: bool) pool_record.Settings {
    var settings = std.mem.zeroInit(pool_record.Settings, .{
        .buffers_max = if (buffers_max == 0) pool_record.unlimited else buffers_max,
        .bytes_max = if (bytes_max == 0) pool_record.unlimited else bytes_max,
        .idle_bytes_max = @as(u64, os.host.cpuCount()) * idle_bytes_per_cpu,
        .trim_interval = pool_record.unlimited,
        .zero = @intFromBool(zero),
    });
    var power: u64 = 64;
    while (power <= size_max_default) : (power *= 2) for ([_]u64{ power / 4 * 3, power }) |size| {
        if (size % 64 != 0) continue;
        settings.sizes[settings.class_count] = size;
        settings.class_count += 1;
    };
    return settings;
}

pub fn open(self: *Attachment, name: ?[*:0]const u8, buffers_max: u64, bytes_max: u64, flags: u32, result: *api.Pool) Error!void {
    // JavaScript could not read a larger limit exactly.
    if (flags > api.pool_zero or @max(buffers_max, bytes_max) >= 1 << 53) return error.BadArgument;
    const settings = settingsOf(buffers_max, bytes_max, flags != 0);
    const found = try registry.open(self, .{ .space = .pool, .name = try entry.nameOf(name) }, .{ .settings = &settings });
    errdefer registry.close(self, found) catch {};
    const stored = &found.pool.settings;
    if (buffers_max != 0 and buffers_max != stored.buffers_max) return error.OtherOptions;
    if (bytes_max != 0 and bytes_max != stored.bytes_max) return error.OtherOptions;
    if (flags != 0 and stored.zero == 0) return error.OtherOptions;
    result.* = opened.numberOf(found.link, .pool);
}

fn find(self: *Attachment, number: api.Pool) Error!registry.Opened {
    const found = try opened.find(self, number, .pool, .pool);
    for (self.pools) |candidate| {
        const pool = candidate orelse continue;
        if (pool.object == found.object.handle) return .{ .pool = pool, .link = found.link };
    }
    return error.Corrupt;
}

inline fn memoOf(self: *Attachment, number: api.Pool) @TypeOf(&Local.of(self).pools[0]) {
    const pools = &Local.of(self).pools;
    return &pools[number % pools.len];
}

inline fn remembered(self: *Attachment, number: api.Pool) ?*Pool {
    return if (memoOf(self, number).number == number) memoOf(self, number).pool else null;
}

inline fn describe(self: *Attachment, buffer: Pool.Buffer, size: usize) api.Block {
    const handle = buffer.place.handle;
    return .{ .data = self.data.data + buffer.offset, .size = size, .handle = handle, .part_count = 1, .deliveries = 1, .reference = handle };
}

/// The entry point of `shmpool_acquire`. Each step hands over to the next as its last act, so none saves its arguments.
pub inline fn acquire(segment: ?*api.Segment, number: api.Pool, size: usize, block: *api.Block, timeout: i64) api.Status {
    if (!entry.isFavoured(segment)) return acquireSlowly(segment, number, size, block, timeout);
    const self = Gate.attachmentOf(entry.idOf(segment));
    const pool = remembered(self, number) orelse return acquireSlowly(segment, number, size, block, timeout);
    const taken = pool.takeQuickly(self, size, 0) orelse return finish(segment, number, size, block, timeout, false);
    block.* = describe(self, taken.asBuffer(self) orelse return finish(segment, number, size, block, timeout, true), size);
    return .ok;
}

noinline fn finish(segment: ?*api.Segment, number: api.Pool, size: usize, block: *api.Block, timeout: i64, is_taken: bool) callconv(.c) api.Status {
    const self = Gate.attachmentOf(entry.idOf(segment));
    const buffer = memoOf(self, number).pool.?.finish(self, is_taken, size) orelse return acquireSlowly(segment, number, size, block, timeout);
    block.* = describe(self, buffer, size);
    return .ok;
}

noinline fn acquireSlowly(segment: ?*api.Segment, number: api.Pool, size: usize, block: *api.Block, timeout: i64) callconv(.c) api.Status {
    return entry.run(segment, acquireOrWait, .{ number, size, block, timeout });
}

fn acquireOrWait(self: *Attachment, number: api.Pool, size: usize, block: *api.Block, timeout: i64) Error!void {
    const pool = remembered(self, number) orelse (try find(self, number)).pool;
    memoOf(self, number).* = .{ .number = number, .pool = pool };
    const condition: waiting.Condition = .{ .key = Pool.waitKey(pool.number), .depends_on_peers = true };
    block.* = describe(self, try waiting.until(self, condition, timeout, attempt, .{ pool, self, size }), size);
}

noinline fn attempt(pool: *Pool, self: *Attachment, size: usize) Error!Pool.Buffer {
    return pool.acquire(self, size, 0);
}

pub fn close(self: *Attachment, number: api.Pool) Error!void {
    const found = try find(self, number);
    memoOf(self, number).pool = null;
    try registry.close(self, found);
}
