//! Reads values and keys from a cache.
//!
//! A read copies the value first and checks afterwards that the entry is still there. A long copy can lose that race
//! every time, so after two such tries the read takes a reference to the value and copies it in safety.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const directory = @import("../names/directory.zig");
const os = @import("../os/os.zig");
const raise = @import("../pool/ledgers.zig").raise;
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const table = @import("../core/table.zig");
const Cache = @import("Cache.zig");
const policy = @import("policy.zig");

const Key = Cache.Key;
const Seen = Cache.Seen;

/// A read that cannot get a reference, as in a full filesystem, tries this often without one before it fails.
const unreferenced_count_max = 64;

/// Counts a hit or a miss, and tells the eviction policy of a hit.
pub inline fn note(cache: Cache, attachment: *Attachment, hit: ?Seen) void {
    raise(if (hit != null) &cache.ledger(attachment).hits else &cache.ledger(attachment).misses, 1);
    if (cache.use != .keeping_map) if (hit) |seen| policy.touch(seen.place);
}

/// Returns the value's length, and copies it if it fits. Only a value that is copied counts as a hit.
pub inline fn read(cache: Cache, attachment: *Attachment, wanted: Key, target: []u8) Error!u64 {
    return readQuickly(cache, attachment, wanted, target) orelse readSlowly(cache, attachment, wanted, target);
}

/// The fast path of `read`, for a hit that races with no writer. Null does not mean that the key is absent.
inline fn readQuickly(cache: Cache, attachment: *Attachment, wanted: Key, target: []u8) ?u64 {
    const head = cache.headFor(wanted.hash);
    const found = table.findQuickly(attachment, &head.word, wanted.hash) orelse return null;
    if (found.is_last) Cache.prefetchValue(attachment, @as(u64, head.hint.value_at.load()) * 16, .read);
    // The item was in the bucket during this call, so the head need not be checked again.
    const seen = Seen.of(attachment, found.item) orelse return null;
    if (!wanted.matches(seen) or seen.isExpired()) return null;
    const length = copy(attachment, seen, target) catch return null;
    if (length <= target.len) note(cache, attachment, seen);
    return length;
}

noinline fn readSlowly(cache: Cache, attachment: *Attachment, wanted: Key, target: []u8) Error!u64 {
    var losses: u32 = 0;
    while (try cache.find(attachment, wanted)) |seen| {
        const length = try tryCopy(attachment, seen, target, &losses) orelse continue;
        if (length <= target.len) note(cache, attachment, seen);
        return length;
    }
    note(cache, attachment, null);
    return error.NotFound;
}

/// Copies an entry's value if it fits, and returns its length. Returns null if the entry has gone meanwhile. `losses`
/// counts how often that has happened to this read.
pub inline fn tryCopy(attachment: *Attachment, seen: Seen, target: []u8, losses: *u32) Error!?u64 {
    if (losses.* > 0 and !os.isPlanted(.read_not_bounded)) {
        if (copyReferenced(attachment, seen, target)) |length| return length else |err| {
            if (err == error.Corrupt or losses.* == unreferenced_count_max) return err;
        }
    }
    if (copy(attachment, seen, target)) |length| return length else |err| if (err != error.StaleHandle) return err;
    losses.* += 1;
    return null;
}

/// Copies a value without holding it. Fails with `StaleHandle` if the entry was removed meanwhile.
inline fn copy(attachment: *Attachment, seen: Seen, target: []u8) Error!u64 {
    const bytes = try seen.value(attachment);
    os.step(seen.entry, .read);
    // The target may be a view of the value itself.
    if (bytes.len <= target.len) @memmove(target[0..bytes.len], shared.racy(bytes));
    if (!seen.isValid() and !os.isPlanted(.value_not_validated)) return error.StaleHandle;
    return bytes.len;
}

/// Copies a value while holding a reference to it. Returns null if the entry has been removed already.
fn copyReferenced(attachment: *Attachment, seen: Seen, target: []u8) Error!?u64 {
    const bytes = try seen.value(attachment);
    const link = try retain(attachment, seen) orelse return null;
    defer reference.release(attachment, link, .of(attachment)) catch {};
    if (bytes.len <= target.len) @memmove(target[0..bytes.len], shared.racy(bytes));
    return bytes.len;
}

/// A new reference to the value of an entry that was found valid. Null if it has gone meanwhile.
fn retain(attachment: *Attachment, seen: Seen) Error!?Place {
    const link = try directory.retainEntry(attachment, seen.place) orelse return null;
    // If the entry has gone, the handle that was linked to may name another value by now.
    if (seen.isValid()) return link;
    try reference.release(attachment, link, .of(attachment));
    return null;
}

/// Returns a new reference to a key's value.
pub fn borrow(cache: Cache, attachment: *Attachment, wanted: Key) Error!Place {
    while (try cache.find(attachment, wanted)) |seen| {
        const link = try retain(attachment, seen) orelse continue;
        note(cache, attachment, seen);
        return link;
    }
    note(cache, attachment, null);
    return error.NotFound;
}

/// Orders the keys of a bucket for a listing. Two keys are taken to share a hash only if one is UTF-16 and the other
/// has the same bytes, so the form breaks the tie.
fn rankOf(seen: Seen) u66 {
    return (@as(u66, seen.entry.hash.load()) << 1 | @intFromBool(seen.entry.shape.load().form == .utf16)) + 1;
}

/// Writes the shape and the bytes of each key in one bucket, and returns how much room that takes. If that is more than
/// `target` has, what was written is of no use.
///
/// It copies one key at a time, in order of rank, so that writes to a busy key cannot make it copy a long key of the
/// same bucket again and again.
pub fn listKeys(cache: Cache, attachment: *Attachment, index: u32, target: []u8) Error!usize {
    var length: usize = 0;
    var done: u66 = 0;
    while (true) {
        const snapshot: table.Snapshot = try .take(attachment, cache.headAt(index));
        var next: ?Seen = null;
        var rank: u66 = std.math.maxInt(u66);
        var left: usize = 0;
        for (0..snapshot.count) |position| {
            const seen = Seen.of(attachment, snapshot.item(position)) orelse continue;
            const own = rankOf(seen);
            if (own <= done or !seen.isValid() or seen.isExpired()) continue;
            left += 1;
            if (own < rank) next, rank = .{ seen, own };
        }
        if (!snapshot.isCurrent()) continue;
        const seen = next orelse return length;
        const shape = seen.entry.shape.load();
        const bytes = seen.place.after(Cache.Entry, u8, shape.length) catch |err| if (seen.isValid()) return err else continue;
        const end = length + @sizeOf(Key.Shape) + bytes.len;
        if (end <= target.len) {
            @memcpy(target[length..][0..@sizeOf(Key.Shape)], std.mem.asBytes(&shape));
            @memcpy(target[end - bytes.len .. end], shared.racy(bytes));
        }
        if (!seen.isValid()) continue;
        if (left == 1) return end;
        length, done = .{ end, rank };
    }
}
