//! Putting an entry in another's place, and counting what a cache holds.
//!
//! Each attachment counts what it adds and removes in a ledger of its own. An entry is added by
//! whoever swaps it in, and removed by whoever moves its role from listed to itself. After a death
//! both can be told from the entries in the journal.

const Attachment = @import("../Attachment.zig");
const Error = @import("../errors.zig").Error;
const Owner = @import("../format/header.zig").Owner;
const Place = @import("../heap/Heap.zig").Place;
const Journal = @import("../journal.zig").Journal;
const os = @import("../os/os.zig");
const reference = @import("../reference.zig");
const Shared = @import("../shared.zig").Shared;
const table = @import("../table.zig");
const Cache = @import("Cache.zig");

pub const unit_size = 16;

/// Entries in the high bits and units in the low, so that one wrapping sum counts both.
const count_shift = 34;

/// Written by one attachment or its recoverer. It outlives the attachment, and can be negative.
pub const Ledger = extern struct {
    amount: Shared(u64) align(64),
    /// Units that a write in progress is about to add.
    claim: Shared(u64),
    /// On a line of their own, because writers read the other.
    hits: Shared(u64) align(64),
    misses: Shared(u64),
    evictions: Shared(u64),
};

pub inline fn unitsOf(entry: *Cache.Entry) u64 {
    return @as(u64, entry.charge.load()) + 1;
}

inline fn amountOf(place: Place) u64 {
    return (1 << count_shift) + unitsOf(place.as(Cache.Entry) catch return 0);
}

pub const Total = struct { entries: u64, units: u64, claimed: u64 };

pub fn total(cache: Cache, attachment: *Attachment) Total {
    var amount: u64 = 0;
    var claimed: u64 = 0;
    for (cache.root.ledgers[1 .. attachment.numberLast() + 1]) |*ledger| {
        // In this order: a writer adds to its amount before it drops its claim.
        claimed +|= ledger.claim.load();
        amount +%= ledger.amount.load();
    }
    // A sum that meets a removal and misses the addition can be negative.
    const units: i34 = @truncate(@as(i64, @bitCast(amount)));
    const entries = @as(i64, @bitCast(amount)) -% units >> count_shift;
    return .{ .entries = @intCast(@max(0, entries)), .units = @intCast(@max(0, units)), .claimed = claimed };
}

/// A sum that meets an addition and misses the removal that made room for it is too high, so this
/// one is repeated until two agree. Bounded: writers may never pause.
pub fn steadyTotal(cache: Cache, attachment: *Attachment) Total {
    var sum = total(cache, attachment);
    for (0..64) |_| {
        const again = total(cache, attachment);
        if (again.units == sum.units and again.entries == sum.entries) break;
        sum = again;
    }
    return sum;
}

pub const Counts = struct { hits: u64 = 0, misses: u64 = 0, evictions: u64 = 0 };

pub fn counts(cache: Cache, attachment: *Attachment) Counts {
    var sum: Counts = .{};
    for (cache.root.ledgers[1 .. attachment.numberLast() + 1]) |*ledger| {
        inline for (.{ "hits", "misses", "evictions" }) |field| @field(sum, field) +%= @field(ledger, field).load();
    }
    return sum;
}

/// Tells other writers of room that this one needs. Look at `total` afterwards.
pub fn claim(cache: Cache, attachment: *Attachment, units: u64) void {
    attachment.record.claimant_of.store(cache.handle);
    cache.ledger(attachment).claim.storeFenced(units);
}

/// Fenced, so that of two writers that passed over each other's claims one sees the other's entry.
pub fn dropClaim(cache: Cache, attachment: *Attachment) void {
    cache.ledger(attachment).claim.storeFenced(0);
    attachment.record.claimant_of.store(0);
}

/// Drops the claim of a dead attachment, whose link still keeps the cache.
pub fn forgetClaim(attachment: *Attachment, number: Owner) void {
    const word = &attachment.records[number].claimant_of;
    if (word.load() == 0) return;
    if (Cache.at(attachment, word.load())) |cache| cache.root.ledgers[number].claim.store(0) else |_| {}
    word.store(0);
}

/// Enters `new`, which this attachment holds, in the place of `old`, which the snapshot had while it
/// was current. False if the bucket has changed since.
pub fn replace(cache: Cache, attachment: *Attachment, snapshot: *const table.Snapshot, old: ?Place, new: Place, hash: u64) Error!bool {
    const draft = try snapshot.draft(attachment, .{ .add = &.{.of(new.handle, hash)}, .omit = if (old) |place| place.handle else 0 });
    return swap(cache, attachment, draft, old, new);
}

/// False if the bucket has changed since the snapshot.
pub fn remove(cache: Cache, attachment: *Attachment, snapshot: *const table.Snapshot, old: Cache.Seen) bool {
    const change: table.Change = .{ .omit = old.place.handle };
    if (snapshot.draft(attachment, change)) |draft| return swap(cache, attachment, draft, old.place, null) else |_| {}
    // Too far back in its bucket to be struck out, and with no memory for another: the role alone
    // removes it. A conditional write or a delete that races with this may still succeed.
    return swap(cache, attachment, .{ .snapshot = snapshot, .word = snapshot.word }, old.place, null);
}

fn swap(cache: Cache, attachment: *Attachment, draft: table.Draft, old: ?Place, new: ?Place) bool {
    const journal = &attachment.record.journal;
    const ledger = cache.ledger(attachment);
    const before = ledger.amount.load();
    const added = if (new) |place| amountOf(place) else 0;
    const mark = journal.begin(.swap, if (new) |place| place.handle else 0, cache.handle, .{ if (old) |place| place.handle else 0, before, added });
    if (new) |place| _ = reference.move(place, .of(attachment), .pending(attachment));
    if (old) |place| table.confirm(place);
    if (!draft.commit(attachment)) {
        if (new) |place| _ = reference.move(place, .pending(attachment), .of(attachment));
        journal.end(mark);
        return false;
    }
    if (new) |place| table.confirm(place);
    const has_old = old != null and reference.move(old.?, .{ .role = .listed }, .of(attachment));
    ledger.amount.store(before +% added -% if (has_old) amountOf(old.?) else 0);
    journal.end(mark);
    if (has_old) reference.release(attachment, old.?, .of(attachment)) catch {};
    // Where the head stays, the role says which of two removers won.
    return has_old or draft.word != draft.snapshot.word;
}

pub fn isReachable(cache: Cache, attachment: *Attachment, place: Place) Error!bool {
    const hash = (try place.as(Cache.Entry)).hash.load();
    return table.contains(attachment, cache.headAt(cache.indexOf(hash)), place.handle);
}

/// Finishes or undoes the swap that the dead attachment `number` was in. What is not in the cache
/// afterwards is held by it.
pub fn settle(attachment: *Attachment, number: Owner, journal: *Journal) Error!void {
    if (os.isPlanted(.swap_not_settled)) return;
    const cache: Cache = try .at(attachment, journal.object.load());
    const dead: reference.Holder = .{ .role = .held, .owner = number };
    var amount = journal.values[1].load() +% journal.values[2].load();
    if (entryAt(attachment, journal.subject.load())) |new| {
        if (try isReachable(cache, attachment, new)) table.confirm(new) else _ = reference.move(new, .{ .role = .pending }, dead);
        if (holds(dead, new)) amount = journal.values[1].load();
    }
    if (entryAt(attachment, journal.values[0].load())) |old| {
        if (!try isReachable(cache, attachment, old)) _ = reference.move(old, .{ .role = .listed }, dead);
        if (holds(dead, old)) amount -%= amountOf(old);
    }
    cache.root.ledgers[number].amount.store(amount);
}

/// Null once it is freed: its page may since have been carved into slots too small for an entry.
fn entryAt(attachment: *Attachment, handle: u64) ?Place {
    const place = attachment.locateLive(handle) orelse return null;
    return if (place.isSystem()) place else null;
}

fn holds(holder: reference.Holder, place: Place) bool {
    return holder.matches(place.live() orelse return false);
}

/// For the checker: whether the ledgers count exactly the entries that can be reached.
pub fn isBalanced(attachment: *Attachment, place: Place) bool {
    var difference: u64 = 1;
    if (Cache.at(attachment, place.handle)) |cache| {
        difference = 0;
        for (cache.root.ledgers[1 .. attachment.numberLast() + 1]) |*ledger| difference +%= ledger.amount.load();
        for (cache.heads, 0..) |_, index| {
            const snapshot = table.Snapshot.take(attachment, cache.headAt(@intCast(index))) catch break;
            for (0..snapshot.count) |position| {
                const seen = Cache.Seen.of(attachment, snapshot.item(position)) orelse continue;
                if (seen.isValid()) difference -%= amountOf(seen.place);
            }
        }
    } else |_| {}
    return difference == 0 or place.kind() != .cache or place.live() == null;
}
