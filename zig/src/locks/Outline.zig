//! A private copy of a long queue of lock requests, with the range of each, for searching it quickly.
//!
//! A request never changes, so its range has to be read only once. Updating the copy and searching it are then passes
//! over plain arrays, which cost about as much as a change to the queue does. So a peer that keeps changing the queue
//! cannot outrun a search.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const locks = @import("locks.zig");
const os = @import("../os/os.zig");
const shared = @import("../base/shared.zig");
const table = @import("../core/table.zig");

const Outline = @This();

/// A queue shorter than this is read directly, without a copy.
const count_min = 12;
/// A longer queue is read directly too. That takes several blocks that share a bucket and have thousands of requests.
const count_max = 2 * locks.request_count_max;

/// The copy is discarded at this age. While a process of the first release is attached, a handle can name another
/// request after 55 ms: see `heap/resting.zig`.
const lifetime_ns = 25 * std.time.ns_per_ms;

/// Positions are clamped to this, so ranges beyond it all seem to overlap and are then compared in full.
const position_max = std.math.maxInt(i32);

const Batch = @Vector(16, i32);

made_at: u64,
count: usize,
items: [count_max]u64,
starts: [count_max]i32,
ends: [count_max]i32,

/// Brings the copy up to date with a snapshot. The result is good only if the snapshot is still current afterwards.
/// Returns null if the queue is too short or too long, or there is no memory.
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

/// As `snapshot.item` for the snapshot that the copy was made from, but without reading shared memory.
pub fn item(self: *const Outline, snapshot: *const table.Snapshot, index: usize) table.Item {
    return if (std.math.shr(u32, snapshot.word.tag, index) & 1 == 0) @bitCast(self.items[index]) else .{};
}

/// Keeps what it can of the old copy. Requests can leave a queue anywhere, but join it only at its end.
fn update(self: *Outline, attachment: *Attachment, cells: []shared.Shared(table.Item)) void {
    const words: []const u64 = @ptrCast(@alignCast(shared.racy(std.mem.sliceAsBytes(cells))));
    var kept: usize = 0;
    var next: usize = 0;
    while (kept < words.len) {
        next = std.mem.findScalarPos(u64, self.items[0..self.count], next, words[kept]) orelse break;
        const length = commonLength(self.items[next..self.count], words[kept..]);
        // The bucket has been freed and reused since the search above.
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
