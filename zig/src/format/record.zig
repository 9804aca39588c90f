//! The record kept for each attachment. Unless a field says otherwise, only that attachment writes it, or after its
//! death whoever holds its lock.

const std = @import("std");
const Shared = @import("../base/shared.zig").Shared;
const Journal = @import("../core/journal.zig").Journal;
const header = @import("header.zig");

/// What an attachment has added to a pool's use, less what it has taken off. The sum over all
/// attachments is the pool's use; one ledger alone can be negative, so the numbers wrap. A ledger
/// outlives its attachment and goes on under the next one with that number.
pub const Ledger = extern struct {
    /// The pool object that the other fields belong to.
    pool: Shared(u64) align(64),
    /// The number of buffers, plus 2^32 times the number of cache lines in their slots.
    counts: Shared(u64),
    /// The bytes that count against `maxBytes`.
    bytes: Shared(u64),
    hits: Shared(u64),
    misses: Shared(u64),
    clock: Shared(u32),
    /// How many drains this attachment has asked for.
    drain_count: Shared(u32),
    /// These rise by the buffers and, in a pool with a limit, the bytes that are taken off the ledger, just after they
    /// are. Only the difference between two readings matters. The first release does not write them.
    returned_buffers: Shared(u64),
    returned_bytes: Shared(u64),
};

pub const Record = extern struct {
    /// 1 from attach until everything the attachment held is gone.
    attached: Shared(u32),
    /// The process id in the attachment's own pid namespace. It is only for reports.
    pid: Shared(u32),
    /// When a peer last found this attachment dead and tried for its lock. It is a hint that anyone may write. Until
    /// then it is `inbox.poster_mark`, or 0 for an attachment of the first release.
    recovery_time: Shared(u64),
    /// The cache in which this attachment last claimed room, or 0.
    claimant_of: Shared(u64),
    /// The namespace that `pid` belongs to, or 0. The first release does not write it.
    pid_namespace: Shared(u32),
    /// Odd while a sleeper wants to be woken. Anyone may wake the sleeper, by adding 1 and then signalling it.
    futex_word: Shared(u32) align(64),
    /// While the sleeper is an event loop, the name of the socket that wakes it directly. Otherwise 0.
    wake_socket: Shared(u64),
    reserved: [4]u64,
    /// While the inbox is open, the block that lists the attachment's wait keys. Otherwise 0.
    inbox_table: Shared(u64),
    /// A bit for each part of the inbox in which a bit may be set. Wakers set them.
    inbox_summary: Shared(u64),
    journal: Journal align(128),
    /// The handle of the slot that the attachment is taking from its magazine, or took last. The first release does not
    /// write it.
    taking: Shared(u64) align(64),
    ledgers: [header.pool_count_max]Ledger align(256),

    comptime {
        std.debug.assert(@sizeOf(Ledger) == 64 and @sizeOf(Record) == 4096);
        std.debug.assert(@offsetOf(Record, "inbox_table") == 112 and @offsetOf(Record, "journal") == 128);
        std.debug.assert(@offsetOf(Record, "taking") == 192 and @offsetOf(Record, "ledgers") == 256);
    }
};
