//! Counts how much of a pool is in use. Each attachment writes only its own ledger, so counting costs no contended
//! write, and a death can leave only that one ledger to repair.
//!
//! A sum reads one ledger after another, so it need not have been true at any instant. It is safe for granting a
//! request; see `add`. It is not safe for refusing one, because it can count a buffer before its return and also
//! another that was taken after. So a refusal first subtracts all that was returned during the sum, which leaves a
//! lower bound.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const header = @import("../format/header.zig");
const Ledger = @import("../format/record.zig").Ledger;
const Record = @import("../format/record.zig").Record;
const Slot = @import("../format/slot.zig").Slot;
const Journal = @import("../core/journal.zig").Journal;
const Mark = @import("../core/journal.zig").Mark;
const os = @import("../os/os.zig");
const reference = @import("../core/reference.zig");
const Roster = @import("../core/Roster.zig");
const Shared = @import("../base/shared.zig").Shared;

const line_size = 64;

/// What a ledger holds, or what one buffer adds to it.
pub const Amount = struct {
    counts: u64 = 0,
    bytes: u64 = 0,

    pub inline fn ofBuffer(capacity: u64, charge: u64) Amount {
        return .{ .counts = (capacity / line_size) << 32 | 1, .bytes = charge };
    }

    pub inline fn of(ledger: *const Ledger) Amount {
        return .{ .counts = ledger.counts.load(), .bytes = ledger.bytes.load() };
    }

    pub inline fn plus(self: Amount, other: Amount) Amount {
        return .{ .counts = self.counts +% other.counts, .bytes = self.bytes +% other.bytes };
    }

    pub inline fn minus(self: Amount, other: Amount) Amount {
        return .{ .counts = self.counts -% other.counts, .bytes = self.bytes -% other.bytes };
    }

    pub inline fn write(self: Amount, ledger: *Ledger) void {
        ledger.bytes.store(self.bytes);
        ledger.counts.store(self.counts);
    }

    /// As `write`, and visible before any later load.
    pub inline fn writeFenced(self: Amount, ledger: *Ledger) void {
        ledger.bytes.store(self.bytes);
        ledger.counts.storeFenced(self.counts);
    }
};

/// This attachment's ledger for a pool. It is reset if it was last used for an earlier pool with the same number.
pub inline fn own(self: *Attachment, pool: u32) *Ledger {
    const ledger = &self.record.ledgers[pool];
    const owner = self.header.pool_owners[pool].load();
    if (ledger.pool.load() != owner) reset(ledger, owner);
    return ledger;
}

noinline fn reset(ledger: *Ledger, owner: u64) void {
    Amount.write(.{}, ledger);
    ledger.hits.store(0);
    ledger.misses.store(0);
    ledger.drain_count.store(0);
    ledger.pool.store(owner);
}

/// Adds to a counter that only this attachment writes.
pub inline fn raise(counter: *Shared(u64), by: u64) void {
    counter.store(counter.load() +% by);
}

pub const Use = struct {
    buffers: u64,
    bytes: u64,
    /// The total size of the buffers' slots, rounded down to cache lines.
    capacity: u64,
    draining: bool = false,

    /// A segment has room for no more than 2^30 of either count, so both fit as signed numbers. A negative sum counted
    /// a return but missed the acquisition, and is taken as 0.
    inline fn of(amount: Amount) Use {
        const counts: i64 = @bitCast(amount.counts);
        const buffers: i32 = @truncate(counts);
        return .{
            .buffers = @max(0, buffers),
            .bytes = @max(0, @as(i64, @bitCast(amount.bytes))),
            .capacity = @as(u64, @max(0, (counts -% buffers) >> 32)) * line_size,
        };
    }
};

/// A sum, and what was returned while it was made. If nothing was, its count of buffers was true at some instant.
pub const Reading = struct {
    sum: Use,
    returned: Returned,

    pub fn buffersAtLeast(self: Reading) u64 {
        return self.sum.buffers -| self.returned.buffers;
    }

    pub fn bytesAtLeast(self: Reading) u64 {
        return self.sum.bytes -| self.returned.bytes;
    }
};

const Returned = struct { buffers: u64 = 0, bytes: u64 = 0 };

/// The ledgers of one pool.
pub const Ledgers = struct {
    attachment: *const Attachment,
    pool: u32,
    owner: u64,
    /// Without a roster, every ledger is read.
    roster: ?*Roster = null,
    owner_slot: *Slot = undefined,

    pub fn of(attachment: *const Attachment, pool: u32) Ledgers {
        return .{ .attachment = attachment, .pool = pool, .owner = attachment.header.pool_owners[pool].load() };
    }

    /// An attachment's ledger, or null if it was last used for an earlier pool.
    inline fn at(self: Ledgers, number: Roster.Number) ?*Ledger {
        const ledger = &self.attachment.records[number].ledgers[self.pool];
        return if (ledger.pool.load() == self.owner) ledger else null;
    }

    pub fn wordsOf(self: Ledgers, number: Roster.Number) [2]u64 {
        const amount: Amount = .of(self.at(number) orelse return .{ 0, 0 });
        return .{ amount.counts, amount.bytes };
    }

    inline fn scope(self: Ledgers) Roster.Scope {
        return if (self.roster) |roster| roster.scope(self.attachment, self.owner, self.owner_slot, self) else Roster.everyone(self.attachment);
    }

    /// Adds up the ledgers. If a buffer is taken and returned during the sum, the return can be counted without the
    /// acquisition. That is safe if its acquirer checked the limit, counting the caller's charge. An acquirer that died
    /// first did not, so the sum starts again after any recovery.
    pub inline fn add(self: Ledgers) Use {
        while (true) {
            const recoveries = self.attachment.header.recovery_count.load();
            const sum = self.addUp(self.scope());
            if (self.attachment.header.recovery_count.load() == recoveries) return sum;
        }
    }

    inline fn addUp(self: Ledgers, within: Roster.Scope) Use {
        var amount: Amount = .{ .counts = within.rest[0], .bytes = within.rest[1] };
        var draining = false;
        for (within.numbers) |number| {
            const ledger = self.at(number) orelse continue;
            amount = amount.plus(.of(ledger));
            draining = draining or ledger.drain_count.load() != 0;
        }
        var sum: Use = .of(amount);
        sum.draining = draining;
        return sum;
    }

    /// As `add`, and also measures what was returned meanwhile.
    pub fn read(self: Ledgers) Reading {
        while (true) {
            const recoveries = self.attachment.header.recovery_count.load();
            const within = self.scope();
            const before = self.returns(within);
            const sum = self.addUp(within);
            const after = if (os.isPlanted(.returns_overlooked)) before else self.returns(within);
            const is_whole = if (self.roster) |roster| roster.isCurrent(self.owner, self.owner_slot) else within.numbers.len == self.attachment.numberLast();
            if (!is_whole or self.attachment.header.recovery_count.load() != recoveries) continue;
            return .{ .sum = sum, .returned = .{ .buffers = after.buffers -% before.buffers, .bytes = after.bytes -% before.bytes } };
        }
    }

    fn returns(self: Ledgers, within: Roster.Scope) Returned {
        var sum: Returned = .{};
        for (within.numbers) |number| {
            const ledger = &self.attachment.records[number].ledgers[self.pool];
            sum.buffers +%= ledger.returned_buffers.load();
            sum.bytes +%= ledger.returned_bytes.load();
        }
        return sum;
    }
};

/// The sum of every ledger, for reports and drains. Peers may never pause, so after 64 tries it returns the sum that
/// the fewest returns disturbed. During a drain nothing is acquired, so no sum is too low.
pub fn total(self: *const Attachment, pool: u32) Use {
    var best: Reading = .{ .sum = undefined, .returned = .{ .buffers = std.math.maxInt(u64) } };
    for (0..64) |_| {
        const reading = Ledgers.of(self, pool).read();
        if (reading.returned.buffers <= best.returned.buffers) best = reading;
        if (best.returned.buffers == 0) break;
    }
    return best.sum;
}

pub const Counts = struct { hits: u64 = 0, misses: u64 = 0 };

pub fn acquisitions(self: *const Attachment, pool: u32) Counts {
    const all: Ledgers = .of(self, pool);
    var sum: Counts = .{};
    for (all.scope().numbers) |number| {
        const ledger = all.at(number) orelse continue;
        sum.hits +%= ledger.hits.load();
        sum.misses +%= ledger.misses.load();
    }
    return sum;
}

/// Notes that a buffer is being taken or returned. `without` is the ledger without that buffer.
pub inline fn begin(journal: *Journal, pool: u64, handle: u64, without: Amount) Mark {
    return journal.begin(.account, handle, pool, .{ without.counts, without.bytes });
}

/// Makes an attachment's ledger count the buffer in its journal if and only if it holds that buffer. It may have died
/// before it wrote the buffer's slack, but the release will take off whatever is counted here.
pub fn settle(self: *Attachment, number: header.Owner, journal: *Journal) void {
    const pool = journal.object.load();
    if (pool >= header.pool_count_max) return;
    var amount: Amount = .{ .counts = journal.values[0].load(), .bytes = journal.values[1].load() };
    if (self.locate(journal.subject.load())) |place| {
        const holder: reference.Holder = .{ .role = .held, .owner = number };
        const control = place.live();
        if (place.word.wide and control != null and holder.matches(control.?)) {
            amount = amount.plus(.ofBuffer(place.capacity(), place.capacity() -% place.slot.extra().label.load().slack));
        }
    }
    const ledger = &self.records[number].ledgers[pool];
    const taken_off: Use = .of(Amount.of(ledger).minus(amount));
    amount.writeFenced(ledger);
    raise(&ledger.returned_buffers, taken_off.buffers);
    raise(&ledger.returned_bytes, taken_off.bytes);
}

/// Lifts the drains that a departed attachment asked for.
pub fn forgetDrains(record: *Record) void {
    for (&record.ledgers) |*ledger| {
        if (ledger.drain_count.load() != 0) ledger.drain_count.storeFenced(0);
    }
}
