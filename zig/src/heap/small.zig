//! The fast paths for small blocks. They are `supply.take`, `supply.put` and `Heap.locate`, with all that follows from
//! the size class worked out ahead. They leave anything unusual to those functions.

const geometry = @import("../format/geometry.zig");
const PageWord = @import("../format/page.zig").PageWord;
const slots = @import("../format/slot.zig");
const classes = @import("classes.zig");
const Heap = @import("Heap.zig");
const hints = @import("hints.zig");
const magazine = @import("magazine.zig");
const supply = @import("supply.zig");

const Control = slots.Control;

pub const size_max = 1024;

/// The bins below this include all that serve small blocks.
const keeping_bin_count = classes.binOf(size_max) + 1;

/// A bin's cache of free slots, together with what the fast paths need to know of the bin.
pub const Class = extern struct {
    kept: magazine.Stack align(64),
    /// The page word of a span of full length. A bin that is not small has a value here that none of its pages can
    /// match.
    word: u64,
    slot_count: u64,
    slot_size: u64,
    /// The control word of a free slot at generation 0.
    free: u64,
    cache: supply.Cache align(64),
};

pub const Classes = struct {
    by_bin: [classes.general_bin_count]Class,
    /// The class for each size, in steps of 16 bytes.
    by_size: [size_max / 16 + 1]*Class,
    rooms: [classes.general_bin_count]supply.Cache.Room,
    kept_rooms: [keeping_bin_count]magazine.Stack.Room,

    /// `self` must not move afterwards.
    pub fn init(self: *Classes) void {
        for (&self.by_bin, &self.rooms, &classes.shapes, 0..) |*class, *room, shape, bin| {
            const is_small = shape.state == .ready and !shape.wide and !shape.dense;
            class.* = .{
                // The stacks of larger classes stay closed, so they need no room of their own.
                .kept = .init(&self.kept_rooms[if (bin < keeping_bin_count) bin else 0]),
                .cache = .init(room),
                .word = @bitCast(if (is_small) shape else PageWord{ .bin = @intCast(bin ^ 1) }),
                .slot_count = shape.slot_count,
                .slot_size = shape.slotSize(),
                .free = @bitCast(Control.free(0, @intCast(bin))),
            };
        }
        for (&self.by_size, 0..) |*class, steps| class.* = &self.by_bin[classes.binOf(steps * 16)];
    }

    /// The classes that have a place in the magazine.
    pub fn keeping(self: *Classes) []Class {
        return self.by_bin[classes.bin_first_class..keeping_bin_count];
    }
};

/// The magazine's stack for a size, unless it is empty.
pub inline fn keptFor(heap: *Heap, size: u64) ?*magazine.Stack {
    if (size > size_max) return null;
    const stack = &heap.small_classes.by_size[(size + 15) / 16].kept;
    return if (stack.isEmpty()) null else stack;
}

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
    // This also declines a slot that is kept in a magazine.
    const size = slot.detail.load().size;
    return if (size > class.slot_size) null else .{ .offset = offset, .size = size };
}

/// Frees a user's small block that only this attachment has, as `role`.
pub inline fn put(heap: *Heap, seen: Heap.Decoded, role: slots.Role) bool {
    const class, const slot = find(heap, seen) orelse return false;
    const own = heap.own(role, seen.generation);
    if (role == .raw) {
        if (!class.kept.isFull()) {
            @branchHint(.likely);
            return magazine.keep(heap, &class.kept, slot, seen);
        }
        if (!class.kept.isEmpty() and slot.isKept(own)) return false;
    }
    if (!slot.control.cas(own, @bitCast(class.free + seen.generation + 1))) return false;
    if (!class.cache.push(.{ .slot = slot, .handle = seen.successor(heap) })) return offer(heap, class, seen.handle);
    if (role == .raw) magazine.noteMiss(heap);
    return true;
}

/// Sets the hint for a slot that the cache has no room for, so that it can be found again. It always returns true.
noinline fn offer(heap: *Heap, class: *const Class, handle: u64) bool {
    @branchHint(.cold);
    hints.markVacant(heap, @as(PageWord, @bitCast(class.word)).bin, heap.pageOf(handle));
    return true;
}
