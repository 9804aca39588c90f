//! How much of a pool is in use. Each attachment writes only its own ledger, so counting costs no
//! contended write, and a death can leave only that one ledger to repair.

const Attachment = @import("../Attachment.zig");
const header = @import("../format/header.zig");
const Ledger = @import("../format/record.zig").Ledger;
const Record = @import("../format/record.zig").Record;
const Journal = @import("../journal.zig").Journal;
const Mark = @import("../journal.zig").Mark;
const reference = @import("../reference.zig");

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

/// This attachment's ledger for a pool, reset if it was last used for an earlier pool there.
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

pub const Total = struct {
    buffers: u64 = 0,
    bytes: u64 = 0,
    /// Of the buffers' slots, in whole cache lines.
    capacity: u64 = 0,
    hits: u64 = 0,
    misses: u64 = 0,
    draining: bool = false,
};

/// The sum of all ledgers. A buffer that comes and goes during the sum can be seen going but not
/// coming. That is safe if its acquirer checked the limit, counting the caller's charge; one that
/// died first did not, so a recovery starts the sum again.
pub fn total(self: *const Attachment, pool: u32) Total {
    while (true) {
        const recoveries = self.header.recovery_count.load();
        const sum = add(self, pool);
        if (self.header.recovery_count.load() == recoveries) return sum;
    }
}

fn add(self: *const Attachment, pool: u32) Total {
    const owner = self.header.pool_owners[pool].load();
    var sum: Total = .{};
    var amount: Amount = .{};
    for (self.recordsUsed()) |*record| {
        const ledger = &record.ledgers[pool];
        if (ledger.pool.load() != owner) continue;
        amount = amount.plus(.of(ledger));
        sum.hits +%= ledger.hits.load();
        sum.misses +%= ledger.misses.load();
        sum.draining = sum.draining or ledger.drain_count.load() != 0;
    }
    // A segment has room for no more than 2^30 of either count. A negative sum is one that missed an arrival.
    const counts: i64 = @bitCast(amount.counts);
    const buffers: i32 = @truncate(counts);
    sum.buffers = @max(0, buffers);
    sum.capacity = @as(u64, @max(0, (counts -% buffers) >> 32)) * line_size;
    sum.bytes = @max(0, @as(i64, @bitCast(amount.bytes)));
    return sum;
}

/// Notes that a buffer is being taken or returned. `without` is the ledger without that buffer.
pub inline fn begin(journal: *Journal, pool: u64, handle: u64, without: Amount) Mark {
    return journal.begin(.account, handle, pool, .{ without.counts, without.bytes });
}

/// Makes an attachment's ledger count the buffer in its journal exactly if it holds it. It may have died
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
    amount.writeFenced(&self.records[number].ledgers[pool]);
}

/// Lifts the drains that a departed attachment asked for.
pub fn forgetDrains(record: *Record) void {
    for (&record.ledgers) |*ledger| {
        if (ledger.drain_count.load() != 0) ledger.drain_count.storeFenced(0);
    }
}
