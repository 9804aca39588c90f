//! A store's allocator: blocks with boundary tags, merged when freed and kept in bins by size. All of its state is in
//! the image, so it commits and rolls back with everything else.
//!
//! A block is named by the offset of its payload.

const std = @import("std");
const os = @import("../os/os.zig");
const errors = @import("errors.zig");
const format = @import("format.zig");
const Image = @import("Image.zig");

const Error = errors.Error;

pub const Kind = enum(u1) { typed, raw };

pub const Header = extern struct {
    /// The block's size including this header, with three flags in the low bits.
    word: u32,
    /// 0 for a free block, and `rawTag` for a raw one. A typed block has a stamp, which tells it from later blocks in
    /// its place.
    tag: u32,

    const used = 1;
    const previous_free = 2;
    const raw = 4;

    inline fn size(self: Header) u32 {
        return self.word & ~@as(u32, 7);
    }
};

/// Follows the header of a free block, whose last four bytes repeat its size.
const Links = extern struct { next: u32, previous: u32 };

const header_size = @sizeOf(Header);
const block_size_min = 24;
const first_block = format.page_size;
/// How many blocks to try in the request's own bin, where a block may be too small.
const probe_count_max = 8;

fn damaged() Error {
    return errors.corrupt("its blocks do not fit together", .{});
}

fn binOf(size: u32) u8 {
    if (size < 512) return @intCast(size / 8);
    const power = std.math.log2_int(u32, size);
    return @intCast(64 + (@as(u32, power) - 9) * 8 + (size >> (power - 3) & 7));
}

fn binOffset(bin: u8) u32 {
    return @offsetOf(format.Head, "bins") + @as(u32, bin) * 4;
}

fn sizeFor(payload: u64) Error!u32 {
    if (payload > format.capacity_max) return error.Full;
    return @intCast(@max(block_size_min, std.mem.alignForward(u64, payload + header_size, 8)));
}

/// A raw block's tag. It has a hash that validates an offset which a user gave, and the slack, from which the requested
/// size follows.
fn rawTag(start: u32, size: u32, slack: u64) u32 {
    const mixed: u32 = @truncate(format.hash(start, std.mem.asBytes(&size)));
    return (mixed | 64) & ~@as(u32, 63) | @as(u32, @intCast(slack));
}

fn isRaw(header: Header, start: u32) bool {
    return header.word & 5 == Header.used | Header.raw and header.tag == rawTag(start, header.size(), header.tag & 63);
}

fn headerAt(image: *Image, start: u32) Error!Header {
    const header = (try image.get(Header, start)).*;
    if (start < first_block or header.size() < block_size_min or @as(u64, start) + header.size() > image.head().top) return damaged();
    return header;
}

fn freeSizeAt(image: *Image, start: u32) Error!u32 {
    const header = try headerAt(image, start);
    return if (header.word & 7 == 0) header.size() else damaged();
}

fn unlink(image: *Image, start: u32, size: u32) Error!void {
    const links = (try image.get(Links, start + header_size)).*;
    if (links.next != 0) (try image.edit(Links, @as(u64, links.next) + header_size)).previous = links.previous;
    if (links.previous != 0) {
        (try image.edit(Links, @as(u64, links.previous) + header_size)).next = links.next;
        return;
    }
    const bin = binOf(size);
    (try image.edit(u32, binOffset(bin))).* = links.next;
    if (links.next == 0) (try image.editHead()).filled[bin / 64] &= ~(@as(u64, 1) << @truncate(bin));
}

/// Frees a range and merges it with a free block that follows. The block before it must be in use.
fn release(image: *Image, start: u32, length: u32) Error!void {
    const head = try image.editHead();
    var size = length;
    if (start + size == head.top) {
        head.top = start;
        return;
    }
    const following = try headerAt(image, start + size);
    if (following.word & Header.used == 0) {
        try unlink(image, start + size, following.size());
        size += following.size();
    } else (try image.edit(Header, start + size)).word |= Header.previous_free;
    const bin = binOf(size);
    const first = try image.edit(u32, binOffset(bin));
    if (first.* != 0) (try image.edit(Links, @as(u64, first.*) + header_size)).previous = start;
    (try image.edit(Header, start)).* = .{ .word = size, .tag = 0 };
    (try image.edit(Links, start + header_size)).* = .{ .next = first.*, .previous = 0 };
    (try image.edit(u32, start + size - 4)).* = size;
    first.* = start;
    head.filled[bin / 64] |= @as(u64, 1) << @truncate(bin);
}

/// Keeps `wanted` of the `available` bytes at `start`, or all if the rest is too small for a block.
fn trim(image: *Image, start: u32, available: u32, wanted: u32) Error!u32 {
    if (available - wanted >= block_size_min) {
        try release(image, start + wanted, available - wanted);
        return wanted;
    }
    if (start + available < image.head().top) (try image.edit(Header, start + available)).word &= ~@as(u32, Header.previous_free);
    return available;
}

fn findFree(image: *Image, size: u32) Error!?u32 {
    const head = image.head();
    const bin = binOf(size);
    var start = head.bins[bin];
    for (0..probe_count_max) |_| {
        if (start == 0) break;
        if (try freeSizeAt(image, start) >= size) return start;
        start = (try image.get(Links, start + header_size)).next;
    }
    const larger = @as(u256, @bitCast(head.filled)) >> bin >> 1;
    return if (larger == 0) null else head.bins[bin + 1 + @ctz(larger)];
}

fn raiseTop(image: *Image, end: u64) Error!void {
    try image.extend(end);
    (try image.editHead()).top = @intCast(end);
}

/// Allocates a block whose payload is not zeroed.
pub fn allocate(image: *Image, payload: u64, kind: Kind) Error!u32 {
    var size = try sizeFor(payload);
    var start = image.head().top;
    if (try findFree(image, size)) |found| {
        const available = try freeSizeAt(image, found);
        if (available < size) return damaged();
        try unlink(image, found, available);
        start = found;
        size = try trim(image, start, available, size);
    } else try raiseTop(image, @as(u64, start) + size);
    const head = try image.editHead();
    head.used +%= size;
    head.serial = head.serial % ((1 << 30) - 1) + 1;
    (try image.edit(Header, start)).* = switch (kind) {
        // Stamps are scattered, so that a user's small numbers are not mistaken for one.
        .typed => .{ .word = size | Header.used, .tag = head.serial *% 0x1e3779b1 & ((1 << 30) - 1) },
        .raw => .{ .word = size | Header.used | Header.raw, .tag = rawTag(start, size, size - header_size - payload) },
    };
    return start + header_size;
}

pub fn allocateZeroed(image: *Image, payload: u64, kind: Kind) Error!u32 {
    const block = try allocate(image, payload, kind);
    try clear(image, block, payload);
    return block;
}

pub fn clear(image: *Image, offset: u64, size: u64) Error!void {
    try image.touch(offset, size);
    @memset(image.base[offset..][0..size], 0);
}

fn headerOf(image: *Image, block: u32, kind: Kind) Error!Header {
    const placed = block % 8 == 0 and block > first_block and block < image.head().top;
    if (!placed) return if (kind == .raw) error.BadBlock else damaged();
    const start = block - header_size;
    if (kind == .raw and !isRaw((try image.get(Header, start)).*, start)) return error.BadBlock;
    const header = try headerAt(image, start);
    if (kind == .typed and header.word & 5 != Header.used) return damaged();
    return header;
}

/// The size that was asked for if the block is raw, and otherwise at least that.
pub fn payloadSize(image: *Image, block: u32, kind: Kind) Error!u32 {
    const header = try headerOf(image, block, kind);
    return header.size() - header_size -| if (kind == .raw) header.tag & 63 else 0;
}

pub fn free(image: *Image, block: u32, kind: Kind) Error!void {
    const header = try headerOf(image, block, kind);
    var start = block - header_size;
    var size = header.size();
    (try image.edit(Header, start)).* = .{ .word = 0, .tag = 0 };
    (try image.editHead()).used -%= size;
    if (header.word & Header.previous_free != 0) {
        const before = (try image.get(u32, start - 4)).*;
        if (before > start or try freeSizeAt(image, start - before) != before) return damaged();
        start -= before;
        size += before;
        try unlink(image, start, before);
    }
    try release(image, start, size);
}

/// Keeps the first `kept` bytes, and a typed block's stamp. Changes nothing if there is no room.
pub fn reallocate(image: *Image, block: u32, payload: u64, kept: u64, kind: Kind) Error!u32 {
    const header = try headerOf(image, block, kind);
    if (kept > payload or kept > header.size() - header_size) return damaged();
    const start = block - header_size;
    const wanted = try sizeFor(payload);
    const available = try growInPlace(image, start, header.size(), wanted) orelse {
        const moved = try allocate(image, payload, kind);
        try image.check(block, kept);
        try image.touch(moved, kept);
        @memmove(image.base[moved..][0..kept], image.base[block..][0..kept]);
        if (kind == .typed) (try image.edit(Header, moved - header_size)).tag = header.tag;
        try free(image, block, kind);
        return moved;
    };
    const size = try trim(image, start, available, wanted);
    (try image.editHead()).used +%= size -% header.size();
    const tag = if (kind == .raw) rawTag(start, size, size - header_size - payload) else header.tag;
    (try image.edit(Header, start)).* = .{ .word = size | (header.word & 7), .tag = tag };
    return block;
}

/// Returns how many bytes at `start` are now the block's, or null if they would be too few.
fn growInPlace(image: *Image, start: u32, size: u32, wanted: u32) Error!?u32 {
    if (wanted <= size) return size;
    if (start + size == image.head().top) {
        raiseTop(image, @as(u64, start) + wanted) catch |err| return if (err == error.Full) null else err;
        return wanted;
    }
    const following = try headerAt(image, start + size);
    if (following.word & Header.used != 0 or size + following.size() < wanted) return null;
    try unlink(image, start + size, following.size());
    return size + following.size();
}

/// The start of the first raw block at or after the block that starts at `from`.
fn nextRaw(image: *Image, from: u32) Error!?u32 {
    var start = from;
    while (start < image.head().top) {
        const header = try headerAt(image, start);
        if (header.word & 5 == Header.used | Header.raw) return start;
        start += header.size();
    }
    return null;
}

/// Where the last raw block ends, or where blocks start if there is none.
pub fn rawEnd(image: *Image) Error!u32 {
    var end: u32 = first_block;
    while (try nextRaw(image, end)) |start| end = start + (try headerAt(image, start)).size();
    return end;
}

/// Gives an empty heap the raw blocks of another, each in the same place, because users keep their offsets.
pub fn copyRawBlocks(source: *Image, target: *Image) Error!void {
    var end: u32 = first_block;
    while (try nextRaw(source, end)) |start| {
        const header = try headerAt(source, start);
        const length = header_size + (payloadSize(source, start + header_size, .raw) catch return damaged());
        try source.check(start, length);
        try raiseTop(target, start + header.size());
        @memcpy(target.base[start..][0..length], source.base[start..][0..length]);
        (try target.edit(Header, start)).word &= ~@as(u32, Header.previous_free);
        target.head().used +%= header.size();
        if (start > end) try release(target, end, start - end);
        end = start + header.size();
    }
}

const Range = struct {
    start: u32,
    end: u32,

    fn isBefore(_: void, left: Range, right: Range) bool {
        return left.start < right.start;
    }

    fn placeOf(offset: u32, range: Range) std.math.Order {
        return if (offset < range.start) .lt else if (offset + format.line_size > range.end) .gt else .eq;
    }
};

/// Undoes the transaction's writes inside space that is free by now, which are mostly to the headers of the blocks that
/// it has freed. Clearing a large collection then logs little, and works on a full disk.
pub noinline fn revertFreeSpace(image: *Image) Error!void {
    var ranges: std.ArrayList(Range) = .empty;
    defer ranges.deinit(os.allocator);
    try ranges.append(os.allocator, .{ .start = image.head().top, .end = image.extent });
    for (image.head().bins[binOf(2 * format.line_size)..]) |first| {
        // What the transaction has freed is at the front of its bin.
        var start = first;
        while (start != 0 and image.isSaved(start) and ranges.items.len <= image.undo.items.len) {
            const kept: u32 = if (os.isPlanted(.free_links_reverted)) 0 else header_size + @sizeOf(Links);
            try ranges.append(os.allocator, .{ .start = start + kept, .end = start + try freeSizeAt(image, start) - 4 });
            start = (try image.get(Links, start + header_size)).next;
        }
    }
    std.mem.sortUnstable(Range, ranges.items, {}, Range.isBefore);
    for (image.undo.items) |*saved| {
        const offset = saved.line * format.line_size;
        if (std.sort.binarySearch(Range, ranges.items, offset, Range.placeOf) == null) continue;
        if (!hasRawHeader(offset, &saved.bytes)) image.lineBytes(saved.line).* = saved.bytes;
    }
}

/// Whether a line had the header of a raw block. That must stay erased, or the offset of a freed block would be
/// accepted again.
fn hasRawHeader(offset: u32, line: *align(8) const [format.line_size]u8) bool {
    for (std.mem.bytesAsSlice(Header, line), 0..) |header, index| {
        if (isRaw(header, offset + @as(u32, @intCast(index)) * header_size)) return true;
    }
    return false;
}

/// Checks every block and bin, and returns how many typed blocks there are.
pub fn audit(image: *Image) Error!u32 {
    const head = image.head();
    var typed: u32 = 0;
    var used: u32 = 0;
    var unlisted: u32 = 0;
    var after_free = false;
    var start: u32 = first_block;
    while (start < head.top) {
        const header = try headerAt(image, start);
        const is_free = header.word & Header.used == 0;
        if (after_free != (header.word & Header.previous_free != 0) or (after_free and is_free)) return damaged();
        if (is_free) {
            if ((try image.get(u32, start + header.size() - 4)).* != header.size()) return damaged();
            unlisted += 1;
        } else {
            used += header.size();
            if (header.word & Header.raw == 0) typed += 1 else _ = headerOf(image, start + header_size, .raw) catch return damaged();
        }
        after_free = is_free;
        start += header.size();
    }
    for (head.bins, 0..) |first, bin| {
        if ((first != 0) != (head.filled[bin / 64] >> @truncate(bin) & 1 != 0)) return damaged();
        var previous: u32 = 0;
        var entry = first;
        while (entry != 0) : (unlisted -= 1) {
            if (unlisted == 0 or binOf(try freeSizeAt(image, entry)) != bin) return damaged();
            const links = try image.get(Links, entry + header_size);
            if (links.previous != previous) return damaged();
            previous = entry;
            entry = links.next;
        }
    }
    if (after_free or unlisted != 0 or used != head.used) return damaged();
    return typed;
}
