//! Read-only reports on a segment.

const Attachment = @import("../core/Attachment.zig");
const Control = @import("../format/slot.zig").Control;
const Heap = @import("../heap/Heap.zig");
const recovery = @import("../core/recovery.zig");
const reference = @import("../core/reference.zig");

pub const Stats = struct { used: u64 = 0, blocks: u64 = 0, attachments: u64 = 0 };

pub fn stats(self: *Attachment) Stats {
    var result: Stats = .{};
    var walk: Heap.BlockWalk = .init(&self.data, 0);
    while (walk.next()) |item| {
        result.blocks += 1;
        result.used +|= item.place.capacity();
    }
    for (self.recordsUsed(), 1..) |*record, number| {
        result.attachments += @intFromBool(record.attached.load() != 0 and recovery.isAlive(self, number));
    }
    return result;
}

pub const Link = struct { place: Heap.Place, control: Control, target: u64 };

/// The next counted link of a walk over the system heap.
pub fn nextLink(walk: *Heap.BlockWalk) ?Link {
    while (walk.next()) |item| {
        if (!item.place.kind().isLink()) continue;
        const target = reference.targetOf(item.place) catch continue;
        if (item.place.live() != null) return .{ .place = item.place, .control = item.control, .target = target };
    }
    return null;
}
