//! The record kept for each page of a heap.

const std = @import("std");
const Shared = @import("../base/shared.zig").Shared;
const geometry = @import("geometry.zig");
const Owner = @import("header.zig").Owner;

/// What a page is used for. A span is a run of pages cut into equal slots; its first page
/// describes it. A span's life is free, claimed, busy, ready, busy, claimed, free.
pub const PageWord = packed struct(u64) {
    state: State = .free,
    /// Who alone may change a claimed or busy span.
    owner: Owner = 0,
    bin: u12 = 0,
    slot_count: u11 = 0,
    /// Tail: the first page of the run. Claimed, or `whole`: pages. Otherwise bytes in a slot.
    extent: u23 = 0,
    /// The span is one slot.
    whole: bool = false,
    /// Each slot is followed by an `Extra`.
    wide: bool = false,
    /// The slots are in the dense region.
    dense: bool = false,
    /// It belongs to a pool of items, which alone may dissolve it.
    kept: bool = false,
    reserved: u2 = 0,

    pub const State = enum(u3) {
        free,
        tail,
        /// The run has no valid slots. If the owner dies it is freed.
        claimed,
        /// Slots are being opened or retired. If the owner dies they are all opened.
        busy,
        ready,
        _,
    };

    pub inline fn hasSlots(self: PageWord) bool {
        return self.state == .ready or self.state == .busy;
    }

    pub inline fn slotSize(self: PageWord) u64 {
        return if (self.whole) @as(u64, self.extent) << geometry.page_shift else self.extent;
    }

    pub fn bytes(self: PageWord) u64 {
        return self.slotSize() * self.slot_count;
    }

    /// At least 1 even for a damaged word, so that every walk advances.
    pub fn pageCount(self: PageWord) u32 {
        const count = (self.bytes() + geometry.page_size - 1) >> geometry.page_shift;
        return @intCast(std.math.clamp(count, 1, 1 << 24));
    }

    pub fn slotAreaSize(self: PageWord) u64 {
        return @as(u64, self.slot_count) << if (self.wide) 5 else 4;
    }

    /// What its slots commit in the sparse region.
    pub fn sparseSize(self: PageWord) u64 {
        return if (self.dense) 0 else std.mem.alignForward(u64, self.slotAreaSize(), 4096);
    }

    pub fn with(self: PageWord, state: State, owner: Owner) PageWord {
        var next = self;
        next.state = state;
        next.owner = owner;
        return next;
    }
};

pub const Page = extern struct {
    word: Shared(PageWord),
    /// The generation that the next span here starts at; 0 if there never was one. Claimer only.
    generation_next: Shared(u32),
    /// The generation that the present span started at. Claimer only.
    generation_first: Shared(u32),
    /// The sum of the generations when a sweep last found the span empty. A hint.
    sweep_digest: Shared(u32),
    /// The span may have a free slot. A hint.
    vacant: Shared(u8),
    /// The page's payload is committed. Claimer only.
    committed: Shared(u8),
    /// Bytes committed in the page's part of the sparse region. Claimer only.
    sparse_committed: Shared(u16),

    comptime {
        std.debug.assert(@sizeOf(Page) == 24);
    }
};
