//! What a pool's buffers are used for: the names of kinds, and statistics.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const header = @import("../format/header.zig");
const pool_record = @import("../format/pool_record.zig");
const classes = @import("../heap/classes.zig");
const Heap = @import("../heap/Heap.zig");
const shared = @import("../base/shared.zig");
const detaching = @import("detaching.zig");

const PoolRecord = pool_record.PoolRecord;

/// The number, from 1, that stands for a kind's name in this pool.
pub fn kindNumber(self: *const Attachment, record: *PoolRecord, name: []const u8) Error!u8 {
    if (name.len == 0 or name.len > header.name_length_max) return error.BadArgument;
    const hash = @max(1, std.hash.Wyhash.hash(self.identity.seed, name));
    for (&record.kinds, 1..) |*kind, number| {
        if (!kind.hash.cas(0, hash) and kind.hash.load() != hash) continue;
        if (kind.length.load() == 0) {
            shared.copy(kind.bytes[0..name.len], name);
            kind.length.store(name.len);
        }
        return @intCast(number);
    }
    return error.TooManyKinds;
}

/// The name of a kind, or an empty string for a number that is not in use.
pub fn kindName(record: *PoolRecord, number: u32) []const u8 {
    if (number == 0 or number > record.kinds.len) return "";
    const kind = &record.kinds[number - 1];
    return kind.bytes[0..@min(kind.length.load(), kind.bytes.len)];
}

pub const Census = struct {
    /// Counted as in the ledgers, so detached buffers are included.
    buffers: u64 = 0,
    bytes: u64 = 0,
    detached: detaching.Share = .{},
    idle_buffers: u64 = 0,
    idle_bytes: u64 = 0,
    bytes_by_kind: [pool_record.kind_count_max + 1]u64 = @splat(0),
};

/// Counts a pool's buffers by looking at each.
pub fn census(self: *Attachment, pool: u32) Census {
    var result: Census = .{};
    var walk: Heap.SpanWalk = .{ .heap = &self.data };
    while (walk.next()) |span| {
        if (classes.poolOf(span.word.bin) != pool or !span.word.wide) continue;
        for (0..span.slotCount()) |index| {
            const slot = span.slot(&self.data, index);
            const control = slot.control.load();
            if (control.role == .free) {
                result.idle_buffers += 1;
                result.idle_bytes +|= span.word.slotSize();
            } else if (control.isLive()) {
                const label = slot.extra().label.load();
                const charge = span.word.slotSize() -| label.slack;
                result.buffers += 1;
                result.bytes +|= charge;
                if (label.kind < result.bytes_by_kind.len) result.bytes_by_kind[label.kind] +|= charge;
                if (!label.isDetached(control.generation)) continue;
                result.detached.buffers += 1;
                result.detached.bytes +|= charge;
            }
        }
    }
    return result;
}
