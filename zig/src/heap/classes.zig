//! Size classes, and the shape of the spans that serve them.
//!
//! A bin is a set of spans that serve the same requests. Bin 0 stands for the free pages, bin 1
//! holds blocks above the largest class, then come the classes, then 64 bins for each pool.

const std = @import("std");
const geometry = @import("../format/geometry.zig");
const PageWord = @import("../format/page.zig").PageWord;
const slot = @import("../format/slot.zig");

const page_size = geometry.page_size;

pub const Bin = u12;
pub const bin_free_pages: Bin = 0;
pub const bin_large: Bin = 1;
pub const bin_first_class: Bin = 2;
pub const general_bin_count = 128;
pub const bins_per_pool = 64;
pub const class_size_max = 1 << 20;

/// Eight classes up to 128 bytes, then eight for each doubling.
const class_count = 8 + 8 * (20 - 7);

pub inline fn binOf(size: u64) Bin {
    std.debug.assert(size <= class_size_max);
    const last = size -| 1;
    const shift: u6 = std.math.log2_int(u64, last | 128) - 3;
    return @intCast(bin_first_class + (@as(u64, shift - 4) << 3) + (last >> shift));
}

fn classSize(class: u64) u64 {
    return if (class < 8) (class + 1) * 16 else (9 + class % 8) << @intCast(class / 8 + 3);
}

pub const bin_class_end: Bin = bin_first_class + class_count;

pub const shapes: [general_bin_count]PageWord = table: {
    @setEvalBranchQuota(100_000);
    var table: [general_bin_count]PageWord = @splat(.{});
    for (0..class_count) |class| {
        const bin = bin_first_class + class;
        const size = classSize(class);
        std.debug.assert(binOf(size) == bin and binOf(size - 15) == bin);
        table[bin] = shape(bin, size, classSlotCount(size));
    }
    break :table table;
};

/// How many slots a class's span has. Small classes take enough pages to fill 4 KiB of slots, the least that can be
/// committed. The others take the fewest pages that waste a tenth or less, so that a partly used span ties up little
/// memory.
fn classSlotCount(size: u64) u64 {
    if (size < 1024) return std.math.clamp(size / 64, 1, 4) * page_size / size;
    var pages: u64 = 1;
    while ((pages * page_size) % size > pages * page_size / 10) pages += 1;
    return pages * page_size / size;
}

pub inline fn poolOf(bin: Bin) ?u32 {
    return if (bin < general_bin_count) null else (bin - general_bin_count) / bins_per_pool;
}

pub inline fn poolBin(pool: u32, class: u32) Bin {
    return @intCast(general_bin_count + pool * bins_per_pool + class);
}

pub fn shape(bin: Bin, slot_size: u64, slot_count: u64) PageWord {
    var word: PageWord = .{
        .state = .ready,
        .bin = bin,
        .slot_count = @intCast(slot_count),
        .extent = @intCast(slot_size),
        .wide = slot_size > slot.narrow_size_max or poolOf(bin) != null,
    };
    word.dense = word.slotAreaSize() <= geometry.dense_size;
    return word;
}

/// A span that is one slot of at least `size` bytes.
pub fn wholeShape(bin: Bin, size: u64) PageWord {
    const pages: u23 = @intCast(@max(1, (size + page_size - 1) / page_size));
    return .{ .state = .ready, .bin = bin, .slot_count = 1, .extent = pages, .whole = true, .wide = true, .dense = true };
}

/// The shape with the same slot size and the fewest pages, for when no longer run is free.
pub fn shortened(word: PageWord) PageWord {
    if (word.whole) return word;
    const size = word.slotSize();
    var short = shape(word.bin, size, @min(word.slot_count, std.mem.alignForward(u64, size, page_size) / size));
    short.kept = word.kept;
    return short;
}

/// Whether a word could have been made by the functions above.
pub fn isWellFormed(word: PageWord) bool {
    var ready = word.with(.ready, 0);
    if (poolOf(word.bin) != null) ready.kept = false;
    if (word.bin == bin_free_pages or word.slot_count == 0 or word.extent == 0) return false;
    if (word.bin >= bin_first_class and word.bin < general_bin_count) {
        return word.bin < bin_class_end and (ready == shapes[word.bin] or ready == shortened(shapes[word.bin]));
    }
    if (word.whole) return ready == wholeShape(word.bin, word.slotSize());
    return word.bin != bin_large and word.slotAreaSize() <= page_size and
        ready == shape(word.bin, word.extent, word.slot_count);
}
