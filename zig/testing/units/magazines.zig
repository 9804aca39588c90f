//! How a recall and the owner of a magazine learn of each other. The simulator covers their races for one slot.

const std = @import("std");
const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const Attachment = shmpool.core.Attachment;
const magazine = shmpool.heap.magazine;
const reference = shmpool.core.reference;
const spans = shmpool.heap.spans;
const Segment = @import("Segment.zig");

const expect = std.testing.expect;

const segment_size = 1 << 20;

fn allocateAndFree(attachment: *Attachment, size: u64) !void {
    try reference.releaseBlock(attachment, try allocation.allocate(attachment, size, .raw), .{ .role = .raw });
}

fn sweep(attachment: *Attachment) spans.Swept {
    return spans.sweepAll(&attachment.data, .{ .pools = true });
}

fn keepOne(owner: *Attachment) !void {
    magazine.open(&owner.data);
    // The first free in a new span may take the slow path, which keeps nothing.
    for (0..2) |_| try allocateAndFree(owner, 64);
    try expect(sweep(owner).wants_recall);
}

test "an owner that is itself short of memory stops keeping slots after a recall" {
    const segment: Segment = .init(segment_size);
    const owner = try segment.attach();
    defer Segment.detach(owner);
    const peer = try segment.attach();
    defer Segment.detach(peer);
    segment.unlink();
    _ = try allocation.allocate(peer, segment_size / 2, .held);
    try keepOne(owner);
    for ([_]*Attachment{ peer, owner }) |asker| {
        try std.testing.expectError(error.SegmentFull, allocation.allocate(asker, segment_size / 2 + 1, .held));
    }
    try allocateAndFree(owner, 64);
    // Otherwise each of the peer's refusals would wait for a barrier.
    try expect(!sweep(peer).wants_recall);
    try Segment.expectSound(peer);
}

test "two sweeps differ if a kept slot that pins its span was used between them" {
    const segment: Segment = .init(segment_size);
    const owner = try segment.attach();
    defer Segment.detach(owner);
    segment.unlink();
    try keepOne(owner);
    const before = sweep(owner).digest;
    try expect(sweep(owner).digest == before);
    // A recall at this moment would find a block and pass it by, so the span may still be had.
    try allocateAndFree(owner, 64);
    try expect(sweep(owner).digest != before);
}
