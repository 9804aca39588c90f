//! The slot: 16 bytes of bookkeeping for each block, kept far from its payload.

const std = @import("std");
const Shared = @import("../base/shared.zig").Shared;
const Owner = @import("header.zig").Owner;

/// Where a block's first reference is. Every further reference is a link: a block of the system
/// heap, with a role of its own, that `count` counts.
pub const Role = enum(u3) {
    /// Only links keep the block. With a count of 0 the slot is retired: there is no block.
    none,
    free,
    held,
    /// As held, but any attachment may free it.
    raw,
    /// The block is in a ring or a bundle, and `owner` is the sender.
    queued,
    /// The block is on its way into a table, and `owner` is putting it there.
    pending,
    /// The block is in a table, or is an item that its pool owns.
    listed,
    /// The block is a message whose receiver died or gave it back, and it waits for another.
    returned,
};

/// The control word, which alone decides whether a block exists and who has it. One CAS on it allocates the block,
/// frees it or hands it over.
pub const Control = packed struct(u64) {
    generation: u27,
    /// The attachment that last changed `count`, until it has recorded that it did.
    stamp: Owner = 0,
    /// The number of links to the block. A free slot has its bin here, so that a stale hint cannot take a slot of
    /// another size.
    count: u16 = 0,
    owner: Owner = 0,
    role: Role,

    pub inline fn free(generation: u27, bin: u12) Control {
        return .{ .generation = generation, .role = .free, .count = bin };
    }

    pub inline fn isRetired(self: Control) bool {
        return self.role == .none and self.count == 0;
    }

    pub inline fn isLive(self: Control) bool {
        return self.role != .free and !self.isRetired();
    }

    /// Whether the first reference is the only one, with no change of the count in progress.
    pub inline fn isSole(self: Control) bool {
        return self.count == 0 and self.stamp == 0;
    }
};

/// The slot's second word. Any holder of the block may change it, by CAS.
pub const Detail = packed struct(u64) {
    /// In the data heap this is the user's lifecycle state, and in the system heap a `Kind`.
    state: u32 = 0,
    /// The block's size. A wide slot has that in its `Extra`, and here 0 or the mark of a completed item.
    size: u12 = 0,
    /// Rises with each change of `count`, so that a CAS of both words cannot mistake a later
    /// stamp for the one it saw.
    version: u20 = 0,

    /// The mark of a slot that its owner keeps in a magazine. It fits one generation only, and has a size that no block
    /// of a narrow slot can have.
    pub inline fn kept(control: Control) Detail {
        return @bitCast(~@as(u64, @bitCast(control)));
    }

    /// The mark once a peer has asked for the slot.
    pub inline fn recalled(control: Control) Detail {
        return @bitCast(@as(u64, @bitCast(kept(control))) ^ recall_bit);
    }

    const recall_bit = 1 << @bitOffsetOf(Control, "stamp");
};

pub const narrow_size_max = std.math.maxInt(@FieldType(Detail, "size"));
pub const state_fresh = 1;

/// What a block of the system heap is. A block is blank until it is fully written, and again before it is freed, so
/// recovery never reads a half-made one.
pub const Kind = enum(u32) {
    blank,
    link,
    lease,
    bucket,
    channel,
    pool,
    lock,
    bundle,
    topic,
    array,
    cache,
    /// A cache's link to a value.
    cached,
    _,

    pub inline fn hasRing(self: Kind) bool {
        return self == .channel or self == .topic;
    }

    /// Whether the block is a link that its target's count includes.
    pub inline fn isLink(self: Kind) bool {
        return self == .link or self == .lease or self == .cached;
    }
};

pub const Slot = extern struct {
    control: Shared(Control) align(16),
    detail: Shared(Detail),

    /// Whether a slot with this control word is no block, but kept in its owner's magazine.
    pub inline fn isKept(self: *const Slot, control: Control) bool {
        if (control.role != .raw or !control.isSole()) return false;
        return @as(u64, @bitCast(self.detail.load())) | Detail.recall_bit == @as(u64, @bitCast(Detail.kept(control)));
    }

    /// Only the slots of a wide span have this.
    pub inline fn extra(self: *Slot) *Extra {
        return @ptrFromInt(@intFromPtr(self) + @sizeOf(Slot));
    }
};

/// What a pool's buffer was acquired as.
pub const Label = packed struct(u32) {
    /// The slot's size, less the bytes that the buffer counts for against `maxBytes`.
    slack: u24 = 0,
    /// The number of the buffer's kind. A value from `detached_min` up marks a detached buffer instead.
    kind: u8 = 0,

    pub const detached_min = 128;

    /// The label with the mark of a detached buffer. The mark includes bits of the generation, so the slot's next
    /// buffer is unmarked from its first instant.
    pub inline fn detached(self: Label, generation: u64) Label {
        return .{ .slack = self.slack, .kind = detached_min | @as(u8, @truncate(generation)) };
    }

    pub inline fn isDetached(self: Label, generation: u64) bool {
        return self == self.detached(generation);
    }
};

pub const slack_max = std.math.maxInt(@FieldType(Label, "slack"));

/// Follows the slot of a pool buffer, or of a block too large for `Detail.size`.
pub const Extra = extern struct {
    /// Any size, if read as a control word, looks like a retired slot. So a late CAS that was meant for an earlier span
    /// at this address cannot succeed here.
    size: Shared(u64),
    /// The pool's clock at the last release or, for an item, the number of its layout. Only the holder writes this and
    /// the label.
    stamp: Shared(u32),
    label: Shared(Label),
};

comptime {
    std.debug.assert(@sizeOf(Slot) == 16 and @sizeOf(Extra) == 16);
    std.debug.assert(@bitOffsetOf(Control, "count") > 32);
}
