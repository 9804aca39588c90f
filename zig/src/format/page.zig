//! The record kept for each page of a heap.

const std = @import("std");
const Shared = @import("../base/shared.zig").Shared;
const geometry = @import("geometry.zig");
const Owner = @import("header.zig").Owner;

/// What a page is used for. A span is a run of pages cut into equal slots, and its first page describes it. That page
/// goes from free through claimed and busy to ready, and back the same way.
pub const PageWord = packed struct(u64) {
    state: State = .free,
    /// The only attachment that may change a claimed or busy span.
    owner: Owner = 0,
    bin: u12 = 0,
    slot_count: u11 = 0,
    /// For a tail, the first page of its run. For a claimed or `whole` span, the number of pages. Otherwise the size of
    /// a slot in bytes.
    extent: u23 = 0,
    /// The span is one slot.
    whole: bool = false,
    /// Each slot is followed by an `Extra`.
    wide: bool = false,
    /// The slots are in the dense region.
    dense: bool = false,
    /// The span belongs to a pool of items, and only that pool may dissolve it.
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

    /// The result is at least 1 even for a damaged word, so that every walk advances.
    pub fn pageCount(self: PageWord) u32 {
        const count = (self.bytes() + geometry.page_size - 1) >> geometry.page_shift;
        return @intCast(std.math.clamp(count, 1, 1 << 24));
    }

    pub fn slotAreaSize(self: PageWord) u64 {
        return @as(u64, self.slot_count) << if (self.wide) 5 else 4;
    }

    /// The memory that the span's slots commit in the sparse region.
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
    /// The generation that the next span here starts at, or 0 if there has never been one. Only the attachment that has
    /// claimed the page writes it.
    generation_next: Shared(u32),
    /// The generation that the present span started at. Only the claimer writes it.
    generation_first: Shared(u32),
    /// The sum of the generations when a sweep last found the span empty. It is a hint.
    sweep_digest: Shared(u32),
    /// A hint that the span may have a free slot.
    vacant: Shared(u8),
    /// Whether the page's payload is committed. Only the claimer writes it.
    committed: Shared(u8),
    /// The bytes committed in the page's part of the sparse region. Only the claimer writes it.
    sparse_committed: Shared(u16),

    comptime {
        std.debug.assert(@sizeOf(Page) == 24);
    }
};
