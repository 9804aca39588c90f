//! The record kept for each attachment. Only that attachment writes it, or whoever holds its lock
//! after its death, except where a field says otherwise.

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
    /// Buffers, plus 2^32 times the cache lines in their slots.
    counts: Shared(u64),
    /// As counted against `maxBytes`.
    bytes: Shared(u64),
    hits: Shared(u64),
    misses: Shared(u64),
    clock: Shared(u32),
    /// How many drains this attachment has asked for.
    drain_count: Shared(u32),
    /// Rise by what is taken off the buffers and, in a pool with a limit, the bytes, just after it is.
    /// Only their change matters. The first release leaves them alone.
    returned_buffers: Shared(u64),
    returned_bytes: Shared(u64),
};

pub const Record = extern struct {
    /// 1 from attach until everything the attachment held is gone.
    attached: Shared(u32),
    /// For people only: as seen in the attachment's own pid namespace.
    pid: Shared(u32),
    /// When a peer last found this attachment dead and went for its lock. A hint that anyone writes.
    /// Until then `inbox.poster_mark`, or for the first release 0.
    recovery_time: Shared(u64),
    /// The cache in which this attachment last claimed room, or 0.
    claimant_of: Shared(u64),
    /// The namespace that `pid` is of, or 0. The first release does not write it.
    pid_namespace: Shared(u32),
    /// The futex word: odd while a sleeper wants to be woken. Anyone rings it by adding 1.
    futex_word: Shared(u32) align(64),
    /// While the sleeper is an event loop, the name at which it can be woken directly; or 0.
    wake_socket: Shared(u64),
    reserved: [4]u64,
    /// While the inbox is open, the block that lists the wait keys waited for; or 0.
    inbox_table: Shared(u64),
    /// A bit for each part of the inbox in which a bit may be set. Wakers set them.
    inbox_summary: Shared(u64),
    journal: Journal align(128),
    ledgers: [header.pool_count_max]Ledger align(256),

    comptime {
        std.debug.assert(@sizeOf(Ledger) == 64 and @sizeOf(Record) == 4096);
        std.debug.assert(@offsetOf(Record, "inbox_table") == 112 and @offsetOf(Record, "journal") == 128);
    }
};
