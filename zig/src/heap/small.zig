//! The fast paths for small blocks. They are `supply.take`, `supply.put` and `Heap.locate`, with all that follows from
//! the size class worked out ahead. They leave anything unusual to those functions.

const geometry = @import("../format/geometry.zig");
const PageWord = @import("../format/page.zig").PageWord;
const slots = @import("../format/slot.zig");
const classes = @import("classes.zig");
const Heap = @import("Heap.zig");
const hints = @import("hints.zig");
const supply = @import("supply.zig");

const Control = slots.Control;

const size_max = 1024;

/// A bin's cache of free slots, together with what the fast paths need to know of the bin.
pub const Class = extern struct {
    cache: supply.Cache align(64),
    /// The page word of a span of full length. A bin that is not small has a value here that none of its pages can
    /// match.
    word: u64,
    slot_count: u64,
    slot_size: u64,
    /// The control word of a free slot at generation 0.
    free: u64,
};

pub const Classes = struct {
    by_bin: [classes.general_bin_count]Class,
    /// The class for each size, in steps of 16 bytes.
    by_size: [size_max / 16 + 1]*Class,
    rooms: [classes.general_bin_count]supply.Cache.Room,

    /// `self` must not move afterwards.
    pub fn init(self: *Classes) void {
        for (&self.by_bin, &self.rooms, &classes.shapes, 0..) |*class, *room, shape, bin| {
            const is_small = shape.state == .ready and !shape.wide and !shape.dense;
            class.* = .{
                .cache = .init(room),
                .word = @bitCast(if (is_small) shape else PageWord{ .bin = @intCast(bin ^ 1) }),
                .slot_count = shape.slot_count,
                .slot_size = shape.slotSize(),
                .free = @bitCast(Control.free(0, @intCast(bin))),
            };
        }
        for (&self.by_size, 0..) |*class, steps| class.* = &self.by_bin[classes.binOf(steps * 16)];
    }
};

/// Takes the slot that was last freed in the size's class. Returns null if the block is not small, or that slot is no
/// longer free.
pub inline fn take(heap: *Heap, comptime which: Heap.Which, size: u64, role: slots.Role, state: u32) ?supply.Candidate {
    if (size > size_max) return null;
    const class = heap.small_classes.by_size[(size + 15) / 16];
    const candidate = class.cache.pop() orelse return null;
    const generation = if (which == .data) candidate.handle >> heap.layout.generation_shift else heap.generationOf(candidate.handle);
    if (!candidate.slot.control.cas(@bitCast(class.free | generation), heap.own(role, generation))) return null;
    supply.describe(candidate.slot, false, state, size);
    return candidate;
}

/// The class and the slot that a handle leads to. The slot's address follows from the handle alone, so using it waits
/// for one load instead of three in a row.
inline fn find(heap: *Heap, seen: Heap.Decoded) ?struct { *Class, *slots.Slot } {
    const class = &heap.small_classes.by_bin[seen.word.bin % classes.general_bin_count];
    if (@as(u64, @bitCast(seen.word)) != class.word or seen.slot() >= class.slot_count) return null;
    return .{ class, &@as([*]slots.Slot, @ptrCast(@alignCast(heap.sparse)))[seen.index] };
}

/// Where a user's small block is in the data area, if it still has its first reference.
pub inline fn locate(heap: *Heap, handle: u64) ?struct { offset: u64, size: u64 } {
    const seen = heap.decode(handle) orelse return null;
    const class, const slot = find(heap, seen) orelse return null;
    const control = slot.control.load();
    if (control.generation != seen.generation or control.role == .none or control.role == .free) return null;
    const offset = seen.page() * geometry.page_size + seen.slot() * class.slot_size;
    if (offset + class.slot_size > heap.layout.page_count * geometry.page_size) return null;
    return .{ .offset = offset, .size = @min(slot.detail.load().size, class.slot_size) };
}

/// Frees a user's small block that only this attachment has, as `role`.
pub inline fn put(heap: *Heap, seen: Heap.Decoded, role: slots.Role) bool {
    const class, const slot = find(heap, seen) orelse return false;
    if (!slot.control.cas(heap.own(role, seen.generation), @bitCast(class.free + seen.generation + 1))) return false;
    return class.cache.push(.{ .slot = slot, .handle = seen.successor(heap) }) or offer(heap, seen.word, seen.page());
}

/// Sets the hint for a slot that the cache has no room for, so that it can be found again. It always returns true.
noinline fn offer(heap: *Heap, word: PageWord, page: u64) bool {
    @branchHint(.cold);
    hints.markVacant(heap, word.bin, @intCast(page));
    return true;
}
