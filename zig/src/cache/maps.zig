//! What a map has beyond a cache: reads that the host can repeat by itself, updates, an exact size, and loads whose
//! outcome reaches other processes.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const locks = @import("../locks/locks.zig");
const os = @import("../os/os.zig");
const table = @import("../core/table.zig");
const Cache = @import("Cache.zig");
const deadlines = @import("deadlines.zig");
const ledgers = @import("ledgers.zig");
const reads = @import("reads.zig");
const writes = @import("writes.zig");

const Key = Cache.Key;

/// A bucket's head as it was while the bucket had some entry. For as long as the head is the same, so is the entry.
///
/// Every write takes effect with its CAS on `word`, so there is no moment at which a writer can be stopped or killed
/// with its change made and not announced. The same word comes back once a slot's generations have wrapped around,
/// which `changes` rules out.
pub const Watch = struct {
    index: u32,
    word: table.Item,
    changes: u32,

    /// The host does the same without a call.
    pub fn isCurrent(self: Watch, cache: Cache) bool {
        const head = &cache.heads[self.index];
        return (head.word.load() == self.word or os.isPlanted(.head_not_watched)) and head.hint.changes.load() == self.changes;
    }
};

pub const Found = struct { length: u64, version: u64, deadline: u64, watch: Watch };

pub const Reading = struct {
    /// The version of a value that the caller has already, and that is therefore not copied.
    known: ?u64 = null,
    /// How long after its deadline a value that the map has kept will still do.
    stale_for: u64 = 0,
    counts: bool = true,
};

/// Finds a key's value, and copies it if it fits.
pub inline fn read(cache: Cache, attachment: *Attachment, key: Key, reading: Reading, target: []u8) Error!?Found {
    const index = cache.indexOf(key.hash);
    var losses: u32 = 0;
    while (true) {
        const changes = cache.heads[index].hint.changes.load();
        const found = try cache.lookup(attachment, key);
        const seen = (found.visible() catch continue) orelse staleIn(&found, reading.stale_for) orelse {
            cache.removeIfOver(attachment, &found);
            if (reading.counts) reads.note(cache, attachment, null);
            return null;
        };
        // A write that was under way can enter after a removal has emptied the bucket. Nothing would ever change that
        // head again, so whoever watched it would not learn of the removal.
        if (cache.root.object.removed.load() != 0) return error.Removed;
        const is_known = reading.known == seen.version();
        const length = if (is_known) 0 else try reads.tryCopy(attachment, seen, target, &losses) orelse continue;
        if (reading.counts and length <= target.len) reads.note(cache, attachment, seen);
        const watch: Watch = .{ .index = index, .word = found.snapshot.word, .changes = changes };
        return .{ .length = length, .version = seen.version(), .deadline = seen.deadline, .watch = watch };
    }
}

fn staleIn(found: *const Cache.Lookup, stale_for: u64) ?Cache.Seen {
    const seen = found.seen orelse return null;
    return if (!seen.isReservation() and os.now() < @min(seen.end(), seen.deadline +| stale_for)) seen else null;
}

/// Stores a value if the key still has this version, or with null if it still has no value. A key that has a deadline
/// keeps it, and any other gets `deadline`.
pub fn replace(cache: Cache, attachment: *Attachment, key: Key, version: ?u64, value: []const u8, deadline: u64) Error!bool {
    const wanted = version orelse return writes.set(cache, attachment, key, .{ .bytes = value }, deadline, .absent);
    const seen = try cache.find(attachment, key) orelse return false;
    if (seen.version() != wanted) return false;
    return writes.set(cache, attachment, key, .{ .bytes = value }, if (seen.deadline != 0) seen.deadline else deadline, .{ .version = wanted });
}

/// The number of keys that have a value.
pub fn size(cache: Cache, attachment: *Attachment) Error!u64 {
    deadlines.distrustAfterRecovery(cache, attachment);
    while (deadlines.removeExpired(cache, attachment) != 0) {}
    const entries = ledgers.steadyTotal(cache, attachment).entries;
    if (cache.root.has_loaded.load() == 0) return entries;
    // The ledgers also count reservations, outcomes and stale values.
    var count: u64 = 0;
    for (cache.heads, 0..) |*head, index| {
        if (head.word.load().handle != 0) count += try countBucket(attachment, cache.headAt(@intCast(index)));
    }
    return count;
}

fn countBucket(attachment: *Attachment, head: table.Head) Error!u64 {
    while (true) {
        const snapshot: table.Snapshot = try .take(attachment, head);
        var count: u64 = 0;
        for (0..snapshot.count) |position| {
            const seen = Cache.Seen.of(attachment, snapshot.item(position)) orelse continue;
            count += @intFromBool(!seen.isExpired() and seen.isValid());
        }
        if (snapshot.isCurrent()) return count;
    }
}

/// How long a reservation and an outcome stay if the process that should remove them has died.
const reservation_lifetime_ns = std.time.ns_per_hour;
const outcome_lifetime_ns = std.time.ns_per_min;

/// As `writes.reserve`. A stale value is not replaced, because others are served from it during the load. It is entered
/// anew, to last as long as a reservation would, and serves as one.
pub fn reserve(cache: Cache, attachment: *Attachment, key: Key) Error!?u64 {
    if (cache.root.has_loaded.load() == 0) cache.root.has_loaded.storeFenced(1);
    var write: writes.Write = .{ .cache = cache, .attachment = attachment, .key = key, .kept_until = os.now() + reservation_lifetime_ns };
    while (true) {
        const found = try cache.lookup(attachment, key);
        if ((found.visible() catch continue) != null) return null;
        const stale = staleIn(&found, std.math.maxInt(u64)) orelse break;
        write.deadline = stale.deadline;
        if (try write.reenter(stale, .{ .reserved = stale.place.handle })) |handle| return handle;
    }
    write.deadline = Cache.long_ago;
    write.is_reservation = true;
    return write.enter(.{ .bytes = "" }, .absent);
}

/// The handle of the key's entry, which during a load is the reservation. 0 if there is none.
pub fn reservationOf(cache: Cache, attachment: *Attachment, key: Key) Error!u64 {
    return ((try cache.lookup(attachment, key)).seen orelse return 0).place.handle;
}

/// Stores a loaded value if the key still has this reservation, and keeps it for `stale_for` after its deadline.
pub fn fill(cache: Cache, attachment: *Attachment, key: Key, reservation: u64, value: []const u8, deadline: u64, stale_for: u64) Error!void {
    const write: writes.Write = .{ .cache = cache, .attachment = attachment, .key = key, .deadline = deadline, .kept_until = deadline +| stale_for };
    _ = try write.enter(.{ .bytes = value }, .{ .reserved = reservation });
}

/// Ends a reservation that was not filled. A stale value that served as one goes back to its own time.
pub fn cancel(cache: Cache, attachment: *Attachment, key: Key, reservation: u64, stale_for: u64) Error!void {
    const found = try cache.lookup(attachment, key);
    if (staleIn(&found, stale_for)) |stale| {
        if (stale.place.handle != reservation) return;
        const write: writes.Write = .{ .cache = cache, .attachment = attachment, .key = key, .deadline = stale.deadline, .kept_until = stale.deadline +| stale_for };
        _ = try write.reenter(stale, .{ .reserved = reservation });
    } else try writes.cancel(cache, attachment, key, reservation);
}

/// The outcome of a key's load is a hidden entry under the same bytes with another hash, so no user's key can reach it.
fn outcomeKeyOf(key: Key) Key {
    return .{ .bytes = key.bytes, .form = key.form, .hash = key.hash +% 0x9e3779b97f4a7c15 };
}

/// Leaves the outcome of a load for the processes that wait for it. Its size does not count against the limit.
pub fn announce(cache: Cache, attachment: *Attachment, key: Key, outcome: []const u8) Error!void {
    const kept_until = os.now() + outcome_lifetime_ns;
    const write: writes.Write = .{ .cache = cache, .attachment = attachment, .key = outcomeKeyOf(key), .deadline = Cache.long_ago, .kept_until = kept_until, .is_reservation = true };
    _ = try write.enter(.{ .bytes = outcome }, .always);
}

/// Finds the latest outcome of a key's loads and copies it if it fits, unless its version is `known`.
pub fn readOutcome(cache: Cache, attachment: *Attachment, key: Key, known: ?u64, target: []u8) Error!?struct { length: u64, version: u64 } {
    var losses: u32 = 0;
    while (true) {
        const seen = (try cache.lookup(attachment, outcomeKeyOf(key))).seen orelse return null;
        if (known == seen.version()) return null;
        return .{ .length = try reads.tryCopy(attachment, seen, target, &losses) orelse continue, .version = seen.version() };
    }
}

/// Removes a key's outcome if nobody waits for its load lock any more. Each waiter calls this after it has left the
/// queue, so the last one finds the queue empty.
pub fn forgetOutcome(cache: Cache, attachment: *Attachment, key: Key) Error!void {
    const outcome = try reservationOf(cache, attachment, outcomeKeyOf(key));
    if (outcome == 0 or try locks.isRequested(attachment, .{ .subject = key.hash, .mode = .load })) return;
    try writes.cancel(cache, attachment, outcomeKeyOf(key), outcome);
}
