//! One attachment's view of a heap: where its regions are mapped, and how handles name its slots.

const std = @import("std");
const Shared = @import("../base/shared.zig").Shared;
const geometry = @import("../format/geometry.zig");
const header = @import("../format/header.zig");
const Page = @import("../format/page.zig").Page;
const PageWord = @import("../format/page.zig").PageWord;
const Record = @import("../format/record.zig").Record;
const slots = @import("../format/slot.zig");
const os = @import("../os/os.zig");
const classes = @import("classes.zig");
const Magazine = @import("magazine.zig").State;
const Shortcut = @import("runs.zig").Shortcut;
const Cache = @import("supply.zig").Cache;
const Classes = @import("small.zig").Classes;

const Heap = @This();

/// Set in the handles of the system heap. Users never see one.
pub const system_bit: u64 = 1 << geometry.handle_bits;

layout: geometry.HeapGeometry,
/// `system_bit` or 0.
tag: u64,
owner: header.Owner,
/// For each role, a control word with nothing but that role and owner.
own_bits: [8]u64,
/// A handle at or above this is of the other heap, or of the last two generations, whose freeing leads to a rest or a
/// wrap. The fast paths decline both.
handle_end: u64,
/// What one generation adds to a handle.
generation_step: u64,
/// The frontier as it was last read. The true one is never lower.
frontier_seen: u64,
pages: [*]Page,
data: [*]u8,
dense: [*]u8,
sparse: [*]u8,
summaries: [*]Shared(u64),
common: *header.HeapHeader,
pool_reserved: *[header.pool_count_max]Shared(u64),
file: os.File,
mapping: *os.Mapping,
/// Committing payload fails once the file would exceed this.
budget: u64,
/// The generation at which the slots of a new page start. It is random, but in the lower half of the range: slots that
/// started near the last generation would all rest almost at once, and the heap would keep growing to replace them.
generation_seed: u32,
/// How many more bytes may be served from shorter spans or larger classes before the next sweep.
fallback_left: u64,
/// Set while an allocation is about to be refused, so that resting slots may be used.
is_pressed: bool,
shortcut: Shortcut,
/// Only that of the data heap is ever opened.
magazine: Magazine,
small_classes: Classes,

pub const Which = enum { data, system };

/// `self` must be zeroed, and must not move afterwards.
pub fn init(self: *Heap, which: Which, mapping: *os.Mapping, file: os.File, shape: *const geometry.Geometry, seed: u64) void {
    const base = mapping.base;
    const head: *header.Header = @ptrCast(@alignCast(base));
    const layout = if (which == .data) shape.data else shape.system;
    self.layout = layout;
    self.tag = if (which == .data) 0 else system_bit;
    self.handle_end = @as(u64, layout.generation_mask - 1) << layout.generation_shift;
    self.generation_step = layout.index_mask + 1;
    self.pages = @ptrCast(@alignCast(base + layout.pages));
    self.data = base + layout.data;
    self.dense = base + layout.dense;
    self.sparse = base + layout.sparse;
    self.summaries = @ptrCast(@alignCast(base + layout.summaries));
    self.common = if (which == .data) &head.data else &head.system;
    self.pool_reserved = &head.pool_reserved;
    self.file = file;
    self.mapping = mapping;
    // The library's own blocks are exempt, so a full segment can still share and send.
    self.budget = if (which == .data) shape.budget else std.math.maxInt(u64);
    self.generation_seed = @intCast(seed & (layout.generation_mask >> 1));
    self.small_classes.init();
}

pub inline fn cacheOf(self: *Heap, bin: classes.Bin) *Cache {
    return &self.small_classes.by_bin[bin].cache;
}

pub fn setOwner(self: *Heap, owner: header.Owner, record: *Record) void {
    self.owner = owner;
    self.magazine = .{ .note = &record.taking };
    for (&self.own_bits, 0..) |*bits, role| bits.* = @bitCast(slots.Control{ .generation = 0, .role = @enumFromInt(role), .owner = owner });
}

/// The control word of a block whose only reference this attachment has.
pub inline fn own(self: *const Heap, role: slots.Role, generation: u64) slots.Control {
    return @bitCast(self.own_bits[@intFromEnum(role)] | generation);
}

pub fn frontier(self: *Heap) u32 {
    self.frontier_seen = @min(self.common.frontier.load(), self.layout.page_count);
    return @intCast(self.frontier_seen);
}

/// Removes the private pages that the fault guard mapped where a stale hint or handle led. Every path from a page's
/// word to its slots and payload calls this after reading the word. So any patch that is met later was made after that,
/// when the page had been given back and the block that was sought was already gone.
pub inline fn dropPatches(self: *const Heap) void {
    if (self.mapping.isPatched() and !os.isPlanted(.patch_not_dropped)) {
        @branchHint(.cold);
        _ = self.mapping.restore();
    }
}

pub inline fn generationOf(self: *const Heap, handle: u64) u64 {
    return (handle & ~system_bit) >> self.layout.generation_shift;
}

pub inline fn pageOf(self: *const Heap, handle: u64) u32 {
    return @intCast((handle & self.layout.index_mask) >> geometry.slot_bits);
}

/// Generations wrap and skip 0, which keeps every handle positive.
pub inline fn wrapGeneration(self: *const Heap, generation: u32) u27 {
    return @intCast(@max(1, generation & self.layout.generation_mask));
}

pub inline fn withGeneration(self: *const Heap, handle: u64, generation: u27) u64 {
    const index = handle & self.layout.index_mask;
    return self.tag | @as(u64, generation) << self.layout.generation_shift | index;
}

/// Finds the slot that a handle names. The block may or may not be alive.
pub inline fn locate(self: *Heap, handle: u64) ?Place {
    const page = self.pageOf(handle);
    if (page >= self.frontier_seen and page >= self.frontier()) return null;
    const span: Span = .{ .page = page, .word = self.pages[page].word.load() };
    const index: u32 = @intCast(handle & ((1 << geometry.slot_bits) - 1));
    if (!span.word.hasSlots() or index >= span.word.slot_count) return null;
    return .{ .heap = self, .handle = handle, .word = span.word, .slot = span.slot(self, index) };
}

/// The parts of a handle of the data heap, and the word of its page.
pub const Decoded = struct {
    handle: u64,
    generation: u64,
    /// The handle's page and slot bits.
    index: u64,
    word: PageWord,

    pub inline fn page(self: Decoded) u64 {
        return self.index >> geometry.slot_bits;
    }

    pub inline fn slot(self: Decoded) u64 {
        return self.index % (1 << geometry.slot_bits);
    }

    /// The handle of the slot's next block.
    pub inline fn successor(self: Decoded, heap: *const Heap) u64 {
        return self.handle + heap.generation_step;
    }
};

/// The first step of the fast paths, which fall back to `locate` if it returns null. They need not drop patches,
/// because a call starts with none and later uses them only for blocks that it holds.
pub inline fn decode(self: *const Heap, handle: u64) ?Decoded {
    const index = handle & self.layout.index_mask;
    if (handle >= self.handle_end or index >> geometry.slot_bits >= self.frontier_seen) return null;
    const word = self.pages[index >> geometry.slot_bits].word.load();
    return .{ .handle = handle, .generation = handle >> self.layout.generation_shift, .index = index, .word = word };
}

pub const Span = struct {
    page: u32,
    word: PageWord,

    pub inline fn slotCount(self: Span) u32 {
        return @min(self.word.slot_count, 1 << geometry.slot_bits);
    }

    pub inline fn slot(self: Span, heap: *const Heap, index: usize) *slots.Slot {
        heap.dropPatches();
        const area = if (self.word.dense)
            heap.dense + self.page * geometry.dense_size
        else
            heap.sparse + self.page * geometry.page_size;
        return @ptrCast(@alignCast(area + (index << if (self.word.wide) 5 else 4)));
    }

    pub inline fn handle(self: Span, heap: *const Heap, index: usize, generation: u27) u64 {
        const bounded: u27 = @intCast(generation & heap.layout.generation_mask);
        return heap.withGeneration(@as(u64, self.page) << geometry.slot_bits | index, bounded);
    }
};

/// A handle together with the slot it names.
pub const Place = struct {
    heap: *Heap,
    handle: u64,
    word: PageWord,
    slot: *slots.Slot,

    /// The control word, if the block that the handle names is alive.
    pub inline fn live(self: Place) ?slots.Control {
        const control = self.occupied() orelse return null;
        return if (self.slot.isKept(control)) null else control;
    }

    /// As `live`, but also for a slot that is kept in a magazine.
    pub inline fn occupied(self: Place) ?slots.Control {
        const control = self.slot.control.load();
        return if (self.names(control) and control.isLive()) control else null;
    }

    pub inline fn names(self: Place, control: slots.Control) bool {
        return control.generation == self.heap.generationOf(self.handle);
    }

    pub inline fn page(self: Place) u32 {
        return self.heap.pageOf(self.handle);
    }

    pub inline fn isSystem(self: Place) bool {
        return self.handle & system_bit != 0;
    }

    pub inline fn capacity(self: Place) u64 {
        return self.word.slotSize();
    }

    /// The block's offset from the start of the heap's payload.
    pub inline fn offset(self: Place) error{Corrupt}!u64 {
        const index = self.handle & ((1 << geometry.slot_bits) - 1);
        const start = self.page() * geometry.page_size + index * self.capacity();
        const inside = start + self.capacity() <= self.heap.layout.page_count * geometry.page_size;
        return if (inside and start % 16 == 0 and self.capacity() -% 1 < geometry.block_size_max) start else error.Corrupt;
    }

    /// Prefetches the slot for writing, and the start of the payload, because another core had them last.
    pub inline fn prefetch(self: Place) void {
        @prefetch(self.slot, .{ .rw = .write });
        const start = self.page() * geometry.page_size +% self.handle % (1 << geometry.slot_bits) *% self.capacity();
        @prefetch(@as(*allowzero u8, @ptrFromInt(@intFromPtr(self.heap.data) +% start)), .{});
    }

    pub inline fn size(self: Place) u64 {
        const stored = if (self.word.wide) self.slot.extra().size.load() else self.slot.detail.load().size;
        return @min(stored, self.capacity());
    }

    /// The payload of a system block, as a header of type `T`.
    pub inline fn as(self: Place, comptime T: type) error{Corrupt}!*T {
        const start = try self.offset();
        if (self.capacity() < @sizeOf(T) or start % @alignOf(T) != 0) return error.Corrupt;
        return @ptrCast(@alignCast(self.heap.data + start));
    }

    /// The `count` items that follow the header `T`.
    pub inline fn after(self: Place, comptime T: type, comptime Item: type, count: u64) error{Corrupt}![]Item {
        const head = try self.as(T);
        if (count > (self.capacity() - @sizeOf(T)) / @sizeOf(Item)) return error.Corrupt;
        return @as([*]Item, @ptrFromInt(@intFromPtr(head) + @sizeOf(T)))[0..count];
    }

    pub inline fn kind(self: Place) slots.Kind {
        return @enumFromInt(self.slot.detail.load().state);
    }

    pub fn setKind(self: Place, next: slots.Kind) void {
        while (true) {
            const seen = self.slot.detail.load();
            var detail = seen;
            detail.state = @intFromEnum(next);
            if (detail == seen or self.slot.detail.cas(seen, detail)) return;
        }
    }
};

/// Yields every span that exists throughout the walk. Others may or may not appear.
pub const SpanWalk = struct {
    heap: *Heap,
    page: u32 = 0,

    pub fn next(self: *SpanWalk) ?Span {
        const end = self.heap.frontier();
        while (self.page < end) : (self.page += 1) {
            const span: Span = .{ .page = self.page, .word = self.heap.pages[self.page].word.load() };
            if (!span.word.hasSlots()) continue;
            self.page += span.word.pageCount();
            return span;
        }
        return null;
    }
};

/// Yields every block that is alive throughout the walk. Others may or may not appear.
pub const BlockWalk = struct {
    spans: SpanWalk,
    span: Span = .{ .page = 0, .word = .{} },
    index: u32 = 0,
    /// If set, only this pool's spans are read.
    pool: ?u32 = null,
    /// Whether the slots that are kept in magazines count as blocks.
    includes_kept: bool = false,

    pub const Item = struct { place: Place, control: slots.Control };

    /// Starts at a `position` of an earlier walk, or at 0.
    pub fn init(heap: *Heap, start: u64) BlockWalk {
        const page: u32 = @intCast(@min(start >> geometry.slot_bits, heap.layout.page_count));
        var walk: BlockWalk = .{ .spans = .{ .heap = heap, .page = page } };
        walk.span = walk.spans.next() orelse return walk;
        if (walk.span.page == page) walk.index = @intCast(start & ((1 << geometry.slot_bits) - 1));
        return walk;
    }

    pub fn position(self: *const BlockWalk) u64 {
        return (@as(u64, self.span.page) << geometry.slot_bits) + self.index;
    }

    pub inline fn next(self: *BlockWalk) ?Item {
        const heap = self.spans.heap;
        while (true) {
            const is_wanted = self.pool == null or classes.poolOf(self.span.word.bin) == self.pool;
            while (is_wanted and self.index < self.span.slotCount()) {
                const index = self.index;
                self.index += 1;
                const control = self.span.slot(heap, index).control.load();
                if (!control.isLive()) continue;
                // The page may have been carved anew since its word was read, so look again.
                const place = heap.locate(self.span.handle(heap, index, control.generation)) orelse continue;
                return .{ .place = place, .control = (if (self.includes_kept) place.occupied() else place.live()) orelse continue };
            }
            self.span = self.spans.next() orelse return null;
            self.index = 0;
        }
    }
};
