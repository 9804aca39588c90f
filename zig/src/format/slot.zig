//! The 16 bytes kept for each block, far from its payload.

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
    /// In a ring or a bundle; `owner` is the sender.
    queued,
    /// On its way into a table; `owner` is putting it there.
    pending,
    /// In a table, or an item that its pool owns.
    listed,
    /// A message whose receiver died, waiting for another.
    returned,
};

/// The truth about a block. One CAS on it allocates, frees or changes hands.
pub const Control = packed struct(u64) {
    generation: u27,
    /// Who last changed `count` and has not yet recorded that it did.
    stamp: Owner = 0,
    /// Links to the block. In a free slot, the bin, so that an old hint cannot take a slot of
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

    /// Nothing but the first reference remains.
    pub inline fn isSole(self: Control) bool {
        return self.count == 0 and self.stamp == 0;
    }
};

/// Changed by holders of the block, with CAS.
pub const Detail = packed struct(u64) {
    /// In the data heap the user's lifecycle state; in the system heap a `Kind`.
    state: u32 = 0,
    /// In a wide slot 0, or the mark of a whole item.
    size: u12 = 0,
    /// Rises with each change of `count`, so that a CAS of both words cannot mistake a later
    /// stamp for the one it saw.
    version: u20 = 0,
};

pub const narrow_size_max = std.math.maxInt(@FieldType(Detail, "size"));
pub const state_fresh = 1;

/// What a block of the system heap is. A block is blank until it is whole, and again before it
/// is freed, so recovery never reads a half-made one.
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

    /// Whether its target counts it.
    pub inline fn isLink(self: Kind) bool {
        return self == .link or self == .lease or self == .cached;
    }
};

pub const Slot = extern struct {
    control: Shared(Control) align(16),
    detail: Shared(Detail),

    /// Only for the slots of a wide span.
    pub inline fn extra(self: *Slot) *Extra {
        return @ptrFromInt(@intFromPtr(self) + @sizeOf(Slot));
    }
};

/// What a pool's buffer was acquired as.
pub const Label = packed struct(u32) {
    /// The slot's size less what the buffer counts for against `maxBytes`.
    slack: u24 = 0,
    /// A kind's number, or from `detached_min` on the mark of a detached buffer.
    kind: u8 = 0,

    pub const detached_min = 128;

    /// The mark has bits of the generation, so that the slot's next buffer is unmarked from its first instant.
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
    /// Read as a control word any size is a retired slot, so a late CAS meant for an earlier
    /// span at this address cannot hit it.
    size: Shared(u64),
    /// The pool's clock at the last release; for an item, what tells its layout. Written by the holder, as is the label.
    stamp: Shared(u32),
    label: Shared(Label),
};

comptime {
    std.debug.assert(@sizeOf(Slot) == 16 and @sizeOf(Extra) == 16);
    std.debug.assert(@bitOffsetOf(Control, "count") > 32);
}
