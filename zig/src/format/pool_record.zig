//! The record kept for each buffer pool. It is at a fixed place and never given back, so whoever
//! releases a buffer may read it without having opened the pool.

const std = @import("std");
const Shared = @import("../base/shared.zig").Shared;
const header = @import("header.zig");

pub const class_count_max = 63;
pub const kind_count_max = 64;

/// As a limit: none.
pub const unlimited = std.math.maxInt(u64);

/// Written once, before the pool has a name.
pub const Settings = extern struct {
    bytes_max: u64,
    buffers_max: u64,
    idle_bytes_max: u64,
    trim_interval: u64,
    zero: u16,
    pin: u16,
    /// Its buffers are typed items.
    items: u32 = 0,
    class_count: u64,
    /// Ascending.
    sizes: [class_count_max]u64,
};

/// A cell is taken by a CAS on `hash`. Everyone who wants that hash then writes the same bytes, so
/// nobody has to wait for the first.
pub const KindName = extern struct {
    hash: Shared(u64),
    length: Shared(u64),
    bytes: [header.name_length_max]u8,
};

/// Bits of `PoolRecord.gate`. They are only ever set.
pub const gate_counted = 1;
pub const gate_removed = 2;

/// See `pool/detaching.zig`. Anyone changes these, atomically. A new pool takes them as it finds them.
pub const DetachedTally = extern struct {
    /// Rises after each change of the two below. 0 if no buffer was ever detached.
    version: Shared(u64),
    buffers: Shared(u64),
    bytes: Shared(u64),
    /// Rises when a change may have been missed.
    doubts: Shared(u32),
};

pub const PoolRecord = extern struct {
    /// Nonzero sends acquirers the long way, past the sum of the ledgers.
    gate: Shared(u64),
    /// As in the settings, but 0 once the pool is removed.
    idle_bytes_max: Shared(u64),
    settings: Settings,
    /// The pool's object, if buffers above the largest class are freed on release. It is no flag, because
    /// the first release leaves it as it is when it gives the record to another pool.
    oversize_freed_by: Shared(u64),
    /// Orders releases, roughly, across attachments. A hint.
    clock: Shared(u32) align(64),
    detached: DetachedTally,
    /// Kind `n` is at `n - 1`; kind 0 is none.
    kinds: [kind_count_max]KindName align(64),

    comptime {
        std.debug.assert(@sizeOf(PoolRecord) == 14464);
        std.debug.assert(@offsetOf(PoolRecord, "clock") == 576 and @offsetOf(PoolRecord, "kinds") == 640);
    }
};
