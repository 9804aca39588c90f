//! The magazine: small raw blocks that their owner has freed, and keeps for its own next allocations.
//!
//! Freeing needs a CAS, because any peer may free or retain a raw block. Here that CAS makes the slot the owner's raw
//! block of the next generation, and a mark in the detail word then says that it is only kept (`Slot.isKept`). So the
//! allocation needs no CAS: it replaces the mark. Recovery frees kept slots like any raw block, in the first release too.
//!
//! A peer that is short of memory recalls kept slots, even if their owner is stopped:
//!
//!     owner:     notes the handle in its record, reads the mark, replaces the mark
//!     recaller:  changes the mark, runs a barrier in all processes, reads the note, frees the slot if the mark is there
//!
//! An owner that read the unchanged mark wrote its note before the barrier. The recaller then sees that note, or a later
//! one, which was written after the mark was replaced.

const std = @import("std");
const Record = @import("../format/record.zig").Record;
const slots = @import("../format/slot.zig");
const os = @import("../os/os.zig");
const shared = @import("../base/shared.zig");
const Heap = @import("Heap.zig");
const hints = @import("hints.zig");
const small = @import("small.zig");

const Control = slots.Control;

/// A closed magazine considers opening after this many frees, so a program that seldom frees never keeps anything.
pub const frees_per_review = 1024;

/// How long a magazine stays closed after a recall, so that peers seldom wait for the barrier while memory is short.
const pause_ns = std.time.ns_per_s;

/// What an attachment knows of its magazine, apart from the stacks.
pub const State = struct {
    /// Where the attachment notes the slot that it is taking.
    note: *shared.Shared(u64),
    is_open: bool = false,
    frees_until_review: u32 = frees_per_review,
    closed_until: u64 = 0,
};

pub const Entry = extern struct { slot: *slots.Slot, handle: u64, control: u64 };

/// The kept slots of one size class. It is private, and may list slots that have since been recalled.
pub const Stack = extern struct {
    top: [*]Entry,
    bottom: [*]Entry,
    /// Equal to `bottom` while the magazine is closed.
    end: [*]Entry,

    /// Its size is an odd number of cache lines, for the same reason as a cache's room.
    pub const Room = [56]Entry;

    pub fn init(room: *Room) Stack {
        return .{ .top = room, .bottom = room, .end = room };
    }

    pub inline fn isEmpty(self: *const Stack) bool {
        return self.top == self.bottom;
    }

    pub inline fn isFull(self: *const Stack) bool {
        return self.top == self.end;
    }
};

/// Frees a raw block that only this attachment has, and keeps its slot. The stack must not be full. Returns false if
/// there is no such block.
pub inline fn keep(heap: *Heap, stack: *Stack, slot: *slots.Slot, seen: Heap.Decoded) bool {
    const own: u64 = @bitCast(heap.own(.raw, seen.generation));
    const next = own + 1;
    if (!slot.control.cas(@bitCast(own), @bitCast(next))) return false;
    // A made-up handle may have named a kept slot, which then merely stays kept. Checking that before the CAS would
    // fetch the cache line twice when the block is a peer's. The limit is one that a single bit tests.
    const was_block = slot.detail.load().size < 2 * small.size_max;
    slot.detail.store(.kept(@bitCast(next)));
    const top = stack.top;
    top[0] = .{ .slot = slot, .handle = seen.successor(heap), .control = next };
    stack.top = top + 1;
    return was_block;
}

/// Makes a raw block of the slot that was kept last. The stack must not be empty. Returns null if the slot has been
/// recalled, and the caller must then call `close`.
pub inline fn take(heap: *Heap, stack: *Stack, size: u64) ?u64 {
    const top = stack.top - 1;
    const entry = top[0];
    const control: Control = @bitCast(entry.control);
    heap.magazine.note.store(entry.handle);
    // The first release takes a kept slot for a block, so it can free one and leave the mark.
    if (entry.slot.control.load() != control or entry.slot.detail.load() != slots.Detail.kept(control)) return null;
    entry.slot.detail.store(.{ .state = slots.state_fresh, .size = @intCast(size) });
    stack.top = top;
    return entry.handle;
}

/// Counts a free that found no room in the magazine, and now and then opens a closed one.
pub inline fn noteMiss(heap: *Heap) void {
    heap.magazine.frees_until_review -= 1;
    if (heap.magazine.frees_until_review == 0) review(heap);
}

noinline fn review(heap: *Heap) void {
    @branchHint(.cold);
    const self = &heap.magazine;
    self.frees_until_review = frees_per_review;
    if (self.is_open or os.coarseNow() < self.closed_until) return;
    if (os.hasGlobalBarrier()) open(heap) else self.closed_until = std.math.maxInt(u64);
}

pub fn open(heap: *Heap) void {
    heap.magazine.is_open = true;
    for (heap.small_classes.keeping()) |*class| class.kept.end = class.kept.bottom + @typeInfo(Stack.Room).array.len;
}

/// Empties the magazine, and keeps nothing for a while.
pub noinline fn close(heap: *Heap) void {
    _ = freeAll(heap);
    heap.magazine.is_open = false;
    heap.magazine.closed_until = os.coarseNow() + pause_ns;
    for (heap.small_classes.keeping()) |*class| class.kept.end = class.kept.bottom;
}

/// Frees the slots that this attachment keeps. If a peer has recalled any it also closes the magazine, because `take`
/// can no longer learn of that, and the peer would wait for the barrier again and again.
pub fn empty(heap: *Heap) void {
    if (heap.magazine.is_open and !freeAll(heap)) close(heap);
}

/// Returns false if a slot had been recalled.
fn freeAll(heap: *Heap) bool {
    var missing_count: usize = 0;
    for (heap.small_classes.keeping()) |*class| {
        const stack = &class.kept;
        for (stack.bottom[0 .. stack.top - stack.bottom]) |entry| missing_count += @intFromBool(!freeEntry(heap, entry));
        stack.top = stack.bottom;
    }
    return missing_count == 0;
}

fn freeEntry(heap: *Heap, entry: Entry) bool {
    const place = heap.locate(entry.handle) orelse return false;
    const control: Control = @bitCast(entry.control);
    if (free(place, control, .kept(control))) return true;
    // The recaller may have been killed, or be unable to run the barrier.
    _ = free(place, control, .recalled(control));
    return false;
}

fn free(place: Heap.Place, control: Control, mark: slots.Detail) bool {
    const next: Control = .free(place.heap.wrapGeneration(@as(u32, control.generation) + 1), place.word.bin);
    if (!shared.casPair(place.slot, .{ control, mark }, .{ next, slots.Detail{} })) return false;
    hints.markVacant(place.heap, place.word.bin, place.page());
    return true;
}

/// Frees the slots that any attachment keeps, except one that its owner is taking.
pub fn recall(heap: *Heap, records: []Record) void {
    empty(heap);
    // Only slots that were marked before the barrier may be freed after it, so a second walk would not do.
    var marked: std.ArrayList(struct { handle: u64, control: Control }) = .empty;
    defer marked.deinit(os.allocator);
    var walk: Heap.SpanWalk = .{ .heap = heap };
    while (walk.next()) |span| {
        if (span.word.wide or span.word.slotSize() > small.size_max) continue;
        for (0..span.slotCount()) |index| {
            const slot = span.slot(heap, index);
            const control = slot.control.load();
            if (!slot.isKept(control)) continue;
            const handle = span.handle(heap, index, control.generation);
            if (isBeingTaken(records, control, handle)) continue;
            _ = shared.casPair(slot, .{ control, slots.Detail.kept(control) }, .{ control, slots.Detail.recalled(control) });
            // A rival's mark serves as well. A slot that its owner took first is not worth a barrier.
            if (slot.detail.load() != slots.Detail.recalled(control)) continue;
            marked.append(os.allocator, .{ .handle = handle, .control = control }) catch break;
        }
    }
    if (marked.items.len == 0 or !(os.isPlanted(.barrier_skipped) or os.globalBarrier())) return;
    for (marked.items) |item| {
        if (isBeingTaken(records, item.control, item.handle) and !os.isPlanted(.taker_overlooked)) continue;
        _ = free(heap.locate(item.handle) orelse continue, item.control, .recalled(item.control));
    }
}

fn isBeingTaken(records: []Record, control: Control, handle: u64) bool {
    return control.owner != 0 and control.owner <= records.len and records[control.owner - 1].taking.load() == handle;
}
