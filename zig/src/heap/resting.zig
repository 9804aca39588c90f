//! Makes a slot rest for a minute before its generations wrap, so that stale handles stay stale.
//!
//! A stale handle is valid again once its slot has been through every generation, which for a slot in constant use
//! takes as little as 55 ms. Each such cycle passes the last generation, so a rest there makes the cycle last a minute,
//! and costs one idle slot for millions of allocations. The slot stays free in shared memory, so a heap that has
//! nothing else still takes it, and so does the first release.

const std = @import("std");
const slots = @import("../format/slot.zig");
const os = @import("../os/os.zig");
const shared = @import("../base/shared.zig");
const Heap = @import("Heap.zig");

/// What a resting slot keeps in its detail word, which a free slot does not otherwise use. In the system heap it reads
/// as the kind `blank`.
const Rest = packed struct(u64) { state: u32 = 0, mark: u16 = std.math.maxInt(u16), began: u16 };

/// Whether a slot that becomes free at this generation must stay out of the caches.
pub inline fn isDue(heap: *const Heap, generation: u27) bool {
    return generation == heap.layout.generation_mask;
}

/// Whether a slot that was seen free must be skipped. The first attachment to ask starts its rest.
pub inline fn isResting(heap: *const Heap, slot: *slots.Slot, control: slots.Control) bool {
    return isDue(heap, control.generation) and !heap.is_pressed and startOrCheck(slot, control);
}

noinline fn startOrCheck(slot: *slots.Slot, control: slots.Control) bool {
    @branchHint(.cold);
    const now: u16 = @truncate(os.now() / std.time.ns_per_s);
    const seen: Rest = @bitCast(slot.detail.load());
    if (seen == Rest{ .began = seen.began }) return now -% seen.began < os.restSeconds();
    _ = shared.casPair(slot, .{ control, seen }, .{ control, Rest{ .began = now } });
    return os.restSeconds() > 0;
}

/// Whether a span must not be dissolved yet, because carving it anew would take its slots past their rest.
pub fn isAnyResting(heap: *const Heap, span: Heap.Span) bool {
    for (0..span.slotCount()) |index| {
        const slot = span.slot(heap, index);
        const control = slot.control.load();
        if (control.role == .free and isResting(heap, slot, control)) return true;
    }
    return false;
}
