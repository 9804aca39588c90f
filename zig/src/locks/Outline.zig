//! A private copy of a long queue of locks, with the range of each request.
//!
//! A request never changes, so its range has to be read only once. Bringing the copy up to date and
//! searching it are then passes over plain arrays, which cost about as much as a change to the queue
//! does. So a peer that keeps changing the queue cannot outrun a search.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const locks = @import("locks.zig");
const os = @import("../os/os.zig");
const shared = @import("../base/shared.zig");
const table = @import("../core/table.zig");

const Outline = @This();

/// A shorter queue is simply read.
const count_min = 12;
/// So is one that is longer than this, which takes several blocks with thousands of requests in one bucket.
const count_max = 2 * locks.request_count_max;

/// Beside the first release, a handle may stand for another request after 55 ms: see `heap/resting.zig`.
const lifetime_ns = 25 * std.time.ns_per_ms;

/// Positions are cut off here, which makes ranges beyond it seem to overlap.
const position_max = std.math.maxInt(i32);

const Batch = @Vector(16, i32);

made_at: u64,
count: usize,
items: [count_max]u64,
starts: [count_max]i32,
ends: [count_max]i32,

/// The outline of a snapshot, which counts only if that is still current afterwards. Null if there is none to be had.
pub fn of(attachment: *Attachment, snapshot: *const table.Snapshot) ?*const Outline {
    if (snapshot.count < count_min or snapshot.count > count_max) return null;
    const slot = &attachment.lock_outlines[snapshot.head.index % attachment.lock_outlines.len];
    const self = slot.* orelse os.createZeroed(Outline) catch return null;
    slot.* = self;
    const now = os.now();
    if (now -% self.made_at > lifetime_ns) self.made_at, self.count = .{ now, 0 };
    self.update(attachment, snapshot.items[0..snapshot.count]);
    return self;
}

/// As `snapshot.item`, for the snapshot that it was made of, without a look at the queue.
pub fn item(self: *const Outline, snapshot: *const table.Snapshot, index: usize) table.Item {
    return if (std.math.shr(u32, snapshot.word.tag, index) & 1 == 0) @bitCast(self.items[index]) else .{};
}

/// Requests leave a queue anywhere, and join it at its end.
fn update(self: *Outline, attachment: *Attachment, cells: []shared.Shared(table.Item)) void {
    const words: []const u64 = @ptrCast(@alignCast(shared.racy(std.mem.sliceAsBytes(cells))));
    var kept: usize = 0;
    var next: usize = 0;
    while (kept < words.len) {
        next = std.mem.findScalarPos(u64, self.items[0..self.count], next, words[kept]) orelse break;
        const length = commonLength(self.items[next..self.count], words[kept..]);
        // The bucket has been freed and reused since the line before.
        if (length == 0) break;
        if (next != kept) inline for (.{ &self.items, &self.starts, &self.ends }) |array| @memmove(array[kept..][0..length], array[next..][0..length]);
        kept += length;
        next += length;
    }
    for (cells[kept..], kept..) |*cell, index| {
        const added = cell.load();
        const claim = if (table.locate(attachment, added)) |place| locks.claimOf(place) else null;
        self.items[index] = @bitCast(added);
        self.starts[index] = if (claim) |known| startOf(known) else 0;
        self.ends[index] = if (claim) |known| endOf(known) else position_max;
    }
    self.count = cells.len;
}

fn commonLength(one: []const u64, other: []const u64) usize {
    const Words = @Vector(16, u64);
    const count = @min(one.len, other.len);
    var index: usize = 0;
    while (index + 16 <= count) : (index += 16) {
        if (@reduce(.Or, @as(Words, one[index..][0..16].*) ^ @as(Words, other[index..][0..16].*)) != 0) break;
    }
    while (index < count and one[index] == other[index]) index += 1;
    return index;
}

fn startOf(claim: locks.Claim) i32 {
    return @min(claim.start, position_max - 1);
}

fn endOf(claim: locks.Claim) i32 {
    return @min(claim.end, position_max);
}

/// The first index from `first` on whose request may overlap a claim.
pub fn findOverlap(self: *const Outline, first: usize, claim: locks.Claim) usize {
    const start, const end = .{ startOf(claim), endOf(claim) };
    var index = first;
    while (index + 16 <= self.count) : (index += 16) {
        const starts: Batch = self.starts[index..][0..16].*;
        const ends: Batch = self.ends[index..][0..16].*;
        // Both differences are negative exactly where the ranges overlap.
        if (@reduce(.Or, (starts - @as(Batch, @splat(end))) & (@as(Batch, @splat(start)) - ends)) < 0) break;
    }
    while (index < self.count and (self.starts[index] >= end or start >= self.ends[index])) index += 1;
    return index;
}
