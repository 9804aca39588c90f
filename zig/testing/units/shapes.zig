//! Size classes and the layout of the file.

const std = @import("std");
const shmpool = @import("shmpool");
const geometry = shmpool.format.geometry;
const header = shmpool.format.header;
const Page = shmpool.format.page.Page;
const PoolRecord = shmpool.format.pool_record.PoolRecord;
const Record = shmpool.format.record.Record;
const slot = shmpool.format.slot;
const classes = shmpool.heap.classes;

const expect = std.testing.expect;
const page_size = geometry.page_size;

test "binOf gives every size the smallest class that holds it, with an eighth to spare at most" {
    for (0..classes.class_size_max + 1) |size| {
        const bin = classes.binOf(size);
        try expect(bin >= classes.bin_first_class and bin < classes.bin_class_end);
        const slot_size = classes.shapes[bin].slotSize();
        try expect(slot_size >= size and slot_size - size <= @max(16, size / 8));
        try expect(bin == classes.bin_first_class or classes.shapes[bin - 1].slotSize() < size);
    }
}

test "the span of every class fits its handles, its slot area and its pages" {
    for (classes.shapes[classes.bin_first_class..classes.bin_class_end]) |full| {
        try expect(full.bytes() * 10 >= full.pageCount() * page_size * 9);
        for ([_]@TypeOf(full){ full, classes.shortened(full) }) |shape| {
            try expect(classes.isWellFormed(shape));
            try expect(shape.slot_count >= 1 and shape.slot_count <= 1 << geometry.slot_bits);
            try expect(shape.slotSize() % 16 == 0 and shape.slotSize() == full.slotSize());
            try expect(shape.slotAreaSize() <= if (shape.dense) geometry.dense_size else page_size);
            try expect(shape.wide or shape.slotSize() <= slot.narrow_size_max);
        }
    }
}

test "wholeShape takes the fewest pages, up to the largest block" {
    for (1..geometry.block_size_max / page_size + 1) |pages| {
        for ([_]u64{ (pages - 1) * page_size + 1, pages * page_size }) |size| {
            const shape = classes.wholeShape(classes.bin_large, size);
            try expect(shape.pageCount() == pages and shape.slotSize() >= size and classes.isWellFormed(shape));
        }
    }
}

test "Geometry keeps its regions apart and its handles safe integers, for every page count" {
    for (1..geometry.segment_size_max / page_size + 1) |pages| {
        const size = pages * page_size - pages % 2 * (page_size - 1);
        const layout: geometry.Geometry = .init(size);
        try expect(layout.data.page_count == pages and layout.data.data % geometry.alignment_max == 0);
        var end: u64 = @sizeOf(header.Header);
        for ([_]geometry.HeapGeometry{ layout.data, layout.system }) |heap| {
            const count: u64 = heap.page_count;
            try follow(&end, heap.data, count * page_size);
            try follow(&end, heap.pages, count * @sizeOf(Page));
            // A damaged word can put the most slots, all wide, on the last page.
            const slots_size_max = 32 << geometry.slot_bits;
            try follow(&end, heap.dense, count * geometry.dense_size + slots_size_max);
            try follow(&end, heap.sparse, count * page_size + slots_size_max);
            try follow(&end, heap.summaries, @as(u64, geometry.bin_count) * heap.summary_words * 8);
            try expect((count - 1) >> heap.group_shift < heap.summary_words * 64);
            try expect(count << geometry.slot_bits <= @as(u64, 1) << heap.generation_shift);
            try expect(heap.generation_mask >= (1 << 21) - 1);
            try expect(@as(u64, heap.generation_mask) << heap.generation_shift < 1 << geometry.handle_bits);
        }
        try follow(&end, layout.records, (header.attachment_count_max + 1) * @sizeOf(Record));
        try follow(&end, layout.pools, header.pool_count_max * @sizeOf(PoolRecord));
        try expect(end <= layout.file_size);
    }
}

/// Regions start on the largest page size that a kernel may use, so that each commits on its own.
fn follow(end: *u64, start: u64, length: u64) !void {
    try expect(start >= end.* and start % (64 << 10) == 0);
    end.* = start + length;
}
