//! Hints of where to look for a free slot or a free page. Each bin has a summary, with one bit for each group of pages.
//! A lost hint hides memory only until the next sweep, and a false one costs only a wasted look.

const Shared = @import("../base/shared.zig").Shared;
const classes = @import("classes.zig");
const Heap = @import("Heap.zig");

const Bin = classes.Bin;

pub inline fn summary(heap: *Heap, bin: Bin) []Shared(u64) {
    const words = heap.layout.summary_words;
    return heap.summaries[@as(usize, bin) * words ..][0..words];
}

inline fn markGroup(words: [*]Shared(u64), group: u32) void {
    const word = &words[group / 64];
    const bit = @as(u64, 1) << @truncate(group);
    if (word.load() & bit == 0) _ = word.modify(.Or, bit);
}

/// Hints that a span has a free slot. It writes nothing if the hint is already set, which keeps the cache lines shared.
pub inline fn markVacant(heap: *Heap, bin: Bin, page: u32) void {
    if (heap.pages[page].vacant.load() == 0) heap.pages[page].vacant.storeFenced(1);
    markGroup(summary(heap, bin).ptr, page >> heap.layout.group_shift);
}

/// Clears a span's hint. The caller must check the span's slots afterwards, so that a free which came just before is
/// not lost.
pub fn clearVacant(heap: *Heap, page: u32) void {
    heap.pages[page].vacant.storeFenced(0);
}

pub fn markFree(heap: *Heap, first: u32, count: u32) void {
    const shift = heap.layout.group_shift;
    for (first >> shift..((first + count - 1) >> shift) + 1) |group| {
        // This writes even if the bit is set, because the write also orders the stores that freed the pages.
        _ = summary(heap, classes.bin_free_pages)[group / 64].modify(.Or, @as(u64, 1) << @truncate(group));
    }
}

/// The first page from `from` on that is free (for `bin_free_pages`) or starts a vacant span.
pub fn next(heap: *Heap, bin: Bin, from: u32) ?u32 {
    const shift = heap.layout.group_shift;
    var group = from >> shift;
    while (nextGroup(heap, bin, group)) |found| : (group = found + 1) {
        const first = found << shift;
        const end = first + (@as(u32, 1) << shift);
        if (search(heap, bin, @max(from, first), end)) |page| return page;
        if (from > first) continue;
        _ = summary(heap, bin)[found / 64].modify(.And, ~(@as(u64, 1) << @truncate(found)));
        if (search(heap, bin, first, end)) |page| {
            markGroup(summary(heap, bin).ptr, found);
            return page;
        }
    }
    return null;
}

fn nextGroup(heap: *Heap, bin: Bin, from: u32) ?u32 {
    const words = summary(heap, bin);
    var index = from / 64;
    var mask = ~@as(u64, 0) << @truncate(from);
    while (index < words.len) : (index += 1) {
        const bits = words[index].load() & mask;
        if (bits != 0) return index * 64 + @ctz(bits);
        mask = ~@as(u64, 0);
    }
    return null;
}

fn search(heap: *Heap, bin: Bin, from: u32, to: u32) ?u32 {
    const end = @min(to, heap.frontier());
    var page = from;
    while (page < end) {
        const word = heap.pages[page].word.load();
        if (bin == classes.bin_free_pages) {
            if (word.state == .free) return page;
        } else if (word.state == .ready and word.bin == bin and heap.pages[page].vacant.load() != 0) {
            return page;
        }
        page += if (word.hasSlots()) word.pageCount() else 1;
    }
    return null;
}
