//! The record kept for each buffer pool. It is at a fixed place and never given back, so whoever
//! releases a buffer may read it without having opened the pool.

const std = @import("std");
const Shared = @import("../base/shared.zig").Shared;
const header = @import("header.zig");

pub const class_count_max = 63;
pub const kind_count_max = 64;

/// The value of a limit that is not set.
pub const unlimited = std.math.maxInt(u64);

/// Written once, before the pool has a name.
pub const Settings = extern struct {
    bytes_max: u64,
    buffers_max: u64,
    idle_bytes_max: u64,
    trim_interval: u64,
    zero: u16,
    pin: u16,
    /// Nonzero if the pool's buffers are typed items.
    items: u32 = 0,
    class_count: u64,
    /// The sizes of the classes, in ascending order.
    sizes: [class_count_max]u64,
};

/// The name of a kind of buffer. A CAS on `hash` takes the cell. Everyone who wants that hash then writes the same
/// bytes, so nobody has to wait for the first to finish.
pub const KindName = extern struct {
    hash: Shared(u64),
    length: Shared(u64),
    bytes: [header.name_length_max]u8,
};

/// Bits of `PoolRecord.gate`. They are only ever set.
pub const gate_counted = 1;
pub const gate_removed = 2;

/// The count of a pool's detached buffers; see `pool/detaching.zig`. Anyone may change it, atomically. A new pool does
/// not reset what an earlier one left here.
pub const DetachedTally = extern struct {
    /// Rises after each change of `buffers` and `bytes`. It is 0 if no buffer has ever been detached.
    version: Shared(u64),
    buffers: Shared(u64),
    bytes: Shared(u64),
    /// Rises when a change may have been missed.
    doubts: Shared(u32),
};

pub const PoolRecord = extern struct {
    /// While this is not 0, acquirers take the slow path, which adds up the ledgers.
    gate: Shared(u64),
    /// As in the settings, but 0 once the pool is removed.
    idle_bytes_max: Shared(u64),
    settings: Settings,
    /// The pool's object, if buffers above the largest class are freed on release. A flag would not do, because the
    /// first release leaves this word unchanged when it gives the record to another pool.
    oversize_freed_by: Shared(u64),
    /// A counter that puts the releases of all attachments roughly in order. It is a hint.
    clock: Shared(u32) align(64),
    detached: DetachedTally,
    /// Kind `n` is at index `n - 1`, because kind 0 means none.
    kinds: [kind_count_max]KindName align(64),

    comptime {
        std.debug.assert(@sizeOf(PoolRecord) == 14464);
        std.debug.assert(@offsetOf(PoolRecord, "clock") == 576 and @offsetOf(PoolRecord, "kinds") == 640);
    }
};
