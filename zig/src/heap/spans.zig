//! Carves runs of pages into spans of slots, and dissolves spans whose slots are all free.

const std = @import("std");
const Error = @import("../base/errors.zig").Error;
const header = @import("../format/header.zig");
const PageWord = @import("../format/page.zig").PageWord;
const os = @import("../os/os.zig");
const classes = @import("classes.zig");
const Heap = @import("Heap.zig");
const hints = @import("hints.zig");
const magazine = @import("magazine.zig");
const resting = @import("resting.zig");
const runs = @import("runs.zig");

const Span = Heap.Span;

/// Makes a span of the given shape. Its slots are free and no hint points at it yet.
pub fn create(heap: *Heap, shape: PageWord, alignment_pages: u32) Error!Span {
    const count = shape.pageCount();
    const sparse_size = if (os.isPlanted(.slots_not_committed)) 0 else shape.sparseSize();
    var swept = false;
    while (true) {
        const found = runs.find(heap, count, alignment_pages);
        if (!swept and (found == null or !runs.isCommitted(heap, found.?))) {
            swept = true;
            // A few kept slots can pin many spans that are otherwise empty.
            magazine.empty(heap);
            if (sweepSome(heap, count)) continue;
        }
        const run = found orelse return error.SegmentFull;
        try runs.checkRoom(heap, run, sparse_size);
        if (!try runs.claim(heap, run)) continue;
        errdefer runs.release(heap, run);
        try runs.commit(heap, run, sparse_size);
        const span: Span = .{ .page = run.first, .word = shape };
        carve(heap, span);
        return span;
    }
}

fn carve(heap: *Heap, span: Span) void {
    const page = &heap.pages[span.page];
    const stored = page.generation_next.load();
    const generation = heap.wrapGeneration(if (stored == 0) heap.generation_seed else stored);
    page.generation_first.store(generation);
    page.vacant.store(0);
    // The slots start retired, because nobody may take one while recovery would still free the run.
    for (0..span.slotCount()) |index| {
        const slot = span.slot(heap, index);
        slot.control.store(.{ .generation = generation, .role = .none });
        slot.detail.store(.{});
        if (!span.word.wide) continue;
        slot.extra().stamp.store(0);
        slot.extra().label.store(.{});
    }
    page.word.store(span.word.with(.busy, heap.owner));
    countReserved(heap, span.word, .Add);
    open(heap, span);
}

/// Turns a busy span's retired slots into free ones and makes it ready.
pub fn open(heap: *Heap, span: Span) void {
    for (0..span.slotCount()) |index| {
        const control = &span.slot(heap, index).control;
        const seen = control.load();
        if (seen.isRetired()) control.store(.free(heap.wrapGeneration(seen.generation), span.word.bin));
    }
    heap.pages[span.page].word.store(span.word.with(.ready, 0));
}

fn countReserved(heap: *Heap, word: PageWord, comptime op: std.builtin.AtomicRmwOp) void {
    const pool = classes.poolOf(word.bin) orelse return;
    if (pool < header.pool_count_max) _ = heap.pool_reserved[pool].modify(op, word.bytes());
}

pub fn hasFreeSlot(heap: *Heap, span: Span) bool {
    for (0..span.slotCount()) |index| {
        if (span.slot(heap, index).control.load().role == .free) return true;
    }
    return false;
}

/// A number that changes whenever one of the span's slots is used, or null unless all of them are free.
fn emptyDigest(heap: *Heap, span: Span) ?u32 {
    var digest: u32 = 1;
    for (0..span.slotCount()) |index| {
        const control = span.slot(heap, index).control.load();
        if (control.role != .free) return null;
        digest +%= control.generation;
    }
    return digest;
}

pub const Memory = enum { keep, give_back };

/// Frees an empty span's pages. Returns false if the span is not empty.
pub fn dissolve(heap: *Heap, span: Span, memory: Memory) bool {
    const page = &heap.pages[span.page];
    if (span.word.state != .ready or emptyDigest(heap, span) == null) return false;
    if (!page.word.cas(span.word, span.word.with(.busy, heap.owner))) return false;
    const first = page.generation_first.load();
    var advance: u32 = 0;
    for (0..span.slotCount()) |index| {
        const control = &span.slot(heap, index).control;
        const seen = control.load();
        if (seen.role != .free or !control.cas(seen, .{ .generation = seen.generation, .role = .none })) {
            open(heap, span);
            hints.markVacant(heap, span.word.bin, span.page);
            return false;
        }
        advance = @max(advance, (seen.generation -% first) & heap.layout.generation_mask);
    }
    // The next span starts above every generation of this one, so old handles stay stale.
    if (!os.isPlanted(.generation_not_advanced)) page.generation_next.store(heap.wrapGeneration(first +% advance +% 1));
    const run = runs.bounded(heap, span.page, span.word.pageCount());
    page.word.store(runs.claimedWord(heap, run));
    countReserved(heap, span.word, .Sub);
    if (memory == .give_back) runs.decommit(heap, run);
    runs.release(heap, run);
    return true;
}

/// Before the heap grows by `count` pages, this searches a proportional stretch of it for empty spans to dissolve. For
/// a small request a span must have been empty and unused since the previous visit, or busy size classes would keep
/// taking each other's pages.
fn sweepSome(heap: *Heap, count: u32) bool {
    const frontier = heap.frontier();
    const start = heap.common.sweep_cursor.load();
    const stretch = 16 * count;
    var walk: Heap.SpanWalk = .{ .heap = heap, .page = if (start < frontier and stretch < frontier) start else 0 };
    const end = walk.page + stretch;
    var dissolved = false;
    while (walk.page < end) {
        const span = walk.next() orelse break;
        if (classes.poolOf(span.word.bin) != null) continue;
        const digest = emptyDigest(heap, span) orelse continue;
        const previous = &heap.pages[span.page].sweep_digest;
        if (count < 64 and previous.load() != digest) {
            previous.store(digest);
        } else if (!resting.isAnyResting(heap, span) and dissolve(heap, span, .keep)) dissolved = true;
    }
    heap.common.sweep_cursor.store(walk.page);
    return dissolved;
}

pub const Sweep = struct {
    /// Whether to dissolve the idle buffers of buffer pools too.
    pools: bool,
    /// The remaining spans of this range of bins get their hints back, which reveals free slots that only some
    /// attachment's private cache knew of.
    reveal_first: classes.Bin = 1,
    reveal_last: classes.Bin = 0,
};

pub const Swept = struct {
    /// Whether a peer had pages claimed that it may be about to free, or a span became empty just too late to be dissolved.
    in_transit: bool = false,
    /// Whether recalling the slots in magazines would empty a span, or free a slot of the revealed bins.
    wants_recall: bool = false,
    /// A digest of the remaining spans: every slot of the revealed bins, and of each other span one block, or else its
    /// kept slots. If two sweeps have the same digest, none of that changed between them. It starts above 0, or noting
    /// page 0 would leave it unchanged.
    digest: u64 = 1,

    inline fn note(self: *Swept, value: u64) void {
        self.digest = std.math.rotl(u64, self.digest ^ value, 23) *% 0x9e3779b97f4a7c15;
    }

    /// Adds a span to the digest, up to its first block unless `whole` is set. Returns true if it met a free slot.
    fn noteSpan(self: *Swept, heap: *Heap, span: Span, whole: bool, may_dissolve: bool) bool {
        self.note(span.page);
        var has_free = false;
        // This is 0 if no slot is kept, and changes when a kept slot is used.
        var kept_sum: u64 = 0;
        var is_empty = true;
        for (0..span.slotCount()) |index| {
            const slot = span.slot(heap, index);
            const control = slot.control.load();
            const is_free = control.role == .free;
            const is_kept = slot.isKept(control);
            has_free = has_free or is_free;
            if (is_kept) kept_sum += control.generation;
            is_empty = is_empty and (is_free or control.isRetired());
            if (!whole and (is_kept or !control.isLive())) continue;
            self.note(index << 32 | @as(u64, control.generation) << 2 | @as(u64, @intFromBool(is_kept)) << 1 | @intFromBool(is_free));
            if (!whole) return has_free;
        }
        // A recall passes by a slot that is a block just then, so such a slot must not look unchanged afterwards.
        self.note(kept_sum);
        self.wants_recall = self.wants_recall or kept_sum != 0;
        self.in_transit = self.in_transit or (is_empty and may_dissolve);
        return has_free;
    }
};

/// Dissolves every empty span and restores the hints for free pages.
pub fn sweepAll(heap: *Heap, options: Sweep) Swept {
    const end = heap.frontier();
    var swept: Swept = .{};
    var marked_end: u32 = 0;
    var page: u32 = 0;
    while (page < end) {
        const span: Span = .{ .page = page, .word = heap.pages[page].word.load() };
        const bin = span.word.bin;
        switch (span.word.state) {
            .free => if (page >= marked_end) {
                hints.markFree(heap, page, 1);
                marked_end = (page | 63) + 1;
            },
            .claimed, .busy => swept.in_transit = true,
            .ready => {
                const may_dissolve = if (options.pools) !span.word.kept else classes.poolOf(bin) == null;
                const gone = may_dissolve and dissolve(heap, span, .keep);
                const wanted = bin >= options.reveal_first and bin <= options.reveal_last;
                if (!gone and swept.noteSpan(heap, span, wanted, may_dissolve) and wanted) hints.markVacant(heap, bin, page);
            },
            else => {},
        }
        page += if (span.word.hasSlots()) span.word.pageCount() else 1;
    }
    return swept;
}

/// Finishes what departed attachments were doing to pages, and rebuilds every hint.
pub fn repair(heap: *Heap, departed: anytype) void {
    const end = heap.frontier();
    var page: u32 = 0;
    while (page < end) {
        const span: Span = .{ .page = page, .word = heap.pages[page].word.load() };
        const orphan = departed.isSet(span.word.owner);
        if (span.word.state == .claimed and orphan and !os.isPlanted(.claim_not_undone)) runs.release(heap, runs.bounded(heap, page, span.word.extent));
        if (span.word.state == .busy and orphan) open(heap, span);
        if (span.word.hasSlots() and hasFreeSlot(heap, span)) hints.markVacant(heap, span.word.bin, page);
        page += if (span.word.hasSlots()) span.word.pageCount() else 1;
    }
    if (end > 0) hints.markFree(heap, 0, end);
}
