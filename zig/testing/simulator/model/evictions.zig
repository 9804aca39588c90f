//! The part of the cache's model that says when a live entry may be evicted: only if at some instant of
//! the write there was no room beside what was held, being added or being removed, and never while an
//! entry stays that had expired before the write began.

const shmpool = @import("shmpool");
const Attachment = shmpool.core.Attachment;
const Cache = shmpool.cache.Cache;
const ledgers = shmpool.cache.ledgers;
const table = shmpool.core.table;
const Actor = @import("../Actor.zig");
const schedule = @import("../schedule.zig");
const scheduler = @import("../scheduler.zig");
const history = @import("history.zig");

const Entries = history.List(Cache.Seen, 8);

/// An operation that is under way, or whose process died in it.
const Watch = struct { charge: u64, evictions: u64, expired: Entries = .{}, peak: u64 = 0 };

var watches: [schedule.process_count_max + 1]?Watch = @splat(null);

pub fn reset() void {
    watches = @splat(null);
}

pub fn residents(cache: Cache, attachment: *Attachment) Entries {
    var entries: Entries = .{};
    for (cache.heads, 0..) |head, index| {
        if (head.word.raw == 0) continue;
        const snapshot = table.Snapshot.take(attachment, cache.headAt(@intCast(index))) catch scheduler.fail("a bucket is damaged", .{});
        for (0..snapshot.count) |position| {
            const seen = Cache.Seen.of(attachment, snapshot.item(position)) orelse continue;
            if (seen.isValid()) _ = entries.add(seen);
        }
    }
    return entries;
}

pub fn bytesHeld(cache: Cache, attachment: *Attachment) u64 {
    var entries = residents(cache, attachment);
    var bytes: u64 = 0;
    for (entries.items()) |seen| bytes += ledgers.unitsOf(seen.entry) * ledgers.unit_size;
    return bytes;
}

/// Demand rises only when an operation begins, so this sees every peak. `charge` is the most that it adds.
pub fn begin(actor: *Actor, cache: Cache, charge: u64) void {
    const attachment = actor.attachment;
    var watch: Watch = .{ .charge = charge, .evictions = cache.ledger(attachment).evictions.load() };
    var entries = residents(cache, attachment);
    var demand = bytesHeld(cache, attachment);
    var is_settled = true;
    for (attachment.recordsUsed()) |*record| {
        const note = record.journal.current() orelse continue;
        if (note.operation != .swap) continue;
        is_settled = false;
        // An entry that has left its bucket counts until its remover has done.
        if (attachment.locateLive(note.values[0])) |old| demand += ledgers.unitsOf(old.as(Cache.Entry) catch continue) * ledgers.unit_size;
    }
    for (entries.items()) |seen| {
        if (is_settled and seen.isExpired() and !seen.isReservation()) _ = watch.expired.add(seen);
    }
    watches[actor.process] = watch;
    for (&watches) |*other| demand += (other.* orelse continue).charge;
    for (&watches) |*other| if (other.*) |*found| {
        found.peak = @max(found.peak, demand);
    };
}

pub fn end(actor: *Actor, cache: Cache) void {
    var watch = watches[actor.process] orelse return;
    watches[actor.process] = null;
    if (cache.ledger(actor.attachment).evictions.load() == watch.evictions) return;
    scheduler.expect(watch.peak > cache.bytes_max, "the cache evicted, though at most {d} of its {d} bytes were wanted", .{ watch.peak, cache.bytes_max });
    var entries = residents(cache, actor.attachment);
    for (watch.expired.items()) |old| for (entries.items()) |seen| {
        scheduler.expect(seen.place.handle != old.place.handle, "a live entry was evicted while an expired one stays", .{});
    };
}
