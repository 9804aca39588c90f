//! Counts the entries and bytes that a cache holds.
//!
//! Each attachment counts what it adds and removes in a ledger of its own, and claims room there before it adds. As in
//! a pool, a plain sum of the ledgers can only be too high, so it is safe for admitting a write. The decision to evict
//! uses a lower bound instead.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Owner = @import("../format/header.zig").Owner;
const os = @import("../os/os.zig");
const raise = @import("../pool/ledgers.zig").raise;
const Roster = @import("../core/Roster.zig");
const shared = @import("../base/shared.zig");
const wake = @import("../waking/wake.zig");
const Cache = @import("Cache.zig");

const Shared = shared.Shared;

pub const unit_size = 16;

/// An amount has the number of entries in its high bits and their units in the low, so one wrapping sum counts both.
const count_shift = 34;

/// One attachment's share of the totals. Only that attachment or its recoverer writes it. It outlives the attachment,
/// and is negative if that removed more than it added.
pub const Ledger = extern struct {
    balance: Balance align(64),
    /// Rises by the units that are taken off the balance, just after they are. Only the difference between two readings
    /// matters. The first release does not write it.
    released: Shared(u64),
    /// The statistics have a cache line of their own, because every writer reads the line of the balance.
    hits: Shared(u64) align(64),
    misses: Shared(u64),
    evictions: Shared(u64),

    /// Sets the amount and drops the claim in one step, so that no sum counts both.
    pub inline fn settle(self: *Ledger, amount: u64) void {
        const before = self.balance.amount.load();
        const claimed = self.balance.claim.load();
        // The CAS is also a fence: if two writers have passed over each other's claims, one of them sees the other's
        // entry.
        if (claimed == 0) self.balance.amount.store(amount) else _ = shared.casPair(&self.balance, .{ before, claimed }, .{ amount, @as(u64, 0) });
        raise(&self.released, Total.of(before -% amount +% claimed, 0).units);
    }

    /// Sets the amount after a removal. The claim stays, because the removal may have been made to find room for it.
    pub inline fn lower(self: *Ledger, amount: u64) void {
        const before = self.balance.amount.load();
        self.balance.amount.store(amount);
        raise(&self.released, Total.of(before -% amount, 0).units);
    }
};

const Balance = extern struct {
    amount: Shared(u64) align(16),
    /// Units that a write in progress is about to add.
    claim: Shared(u64),
};

pub inline fn unitsOf(entry: *Cache.Entry) u64 {
    return @as(u64, entry.charge.load()) + 1;
}

pub inline fn amountOf(entry: *Cache.Entry) u64 {
    return (1 << count_shift) + unitsOf(entry);
}

pub const Total = struct {
    entries: u64,
    units: u64,
    claimed: u64,

    /// A sum that counted an entry's removal but missed its addition can be negative, and is then taken as 0.
    inline fn of(amount: u64, claimed: u64) Total {
        const units: i34 = @truncate(@as(i64, @bitCast(amount)));
        const entries = @as(i64, @bitCast(amount)) -% units >> count_shift;
        return .{ .entries = @intCast(@max(0, entries)), .units = @intCast(@max(0, units)), .claimed = claimed };
    }
};

const Words = struct {
    root: *Cache.Root,

    pub fn wordsOf(self: Words, number: Roster.Number) [2]u64 {
        return .{ self.root.ledgers[number].balance.amount.load(), 0 };
    }
};

inline fn rosterOf(cache: Cache, attachment: *Attachment) *Roster {
    return &attachment.cache_rosters[wake.keyOf(cache.handle) % attachment.cache_rosters.len];
}

inline fn scopeOf(cache: Cache, attachment: *Attachment) Roster.Scope {
    return rosterOf(cache, attachment).scope(attachment, cache.handle, cache.slot, Words{ .root = cache.root });
}

/// Adds up the ledgers. The sum includes every write that claimed its room before the call, and can be too high.
pub fn total(cache: Cache, attachment: *Attachment) Total {
    const scope = scopeOf(cache, attachment);
    var amount = scope.rest[0];
    var claimed: u64 = 0;
    for (scope.numbers) |number| {
        // The claim is read first, so one that becomes an entry meanwhile is counted at least once.
        claimed +|= cache.root.ledgers[number].balance.claim.load();
        amount +%= cache.root.ledgers[number].balance.amount.load();
    }
    return .of(amount, claimed);
}

/// A sum, and the units that were released while it was made. At some instant the cache held at least their difference.
pub const Reading = struct { sum: Total, released: u64 };

pub fn read(cache: Cache, attachment: *Attachment) Reading {
    while (true) {
        const recoveries = attachment.header.recovery_count.load();
        const scope = scopeOf(cache, attachment);
        var amount = scope.rest[0];
        var claimed: u64 = 0;
        var released: u64 = 0;
        for (scope.numbers) |number| {
            const ledger = &cache.root.ledgers[number];
            released -%= ledger.released.load();
            // The amount is read first, so a claim that becomes an entry meanwhile is counted at most once.
            amount +%= ledger.balance.amount.load();
            claimed +|= ledger.balance.claim.load();
        }
        for (scope.numbers) |number| released +%= cache.root.ledgers[number].released.load();
        // Start again if the roster has changed, or after a recovery: a dead attachment may have lowered its balance
        // without raising `released`.
        if (!rosterOf(cache, attachment).isCurrent(cache.handle, cache.slot) or attachment.header.recovery_count.load() != recoveries) continue;
        return .{ .sum = .of(amount, claimed), .released = if (os.isPlanted(.releases_overlooked)) 0 else released };
    }
}

/// The total for reports. Writers may never pause, so after 64 tries it returns the sum that they disturbed least.
pub fn steadyTotal(cache: Cache, attachment: *Attachment) Total {
    var best: Reading = .{ .sum = undefined, .released = std.math.maxInt(u64) };
    for (0..64) |_| {
        const reading = read(cache, attachment);
        if (reading.released <= best.released) best = reading;
        if (best.released == 0) break;
    }
    return best.sum;
}

pub const Counts = struct { hits: u64 = 0, misses: u64 = 0, evictions: u64 = 0 };

pub fn counts(cache: Cache, attachment: *Attachment) Counts {
    var sum: Counts = .{};
    for (Roster.everyone(attachment).numbers) |number| {
        inline for (.{ "hits", "misses", "evictions" }) |field| @field(sum, field) +%= @field(cache.root.ledgers[number], field).load();
    }
    return sum;
}

/// Tells other writers how much room this one is about to take. Check `total` afterwards.
pub fn claim(cache: Cache, attachment: *Attachment, units: u64) void {
    attachment.record.claimant_of.store(cache.handle);
    cache.ledger(attachment).balance.claim.storeFenced(units);
}

/// Drops the claim of this attachment, or of a dead one, unless it has become an entry.
pub fn dropClaim(cache: Cache, attachment: *Attachment, number: Owner) void {
    const ledger = &cache.root.ledgers[number];
    if (ledger.balance.claim.load() != 0) ledger.settle(ledger.balance.amount.load());
    attachment.records[number].claimant_of.store(0);
}

/// Drops a dead attachment's claim. Call it while that attachment's link still keeps the cache alive.
pub fn forgetClaim(attachment: *Attachment, number: Owner) void {
    const word = &attachment.records[number].claimant_of;
    if (word.load() == 0) return;
    if (Cache.at(attachment, word.load())) |cache| dropClaim(cache, attachment, number) else |_| word.store(0);
}
