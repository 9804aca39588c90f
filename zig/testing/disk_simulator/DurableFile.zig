//! What a disk holds of one file, and the writes that may or may not have reached it.

const std = @import("std");

const DurableFile = @This();
const allocator = std.heap.c_allocator;

const sector_size = 512;
const page_size = 4096;

/// A part of one sector, or with no bytes a new length of the file.
const Pending = struct { offset: u64, length: u16, bytes: [sector_size]u8 };

bytes: std.ArrayList(u8) = .empty,
pending: std.ArrayList(Pending) = .empty,
/// Linux reports a failure to write once to each open file, at its next sync.
failure_count: u32 = 0,
/// A file that is opened later is told of the last failure only if nobody has been yet.
is_failure_reported: bool = true,

pub fn deinit(self: *DurableFile) void {
    self.bytes.deinit(allocator);
    self.pending.deinit(allocator);
}

/// The worst case: whoever uses the copy is not told of the failures so far.
pub fn clone(self: *const DurableFile) DurableFile {
    return .{
        .bytes = self.bytes.clone(allocator) catch @panic("out of memory"),
        .pending = self.pending.clone(allocator) catch @panic("out of memory"),
        .failure_count = self.failure_count,
    };
}

pub fn write(self: *DurableFile, offset: u64, bytes: []const u8) void {
    var done: usize = 0;
    while (done < bytes.len) {
        const length = @min(bytes.len - done, sector_size - (offset + done) % sector_size);
        const piece = self.pending.addOne(allocator) catch @panic("out of memory");
        piece.offset = offset + done;
        piece.length = @intCast(length);
        @memcpy(piece.bytes[0..length], bytes[done..][0..length]);
        done += length;
    }
}

pub fn resize(self: *DurableFile, length: u64) void {
    self.pending.append(allocator, .{ .offset = length, .length = 0, .bytes = undefined }) catch @panic("out of memory");
}

fn setLength(self: *DurableFile, length: u64) void {
    if (length <= self.bytes.items.len) return self.bytes.shrinkRetainingCapacity(length);
    self.bytes.appendNTimes(allocator, 0, length - self.bytes.items.len) catch @panic("out of memory");
}

fn land(self: *DurableFile, piece: *const Pending, start: usize, end: usize) void {
    if (piece.length == 0) return self.setLength(piece.offset);
    self.setLength(@max(self.bytes.items.len, piece.offset + end));
    @memcpy(self.bytes.items[piece.offset + start .. piece.offset + end], piece.bytes[start..end]);
}

/// Lands the writes to the pages of a range, and every change of length. If the sync `fails`, only
/// some writes land, and the rest never will.
pub fn sync(self: *DurableFile, offset: u64, length: u64, fails: ?std.Random) void {
    const start = std.mem.alignBackward(u64, offset, page_size);
    const end = std.mem.alignForward(u64, offset + length, page_size);
    if (fails != null) {
        self.failure_count += 1;
        self.is_failure_reported = false;
    }
    var kept: usize = 0;
    for (self.pending.items) |*piece| {
        if (piece.length == 0) {
            var left: usize = 0;
            for (self.pending.items[0..kept]) |*earlier| {
                if (earlier.offset >= piece.offset) continue;
                self.pending.items[left] = earlier.*;
                left += 1;
            }
            kept = left;
        } else if (piece.offset < start or piece.offset >= end) {
            self.pending.items[kept] = piece.*;
            kept += 1;
            continue;
        } else if (fails != null and fails.?.boolean()) continue;
        self.land(piece, 0, piece.length);
    }
    self.pending.shrinkRetainingCapacity(kept);
}

/// What the kernel would read if it dropped the page now, or null if the page is dirty. After a
/// failed sync that need not be what it has in memory.
pub fn cleanPage(self: *const DurableFile, offset: u64) ?[page_size]u8 {
    for (self.pending.items) |*piece| {
        if (piece.offset < offset + page_size and (piece.length == 0 or piece.offset >= offset)) return null;
    }
    var page: [page_size]u8 = @splat(0);
    const stored = self.bytes.items[@min(offset, self.bytes.items.len)..@min(offset + page_size, self.bytes.items.len)];
    @memcpy(page[0..stored.len], stored);
    return page;
}

/// Loses, reorders and tears what was not synced.
pub fn cutPower(self: *DurableFile, random: std.Random) void {
    const pieces = self.pending.items;
    const percent = ([_]u8{ 0, 10, 50, 50, 90, 97, 100 })[random.uintLessThan(usize, 7)];
    // A drive that lands the latest writes first, or one that stops part of the way.
    const from = if (random.uintLessThan(u8, 4) == 0) random.uintAtMost(usize, pieces.len) else 0;
    const to = if (random.uintLessThan(u8, 4) == 0) random.intRangeAtMost(usize, from, pieces.len) else pieces.len;
    if (random.uintLessThan(u8, 4) == 0) random.shuffle(Pending, pieces);
    for (pieces[from..to]) |*piece| {
        if (random.uintLessThan(u8, 100) < percent) {
            self.land(piece, 0, piece.length);
        } else if (piece.length != 0 and percent != 0 and random.boolean()) {
            const tear = random.uintLessThan(usize, piece.length);
            if (random.boolean()) self.land(piece, 0, tear) else self.land(piece, tear, piece.length);
        }
    }
    self.pending.clearRetainingCapacity();
}
