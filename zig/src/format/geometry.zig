//! Where each region lies in a segment's file. All of it follows from the size alone, so every attachment computes a
//! private copy that damage to the file cannot change.

const std = @import("std");
const header = @import("header.zig");
const Page = @import("page.zig").Page;
const PoolRecord = @import("pool_record.zig").PoolRecord;
const Record = @import("record.zig").Record;

pub const page_shift = 14;
pub const page_size: u64 = 1 << page_shift;
pub const segment_size_max: u64 = 64 << 30;
pub const block_size_max: u64 = 4 << 30;
pub const alignment_max: u64 = 2 << 20;

/// A handle is generation, page and slot, from the high bits down.
pub const slot_bits = 10;
pub const handle_bits = 53;
pub const generation_bits_max = 27;

/// The bytes of slots that are kept for every page in the dense region. A span with more slots uses the sparse region.
pub const dense_size: u64 = 256;
pub const bin_count = 1 << 12;

const system_size_min: u64 = 128 << 20;
const summary_bits_max = 4096;

/// The least that a segment may commit. In a smaller one the fixed bookkeeping would leave no room for blocks.
const budget_min: u64 = 4 << 20;

pub const HeapGeometry = struct {
    page_count: u32,
    /// One bit of a summary stands for `1 << group_shift` pages.
    group_shift: u5,
    summary_words: u32,
    generation_shift: u6,
    generation_mask: u32,
    /// The bits of a handle below its generation.
    index_mask: u64,
    data: u64,
    pages: u64,
    dense: u64,
    sparse: u64,
    summaries: u64,

    fn init(size: u64, cursor: *u64) HeapGeometry {
        const page_count: u32 = @intCast((size + page_size - 1) >> page_shift);
        const page_bits = std.math.log2_int_ceil(u32, page_count);
        const group_shift: u5 = @intCast(@max(6, page_bits -| std.math.log2(summary_bits_max)));
        const summary_words = ((page_count - 1) >> group_shift) / 64 + 1;
        const generation_shift: u6 = page_bits + slot_bits;
        const generation_bits: u5 = @min(generation_bits_max, handle_bits - generation_shift);
        // A damaged page word can name any slot number; the padding keeps that inside the file.
        const padding = 4 * page_size;
        return .{
            .page_count = page_count,
            .group_shift = group_shift,
            .summary_words = summary_words,
            .generation_shift = generation_shift,
            .generation_mask = (@as(u32, 1) << generation_bits) - 1,
            .index_mask = (@as(u64, 1) << generation_shift) - 1,
            .data = place(cursor, page_count * page_size),
            .pages = place(cursor, @as(u64, page_count) * @sizeOf(Page)),
            .dense = place(cursor, page_count * dense_size + padding),
            .sparse = place(cursor, page_count * page_size + padding),
            .summaries = place(cursor, @as(u64, bin_count) * summary_words * 8),
        };
    }
};

pub const Geometry = struct {
    size: u64,
    /// Blocks are refused once the file has committed this much.
    budget: u64,
    /// Users' blocks: the only region that a view can reach.
    data: HeapGeometry,
    /// The library's own blocks: links, names and rings.
    system: HeapGeometry,
    records: u64,
    pools: u64,
    file_size: u64,

    pub fn init(size: u64) Geometry {
        std.debug.assert(size >= 1 and size <= segment_size_max);
        var cursor: u64 = alignment_max;
        const data: HeapGeometry = .init(size, &cursor);
        const system: HeapGeometry = .init(@max(system_size_min, size / 2), &cursor);
        const records = place(&cursor, (header.attachment_count_max + 1) * @sizeOf(Record));
        const pools = place(&cursor, header.pool_count_max * @sizeOf(PoolRecord));
        return .{
            .size = size,
            .budget = @max(size, budget_min),
            .data = data,
            .system = system,
            .records = records,
            .pools = pools,
            .file_size = cursor,
        };
    }
};

fn place(cursor: *u64, length: u64) u64 {
    const start = cursor.*;
    cursor.* = std.mem.alignForward(u64, start + length, 64 << 10);
    return start;
}
