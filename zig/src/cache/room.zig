//! Whether evicting can make room for a value that the segment has refused.

const std = @import("std");
const Attachment = @import("../Attachment.zig");
const geometry = @import("../format/geometry.zig");
const Page = @import("../format/page.zig").Page;
const Record = @import("../format/record.zig").Record;
const classes = @import("../heap/classes.zig");
const Heap = @import("../heap/Heap.zig");

/// For the header, the summaries, the spans that the library's few blocks keep, and the new entry.
const sundries_size = 256 << 10;

/// What a block of this size takes.
pub fn slotSize(size: u64) u64 {
    return if (size <= classes.class_size_max) classes.shapes[classes.binOf(size)].slotSize() else std.mem.alignForward(u64, size, geometry.page_size);
}

/// False if the value would not fit even without the `evictable` bytes that the cache counts for.
/// An estimate: it knows nothing of gaps between other blocks, and leaves a margin.
pub fn canBeMade(attachment: *Attachment, size: u64, evictable: u64) bool {
    const slot_size = slotSize(size);
    // This spares the usual write to a full segment a look at every block.
    if (slot_size <= evictable) return true;
    const data = &attachment.data;
    const data_used = used(data);
    if ((data_used -| evictable) +| slot_size > data.layout.page_count * geometry.page_size) return false;
    const page_count = @min(data.layout.page_count, data.frontier() + slot_size / geometry.page_size) + @as(u64, attachment.system.frontier());
    const bookkeeping = page_count * (@sizeOf(Page) + geometry.dense_size) + @as(u64, attachment.numberLast()) * @sizeOf(Record) + sundries_size;
    const limit = @min(data.budget, attachment.committed() +| attachment.file.roomLeft());
    return data_used +| used(&attachment.system) +| bookkeeping +| (slot_size - evictable) <= limit;
}

fn used(heap: *Heap) u64 {
    var bytes: u64 = 0;
    var walk: Heap.BlockWalk = .init(heap, 0);
    while (walk.next()) |block| bytes +|= block.place.capacity();
    return bytes;
}
