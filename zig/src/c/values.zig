//! The input or result of a call, for C: the bytes of an encoded value, and the blocks that it refers to.
//!
//! With blocks it is a message as `lib/values/message.ts` describes it: the bytes, a table, and then ranges. The table
//! says for each block whether JavaScript has it as a Block, or as a view of so many ranges.

const std = @import("std");
const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const bundles = @import("../channel/bundles.zig");
const Call = @import("../calls/Call.zig");
const Error = @import("../base/errors.zig").Error;
const messages = @import("../channel/messages.zig");
const Place = @import("../heap/Heap.zig").Place;
const reference = @import("../core/reference.zig");
const api = @import("api.zig");
const entry = @import("entry.zig");
const references = @import("references.zig");

/// In the table, where a view has its number of ranges.
const whole_block = -1;
const table_part = 1;

/// A value as C passes it in.
pub const Outgoing = struct {
    data: ?*const anyopaque,
    size: usize,
    blocks: ?[*]const api.Block,
    block_count: u32,

    /// A message gets references of its own to the blocks. Pass it to `discard` unless a call takes it over.
    pub inline fn toBody(self: Outgoing, attachment: *Attachment) Error!Call.Body {
        const bytes = try entry.bytesOf(self.data, self.size);
        if (self.block_count == 0) return .{ .bytes = bytes };
        return .{ .message = try createMessage(attachment, bytes, (self.blocks orelse return error.BadArgument)[0..self.block_count]) };
    }
};

pub fn discard(self: *Attachment, body: Call.Body) void {
    if (body == .message) reference.release(self, body.message, .of(self)) catch {};
}

fn createMessage(self: *Attachment, bytes: []const u8, blocks: []const api.Block) Error!Place {
    var range_count: u64 = 0;
    for (blocks) |*block| range_count += try references.partCount(self, try references.placeOf(self, block));
    const message = try messages.create(self, bytes, 1 + range_count);
    errdefer reference.release(self, message, .of(self)) catch {};
    const table = self.data.locate(try allocation.allocate(self, 4 * blocks.len, .held)) orelse return error.Corrupt;
    defer reference.release(self, table, .of(self)) catch {};
    const counts = std.mem.bytesAsSlice(i32, try references.bytesOf(self, table));
    if (counts.len != blocks.len) return error.Corrupt;
    try messages.add(self, message, table_part, table.handle, .{});
    var next: usize = table_part + 1;
    for (blocks, counts) |*block, *stored| {
        const place = try references.placeOf(self, block);
        const count = try references.partCount(self, place);
        stored.* = if (count == 1) whole_block else std.math.lossyCast(i32, count);
        for (0..count) |index| {
            const view = try reference.open(self, try references.partOf(self, place, index));
            try messages.add(self, message, next + index, view.block.handle, view.range());
        }
        next += count;
    }
    return message;
}

fn tableOf(self: *Attachment, message: Place) Error![]align(1) const i32 {
    if (bundles.behind(self, message) == null) return &.{};
    const bytes = try references.bytesOf(self, references.partOf(self, message, table_part) catch return error.Corrupt);
    return if (bytes.len % 4 == 0) std.mem.bytesAsSlice(i32, bytes) else error.Corrupt;
}

/// Shows a body in `call`.
pub inline fn describe(self: *Attachment, body: Call.Body, call: *api.Call) Error!void {
    const bytes = if (body == .bytes) body.bytes else (try messages.open(self, body.message)).body;
    call.block_count = if (body == .bytes) 0 else std.math.lossyCast(u32, (try tableOf(self, body.message)).len);
    call.data = bytes.ptr;
    call.size = bytes.len;
}

/// Makes a new reference to each block of a message, or to none. The message keeps its own, for another attempt.
pub fn retainBlocks(self: *Attachment, message: Place, blocks: []api.Block) Error!void {
    const table = try tableOf(self, message);
    if (table.len != blocks.len) return error.BadArgument;
    var next: usize = table_part + 1;
    for (table, 0..) |stored, index| {
        errdefer for (blocks[0..index]) |*block| references.release(self, block) catch {};
        const count = if (stored == whole_block) 1 else std.math.cast(usize, stored) orelse return error.Corrupt;
        const place = try retainRanges(self, message, next, count);
        errdefer reference.release(self, place, .of(self)) catch {};
        blocks[index] = try references.describe(self, place);
        next += count;
    }
}

fn retainRanges(self: *Attachment, message: Place, first: usize, count: usize) Error!Place {
    // An empty view has no range, and C has no reference without a block.
    if (count == 0) return allocation.allocateCopy(self, "");
    if (count > 1) return references.copyParts(self, message, first, count);
    const view = try reference.open(self, try references.partOf(self, message, first));
    return reference.link(self, view.block.handle, view.range(), @sizeOf(reference.Link));
}
