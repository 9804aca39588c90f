//! Blocks, names and references for C.

const std = @import("std");
const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const bundles = @import("../channel/bundles.zig");
const Error = @import("../base/errors.zig").Error;
const fast_path = @import("../channel/fast_path.zig");
const Heap = @import("../heap/Heap.zig");
const directory = @import("../names/directory.zig");
const reference = @import("../core/reference.zig");
const small = @import("../heap/small.zig");
const api = @import("api.zig");
const entry = @import("entry.zig");

const Place = Heap.Place;

pub inline fn allocateQuickly(self: *Attachment, size: usize, handle: *api.Handle) bool {
    handle.* = allocation.allocateQuickly(self, size, .raw) orelse return false;
    return true;
}

pub inline fn freeQuickly(self: *Attachment, handle: api.Handle) bool {
    return reference.releaseQuickly(self, handle, .raw);
}

pub inline fn locateQuickly(self: *Attachment, handle: api.Handle, data: ?*?*anyopaque, size: ?*usize) bool {
    const found = small.locate(&self.data, handle) orelse return false;
    give(self.data.data[found.offset..][0..found.size], data, size);
    return true;
}

pub inline fn releaseQuickly(self: *Attachment, block: *api.Block) bool {
    if (!reference.releaseQuickly(self, block.reference, .held)) return false;
    block.* = std.mem.zeroes(api.Block);
    return true;
}

pub inline fn allocateBlockQuickly(self: *Attachment, size: usize, block: *api.Block) bool {
    const found = fast_path.allocate(self, size) orelse return false;
    block.* = whole(self, found.handle, found.offset, size);
    return true;
}

pub fn allocateBlock(self: *Attachment, size: usize, block: *api.Block) Error!void {
    block.* = try describe(self, self.data.locate(try allocation.allocate(self, size, .held)) orelse return error.Corrupt);
}

pub inline fn allocate(self: *Attachment, size: usize, handle: *api.Handle) Error!void {
    handle.* = try allocation.allocate(self, size, .raw);
}

pub inline fn free(self: *Attachment, handle: api.Handle) Error!void {
    try reference.releaseBlock(self, handle, .{ .role = .raw });
}

/// Finds a user's block that is alive. It never gives one of the library's own.
pub inline fn live(self: *Attachment, handle: api.Handle) Error!Place {
    if (handle >= Heap.system_bit) return error.StaleHandle;
    return self.locateLive(handle) orelse error.StaleHandle;
}

/// A reference that this attachment holds.
pub fn held(self: *Attachment, handle: u64) ?Place {
    if (handle >= 2 * Heap.system_bit) return null;
    const place = self.locate(handle) orelse return null;
    return if (reference.Holder.of(self).matches(place.live() orelse return null)) place else null;
}

pub fn placeOf(self: *Attachment, block: *const api.Block) Error!Place {
    return held(self, block.reference) orelse error.StaleHandle;
}

pub inline fn bytesOf(self: *Attachment, place: Place) Error![]u8 {
    const view = try reference.open(self, place);
    if (view.length > view.block.capacity()) return error.Corrupt;
    return self.data.data[try view.block.offset() + view.start ..][0..view.length];
}

inline fn give(bytes: []u8, data: ?*?*anyopaque, size: ?*usize) void {
    if (data) |result| result.* = bytes.ptr;
    if (size) |result| result.* = bytes.len;
}

pub inline fn locate(self: *Attachment, handle: api.Handle, data: ?*?*anyopaque, size: ?*usize) Error!void {
    const place = try live(self, handle);
    give(self.data.data[try place.offset()..][0..@min(place.size(), place.capacity())], data, size);
}

fn published(name: ?[*:0]const u8) Error!directory.Key {
    return .{ .space = .published, .name = try entry.nameOf(name) };
}

pub fn publish(self: *Attachment, name: ?[*:0]const u8, handle: api.Handle) Error!void {
    try directory.insert(self, try published(name), (try live(self, handle)).handle, .{ .if_present = .replace });
}

pub fn unpublish(self: *Attachment, name: ?[*:0]const u8) Error!void {
    if (!try directory.remove(self, try published(name))) return error.NotFound;
}

pub fn lookup(self: *Attachment, name: ?[*:0]const u8, block: *api.Block) Error!void {
    block.* = try describe(self, try directory.retain(self, try published(name)) orelse return error.NotFound);
}

/// Describes for C a reference that this attachment has just taken. A bundle keeps its parts, so nothing is allocated
/// and only damage can make this fail.
pub inline fn describe(self: *Attachment, place: Place) Error!api.Block {
    return if (place.isSystem()) describeSystem(self, place.handle) else whole(self, place.handle, try place.offset(), place.size());
}

/// Describes a user's block whose first reference this attachment holds.
pub inline fn whole(self: *Attachment, handle: u64, offset: u64, size: u64) api.Block {
    return .{ .data = self.data.data + offset, .size = size, .handle = handle, .part_count = 1, .deliveries = 1, .reference = handle };
}

noinline fn describeSystem(self: *Attachment, handle: u64) Error!api.Block {
    const place = self.system.locate(handle) orelse return error.Corrupt;
    var block = std.mem.zeroInit(api.Block, .{ .part_count = 1, .deliveries = 1, .reference = place.handle });
    if (place.kind().isLink()) {
        block.deliveries = std.math.lossyCast(u32, (try place.as(reference.Link)).deliveries.load());
    }
    if (bundles.behind(self, place)) |bundle| {
        block.part_count = std.math.lossyCast(u32, (try bundles.cellsOf(bundle)).len);
        for (0..block.part_count) |index| block.size += (try bytesOf(self, try partOf(self, place, index))).len;
        if (block.part_count > 1) return block;
    }
    const only = try partOf(self, place, 0);
    give(try bytesOf(self, only), &block.data, &block.size);
    block.handle = (try reference.open(self, only)).block.handle;
    return block;
}

/// The reference to one part of a message. The part stays in the message.
pub fn partOf(self: *Attachment, place: Place, index: usize) Error!Place {
    const bundle = bundles.behind(self, place) orelse return if (index == 0) place else error.BadArgument;
    const cells = try bundles.cellsOf(bundle);
    if (index >= cells.len) return error.BadArgument;
    return self.locateLive(cells[index].load()) orelse error.Corrupt;
}

pub fn partCount(self: *Attachment, place: Place) Error!usize {
    return (try bundles.cellsOf(bundles.behind(self, place) orelse return 1)).len;
}

/// A new bundle with references to some of a message's parts.
pub fn copyParts(self: *Attachment, message: Place, first: usize, count: usize) Error!Place {
    const bundle = try bundles.create(self, count);
    errdefer reference.release(self, bundle, .of(self)) catch {};
    for (0..count) |index| {
        const view = try reference.open(self, try partOf(self, message, first + index));
        try bundles.put(self, bundle, index, view.block.handle, view.range());
    }
    return bundle;
}

pub fn part(self: *Attachment, block: *const api.Block, index: u32, data: ?*?*anyopaque, size: ?*usize) Error!void {
    const place = try placeOf(self, block);
    give(try bytesOf(self, try partOf(self, place, index)), data, size);
}

pub fn release(self: *Attachment, block: *api.Block) Error!void {
    if (block.reference == 0) return;
    try reference.release(self, try placeOf(self, block), .of(self));
    block.* = std.mem.zeroes(api.Block);
}
