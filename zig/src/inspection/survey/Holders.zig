//! Finds which attachments hold each block that has more than its first reference.

const std = @import("std");
const Attachment = @import("../../core/Attachment.zig");
const Error = @import("../../base/errors.zig").Error;
const Control = @import("../../format/slot.zig").Control;
const Heap = @import("../../heap/Heap.zig");
const inspect = @import("../inspect.zig");
const os = @import("../../os/os.zig");

const Holders = @This();

const Hold = packed struct(u64) { owner: u9, handle: u55 };

/// Each element is a `Hold`. They are sorted, which groups them by block.
holds: std.ArrayList(u64) = .empty,

pub fn find(segment: *Attachment) Error!Holders {
    var self: Holders = .{};
    errdefer self.deinit();
    var walk: Heap.BlockWalk = .init(&segment.data, 0);
    while (walk.next()) |item| if (item.control.count > 0) try self.add(item.place.handle, item.control);
    walk = .init(&segment.system, 0);
    while (inspect.nextLink(&walk)) |link| if (link.target < Heap.system_bit) try self.add(link.target, link.control);
    std.mem.sortUnstable(u64, self.holds.items, {}, std.sort.asc(u64));
    return self;
}

pub fn deinit(self: *Holders) void {
    self.holds.deinit(os.allocator);
}

fn add(self: *Holders, handle: u64, control: Control) Error!void {
    if (control.role != .held and control.role != .raw) return;
    self.holds.append(os.allocator, @bitCast(Hold{ .handle = @truncate(handle), .owner = control.owner })) catch return error.Io;
}

/// The holders of one block. It prints as a JSON array of their numbers.
pub const List = struct {
    holds: []const u64,

    pub fn format(self: List, out: *std.Io.Writer) std.Io.Writer.Error!void {
        try out.writeByte('[');
        for (self.holds, 0..) |hold, index| {
            if (index > 0 and hold == self.holds[index - 1]) continue;
            try out.print("{s}{d}", .{ if (index == 0) "" else ",", @as(Hold, @bitCast(hold)).owner });
        }
        try out.writeByte(']');
    }
};

pub fn of(self: *const Holders, handle: u64) List {
    const start, const end = std.sort.equalRange(u64, self.holds.items, handle, order);
    return .{ .holds = self.holds.items[start..end] };
}

fn order(handle: u64, hold: u64) std.math.Order {
    return std.math.order(handle, @as(Hold, @bitCast(hold)).handle);
}
