//! A message that carries an encoded value, and the blocks that the value refers to. Without such blocks it is one
//! block with the value's bytes, its body. With them it is a bundle whose first part is the body.

const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const reference = @import("../core/reference.zig");
const bundles = @import("bundles.zig");
const Channel = @import("Channel.zig");

/// A receiver makes a further link for each part. A block takes no more messages once it has this many links, so that
/// every message that was sent can also be received.
pub const link_count_max = (1 << 15) - 1;

/// Makes a message that this attachment holds. `add` gives it each of its further parts, numbered from 1.
pub fn create(attachment: *Attachment, body: []const u8, part_count: u64) Error!Place {
    const block = try allocation.allocateCopy(attachment, body);
    if (part_count == 0) return block;
    defer reference.release(attachment, block, .of(attachment)) catch {};
    const bundle = try bundles.create(attachment, 1 + part_count);
    errdefer reference.release(attachment, bundle, .of(attachment)) catch {};
    try bundles.put(attachment, bundle, 0, block.handle, .{});
    return bundle;
}

/// The message gets a reference of its own to the block.
pub fn add(attachment: *Attachment, message: Place, index: usize, block: u64, range: reference.Range) Error!void {
    const control = (attachment.locate(block) orelse return error.StaleHandle).live() orelse return error.StaleHandle;
    if (control.count >= link_count_max) return error.TooManyReferences;
    try bundles.put(attachment, message, index, block, range);
}

pub const Contents = struct { body: []const u8, part_count: u64 };

/// What is in a message, or in the message behind a lease. The body is in the segment, where peers can write.
pub fn open(attachment: *Attachment, held: Place) Error!Contents {
    var first = held;
    var part_count: u64 = 0;
    if (bundles.behind(attachment, held)) |bundle| {
        const cells = try bundles.cellsOf(bundle);
        if (cells.len == 0) return error.Corrupt;
        first = attachment.locateLive(cells[0].load()) orelse return error.Corrupt;
        part_count = cells.len - 1;
    }
    const view = try reference.open(attachment, first);
    return .{ .body = attachment.data.data[try view.block.offset() + view.start ..][0..view.length], .part_count = part_count };
}

/// Starts to fetch what the next two receives from a ring of links will read: the second link, and the target of the
/// first. Another core wrote them, and each leads to the next, so a receive would wait for one after the other. What it
/// reads may be stale, and is used for nothing else.
pub inline fn prefetch(attachment: *Attachment, channel: Channel) void {
    const position = channel.ring.head.load();
    const first = attachment.locate(channel.messageAt(position) orelse return) orelse return;
    const second = attachment.locate(channel.messageAt(position +% 1) orelse return) orelse return;
    second.prefetch();
    (attachment.locate(reference.targetOf(first) catch return) orelse return).prefetch();
}
