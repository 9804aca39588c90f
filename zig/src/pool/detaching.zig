//! Detached buffers, which no longer count against their pool's limits.
//!
//! A detached buffer stays in its span and in the ledgers, with a mark in its label. So one CAS detaches it, and the
//! first release, which knows nothing of marks, frees, recovers and verifies it as any other. An acquirer that finds
//! the ledgers over a limit takes the marked buffers off their sum.
//!
//! Counting the marks for each request would cost time in proportion to their number, so the pool's record has a tally.
//! The tally goes wrong if an attachment dies while changing it, or if the first release frees a marked buffer. Each
//! acquirer therefore counts the marks once, and follows the tally only while neither can have happened.

const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Tally = @import("../format/pool_record.zig").DetachedTally;
const slots = @import("../format/slot.zig");
const classes = @import("../heap/classes.zig");
const Heap = @import("../heap/Heap.zig");
const inbox = @import("../waking/inbox.zig");
const os = @import("../os/os.zig");
const wake = @import("../waking/wake.zig");
const ledgers = @import("ledgers.zig");
const Pool = @import("Pool.zig");
const usage = @import("usage.zig");

/// Detached buffers, and what they count for in the ledgers.
pub const Share = struct { buffers: u64 = 0, bytes: u64 = 0 };

/// Detaches a buffer that the caller has a reference to. Fails with `BadArgument` if it is not a buffer of this pool.
/// Detaching twice does nothing.
pub fn detach(pool: *Pool, attachment: *Attachment, handle: u64) Error!void {
    const place = attachment.locateLive(handle) orelse return error.StaleHandle;
    if (place.isSystem() or classes.poolOf(place.word.bin) != pool.number or !place.word.wide or place.word.kept) return error.BadArgument;
    const tally = &pool.record.detached;
    const label = &place.slot.extra().label;
    const generation = attachment.data.generationOf(handle);
    const seen = label.load();
    if (seen.isDetached(generation)) return;
    const mark = wake.owe(attachment, Pool.waitKey(pool.number));
    defer attachment.record.journal.end(mark);
    // Raise the version first, because nobody looks for marks while it is 0.
    _ = tally.version.modify(.Add, 1);
    if (!label.cas(seen, seen.detached(generation))) return;
    change(tally, .Add, place.capacity() -| seen.slack);
    wake.notify(attachment, Pool.waitKey(pool.number));
}

fn change(tally: *Tally, comptime operation: @EnumLiteral(), bytes: u64) void {
    _ = tally.buffers.modify(operation, 1);
    _ = tally.bytes.modify(operation, bytes);
    _ = tally.version.modify(.Add, 1);
}

/// Takes a buffer off the tally if it was detached. It has just been freed, by setting its control word to `free`, and
/// is still in the ledger. `label` was read before it was freed.
pub noinline fn noteReturn(tally: *Tally, slot: *slots.Slot, held: slots.Control, free: slots.Control, label: slots.Label, charge: u64) void {
    if (label.isDetached(held.generation)) return change(tally, .Sub, charge);
    if (os.isPlanted(.late_detach_overlooked)) return;
    // A peer may have retained, detached and released the buffer since the label was read.
    if (slot.extra().label.load().isDetached(held.generation)) return change(tally, .Sub, charge);
    // If the slot has been taken again, its label is overwritten and nobody can tell whether it was marked.
    if (slot.control.load() != free) _ = tally.doubts.modify(.Add, 1);
}

/// What an attachment knows of the tally. All zeros means that it knows nothing.
pub const Knowledge = struct {
    is_valid: bool,
    epoch: Epoch,
    /// What must be added to the tally, with wrapping, to give the true count of marks.
    correction: Share,

    /// The detached buffers, never overestimated. Call it after reading the ledgers, because a freed buffer leaves the
    /// tally before it leaves them.
    pub fn share(self: *Knowledge, attachment: *Attachment, pool: u32) Share {
        const tally = &attachment.pool_records[pool].detached;
        const version = tally.version.load();
        if (version == 0) return .{};
        const told: Share = .{ .buffers = tally.buffers.load(), .bytes = tally.bytes.load() };
        const epoch: ?Epoch = .of(attachment, tally);
        if (self.is_valid and epoch == self.epoch) {
            return .{ .buffers = positive(told.buffers +% self.correction.buffers), .bytes = positive(told.bytes +% self.correction.bytes) };
        }
        const found = usage.census(attachment, pool).detached;
        self.is_valid = epoch != null and isQuiet(attachment, pool) and tally.version.load() == version;
        if (self.is_valid) self.epoch = epoch.?;
        self.correction = .{ .buffers = found.buffers -% told.buffers, .bytes = found.bytes -% told.bytes };
        return found;
    }
};

/// Clamps a negative count to 0. A buffer is freed before it was counted only if the peer that marked it has died, but
/// a damaged tally must not lift the limit by wrapping.
fn positive(value: u64) u64 {
    return @max(0, @as(i64, @bitCast(value)));
}

/// While this stays the same, the tally changes exactly as the marks do.
const Epoch = packed struct(u64) {
    departures: u32,
    doubts: u32,

    /// Null while a process of the first release is attached, or a dead one is being recovered.
    fn of(attachment: *Attachment, tally: *Tally) ?Epoch {
        for (attachment.recordsUsed()) |*record| {
            const is_foreign = record.attached.load() != 0 and record.recovery_time.load() != inbox.poster_mark;
            if (is_foreign and !os.isPlanted(.tally_trusted)) return null;
        }
        return .{ .departures = attachment.header.departure_count.load(), .doubts = tally.doubts.load() };
    }
};

/// Whether nobody is between changing a mark and changing the tally.
fn isQuiet(attachment: *Attachment, pool: u32) bool {
    for (attachment.recordsUsed()) |*record| {
        const note = record.journal.current() orelse continue;
        if (note.operation == .account and note.object == pool) return false;
        if (note.operation == .notify and wake.owedKey(note.subject) == Pool.waitKey(pool)) return false;
    }
    return true;
}

/// The buffers in use that are still the pool's, for drains and reports. During a drain it is never too low.
pub fn inUse(attachment: *Attachment, pool: u32) ledgers.Use {
    var sum = ledgers.total(attachment, pool);
    if (sum.buffers == 0 or attachment.pool_records[pool].detached.version.load() == 0) return sum;
    const found = usage.census(attachment, pool);
    sum.buffers = found.buffers - found.detached.buffers;
    sum.bytes = found.bytes -| found.detached.bytes;
    return sum;
}
