//! Finds a free slot, takes it and puts it back.
//!
//! A cache here is a private stack of slots that were free when last seen. It owns nothing: the slots stay free in
//! shared memory, anyone may take them, and the CAS in `take` decides who gets one.

const Error = @import("../base/errors.zig").Error;
const geometry = @import("../format/geometry.zig");
const PageWord = @import("../format/page.zig").PageWord;
const slots = @import("../format/slot.zig");
const classes = @import("classes.zig");
const Heap = @import("Heap.zig");
const hints = @import("hints.zig");
const resting = @import("resting.zig");
const spans = @import("spans.zig");

const Control = slots.Control;
const Span = Heap.Span;

/// A slot that looked free, with the handle that its block would have.
pub const Candidate = extern struct { slot: *slots.Slot, handle: u64 };

pub const Cache = extern struct {
    /// The stack grows from `bottom` to `top`, and has room up to `end`.
    top: [*]Candidate,
    bottom: [*]Candidate,
    end: [*]Candidate,
    /// The span that is being read into the stack. It has `unread` slots left, from `index` on.
    page: u32 = 0,
    index: u16 = 0,
    unread: u16 = 0,

    /// The stack's storage. It is kept apart so that its memory stays untouched until it is used. Its size is an odd
    /// number of cache lines, so that the stacks of neighbouring bins spread over the sets of the CPU's cache.
    pub const Room = [60]Candidate;
    const batch = 32;

    pub fn init(room: *Room) Cache {
        return .{ .top = room, .bottom = room, .end = room.ptr + room.len };
    }

    pub inline fn pop(self: *Cache) ?Candidate {
        if (self.top == self.bottom) return null;
        const top = self.top - 1;
        const candidate = top[0];
        self.top = top;
        return candidate;
    }

    /// What `pop` has just returned.
    pub inline fn lastPopped(self: *const Cache) Candidate {
        return self.top[0];
    }

    pub inline fn push(self: *Cache, candidate: Candidate) bool {
        const top = self.top;
        if (top == self.end) return false;
        top[0] = candidate;
        self.top = top + 1;
        return true;
    }
};

pub const Request = struct {
    shape: PageWord,
    /// Null for a bin whose spans differ in size.
    cache: ?*Cache,
    alignment_pages: u32 = 1,
};

pub const Found = struct { candidate: Candidate, grew: bool };

/// Takes a candidate for this attachment. False if it is no longer free.
pub inline fn take(heap: *Heap, candidate: Candidate, bin: classes.Bin, role: slots.Role) bool {
    const generation = heap.generationOf(candidate.handle);
    return candidate.slot.control.cas(.free(@intCast(generation), bin), heap.own(role, generation));
}

/// Sets the state and size of a block that was just taken.
pub inline fn describe(slot: *slots.Slot, wide: bool, state: u32, size: u64) void {
    slot.detail.store(.{ .state = state, .size = if (wide) 0 else @truncate(size) });
    if (wide) slot.extra().size.store(size);
}

/// Frees a block whose control word is still `seen`. Returns false if the word has changed.
///
/// A slot of a narrow span gets no hint while the cache has room for it, so that each attachment stays on cache lines
/// of its own. Wide slots are large or pooled, and worth offering to everyone at once.
pub inline fn put(place: Heap.Place, seen: Control, cache: ?*Cache) bool {
    const heap = place.heap;
    const generation = heap.wrapGeneration(@as(u32, seen.generation) + 1);
    if (!place.slot.control.cas(seen, .free(generation, place.word.bin))) return false;
    const candidate: Candidate = .{ .slot = place.slot, .handle = heap.withGeneration(place.handle, generation) };
    const cached = cache != null and !resting.isDue(heap, generation) and cache.?.push(candidate);
    if (!cached or place.word.wide) hints.markVacant(heap, place.word.bin, place.page());
    return true;
}

/// Finds a free slot in the cache or by the hints, or else makes a span.
pub fn find(heap: *Heap, request: Request) Error!Found {
    if (findExisting(heap, request)) |candidate| return .{ .candidate = candidate, .grew = false };
    while (true) {
        const span = try spans.create(heap, request.shape, request.alignment_pages);
        if (span.word.wide) hints.markVacant(heap, span.word.bin, span.page);
        const candidate = if (request.cache) |cache| readSpan(heap, cache, span) else wholeSlot(heap, span);
        return .{ .candidate = candidate orelse continue, .grew = true };
    }
}

pub fn findExisting(heap: *Heap, request: Request) ?Candidate {
    const bin = request.shape.bin;
    if (bin == classes.bin_large) return null;
    if (request.cache) |cache| {
        if (cache.pop() orelse readOn(heap, cache, bin)) |candidate| return candidate;
    }
    var from: u32 = 0;
    while (hints.next(heap, bin, from)) |page| : (from = page + 1) {
        const span: Span = .{ .page = page, .word = heap.pages[page].word.load() };
        if (!span.word.hasSlots() or span.word.bin != bin) continue;
        if (!span.word.wide) {
            hints.clearVacant(heap, page);
        } else if (!confirmVacant(heap, span)) continue;
        if (request.cache) |cache| {
            if (readSpan(heap, cache, span)) |candidate| return candidate;
        } else if (span.word == request.shape) {
            if (wholeSlot(heap, span)) |candidate| return candidate;
        }
    }
    return null;
}

/// Whether a span has a free slot. If it has none, this clears its hint.
pub fn confirmVacant(heap: *Heap, span: Span) bool {
    if (spans.hasFreeSlot(heap, span)) return true;
    hints.clearVacant(heap, span.page);
    if (!spans.hasFreeSlot(heap, span)) return false;
    hints.markVacant(heap, span.word.bin, span.page);
    return true;
}

inline fn freeSlot(heap: *Heap, span: Span, index: u32) ?Candidate {
    const slot = span.slot(heap, index);
    const control = slot.control.load();
    if (control != Control.free(heap.wrapGeneration(control.generation), span.word.bin) or resting.isResting(heap, slot, control)) return null;
    return .{ .slot = slot, .handle = span.handle(heap, index, control.generation) };
}

fn wholeSlot(heap: *Heap, span: Span) ?Candidate {
    const candidate = freeSlot(heap, span, 0) orelse return null;
    // Spans of this bin differ in size, so make sure that the generation was read from a span of this shape.
    return if (heap.pages[span.page].word.load() == span.word) candidate else null;
}

fn readSpan(heap: *Heap, cache: *Cache, span: Span) ?Candidate {
    cache.page = span.page;
    cache.unread = @intCast(span.slotCount());
    // Slot areas are a power of two apart, so starting each at 0 would pile the hot slots of all
    // classes into a few cache sets, and put attachments that share a span on the same lines.
    cache.index = @intCast((span.page *% 37 +% @as(u32, heap.owner) *% 101) *% 4 % @max(1, cache.unread));
    return readOn(heap, cache, span.word.bin);
}

/// Refills an empty stack from the cache's span.
fn readOn(heap: *Heap, cache: *Cache, bin: classes.Bin) ?Candidate {
    if (cache.unread == 0) return null;
    const span: Span = .{ .page = cache.page, .word = heap.pages[cache.page].word.load() };
    if (!span.word.hasSlots() or span.word.bin != bin or span.slotCount() == 0) cache.unread = 0;
    while (cache.unread > 0 and cache.top - cache.bottom < Cache.batch) : (cache.unread -= 1) {
        if (cache.index >= span.slotCount()) cache.index = 0;
        if (freeSlot(heap, span, cache.index)) |candidate| _ = cache.push(candidate);
        cache.index += 1;
    }
    return cache.pop();
}
