//! The short paths of small blocks: `supply.take` and `supply.put` with all that follows from the size
//! class looked up in tables. They decline whatever is unusual.

const PageWord = @import("../format/page.zig").PageWord;
const slots = @import("../format/slot.zig");
const classes = @import("classes.zig");
const Heap = @import("Heap.zig");
const hints = @import("hints.zig");
const supply = @import("supply.zig");

const Control = slots.Control;

const size_max = 1024;

const Class = extern struct {
    /// Of a span of full length. For a bin that is not small, one that no page with this bin has.
    word: u64,
    slot_count: u64,
    /// The control word of a free slot at generation 0.
    free: u64,
    /// Of its cache among the heap's.
    cache_offset: u64,

    inline fn cache(self: *const Class, heap: *Heap) *supply.Cache {
        return @ptrFromInt(@intFromPtr(&heap.caches) + self.cache_offset);
    }
};

const by_bin: [classes.general_bin_count]Class = table: {
    @setEvalBranchQuota(10_000);
    var table: [classes.general_bin_count]Class = undefined;
    for (&table, classes.shapes, 0..) |*class, shape, bin| class.* = .{
        .word = @bitCast(if (shape.state != .ready or shape.wide or shape.dense) PageWord{ .bin = bin ^ 1 } else shape),
        .slot_count = shape.slot_count,
        .free = @bitCast(Control.free(0, bin)),
        .cache_offset = bin * @sizeOf(supply.Cache),
    };
    break :table table;
};

/// In steps of 16 bytes.
const by_size: [size_max / 16 + 1]Class = table: {
    @setEvalBranchQuota(10_000);
    var table: [size_max / 16 + 1]Class = undefined;
    for (&table, 0..) |*class, steps| class.* = by_bin[classes.binOf(steps * 16)];
    break :table table;
};

/// Null unless the block is small and the slot that was last freed in its class is still free.
pub inline fn take(heap: *Heap, comptime which: Heap.Which, size: u64, role: slots.Role, state: u32) ?supply.Candidate {
    if (size > size_max) return null;
    const class = &by_size[(size + 15) / 16];
    const candidate = class.cache(heap).pop() orelse return null;
    const generation = if (which == .data) candidate.handle >> heap.layout.generation_shift else heap.generationOf(candidate.handle);
    if (!candidate.slot.control.cas(@bitCast(class.free | generation), heap.own(role, generation))) return null;
    supply.describe(candidate.slot, false, state, size);
    return candidate;
}

/// Frees a user's small block that only this attachment has, as `role`. The slot's address and the word
/// expected in it follow from the handle alone, so the CAS waits for one load and not for three in a row.
pub inline fn put(heap: *Heap, seen: Heap.Sighting, role: slots.Role) bool {
    const class = &by_bin[seen.word.bin % by_bin.len];
    if (@as(u64, @bitCast(seen.word)) != class.word or seen.slot() >= class.slot_count) return false;
    const cache = class.cache(heap);
    const slot = &@as([*]slots.Slot, @ptrCast(@alignCast(heap.sparse)))[seen.index];
    const successor = seen.successor(heap);
    if (!slot.control.cas(heap.own(role, seen.generation), @bitCast(class.free + seen.generation + 1))) return false;
    return cache.push(.{ .slot = slot, .handle = successor }) or offer(heap, seen.word, seen.page());
}

/// Lets others find a slot for which the cache has no room. Returns true.
noinline fn offer(heap: *Heap, word: PageWord, page: u64) bool {
    @branchHint(.cold);
    hints.markVacant(heap, word.bin, @intCast(page));
    return true;
}
