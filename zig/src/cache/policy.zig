//! Chooses what a cache evicts when nothing has expired: S3-FIFO, with a clock over the table as its main queue.
//!
//! A new key waits in a short queue, and is evicted when it reaches the end unless it has been read. So a scan
//! displaces only a tenth of the cache. An evicted key leaves a ghost (some bits of its hash and the time), and skips
//! the queue if it comes back soon. All this state is only hints and is written without ordering, which is safe because
//! the clock's hand reaches every entry anyway.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Place = @import("../heap/Heap.zig").Place;
const os = @import("../os/os.zig");
const shared = @import("../base/shared.zig");
const table = @import("../core/table.zig");
const Cache = @import("Cache.zig");
const deadlines = @import("deadlines.zig");
const ledgers = @import("ledgers.zig");
const swaps = @import("swaps.zig");

const Shared = shared.Shared;

/// Evictions come from the queue of new keys while it has more than 1 / `newcomer_share` of the cache's bytes.
const newcomer_share = 10;

pub const State = extern struct {
    /// The low half counts the keys that have joined the queue, and the high half their units.
    arrivals: Shared(u64),
    departures: Shared(u32),
    hand: Shared(u32),
    /// Where the first release continues its search for expired entries.
    expiry_cursor: Shared(u32),
};

/// A cell of the queue. It names a key and not an entry, so that an overwritten key keeps its place.
pub const Arrival = packed struct(u64) { hash: u32, units_before: u32 };

pub const Ghost = packed struct(u32) { print: u16, time: u16 };

/// An entry's standing with the policy. It is kept in the `version` of the entry's slot, which a CAS of both words can
/// change without holding a reference. Nothing links to an entry, so the version has no other use.
const Marks = packed struct(u20) {
    hits: u2 = 0,
    /// Above 0 while the key is in the queue. The hand counts it down, in case the queue has lost the key.
    grace: u2 = 0,
    reserved: u16 = 0,

    inline fn of(place: Place) Marks {
        return @bitCast(place.slot.detail.load().version);
    }

    /// Stores the marks, unless the entry has been freed or a peer is changing its slot.
    fn write(self: Marks, place: Place) void {
        const detail = place.slot.detail.load();
        const control = place.live() orelse return;
        var next = detail;
        next.version = @bitCast(self);
        if (next != detail) _ = shared.casPair(place.slot, .{ control, detail }, .{ control, next });
    }
};

pub inline fn touch(place: Place) void {
    var marks: Marks = .of(place);
    if (marks.hits == std.math.maxInt(u2)) return;
    marks.hits += 1;
    marks.write(place);
}

/// Sets the marks of an entry that is about to enter the table. Returns true if the caller must then call `enqueue`.
pub fn prepare(cache: Cache, new: Place, hash: u64, old: ?Place) bool {
    if (old) |place| {
        var marks: Marks = .of(place);
        marks.hits +|= 1;
        marks.write(new);
        return false;
    }
    const ghost = cache.headFor(hash).ghost.load();
    const fresh = ghostFor(cache, hash);
    const is_back = ghost.print == fresh.print and fresh.time -% ghost.time <= ghost_lifetime;
    Marks.write(if (is_back) .{ .hits = 1 } else .{ .grace = 3 }, new);
    return !is_back;
}

/// Gives a reservation the best marks, because nobody reads it and it should stay until its load has finished.
pub fn protect(new: Place) void {
    Marks.write(.{ .hits = 3, .grace = 3 }, new);
}

/// How many ticks a ghost counts for. In that many ticks, as many bytes arrive as the cache holds.
const ghost_lifetime = 64;

fn ghostFor(cache: Cache, hash: u64) Ghost {
    const units = cache.root.policy.arrivals.load() >> 32;
    const tick = cache.bytes_max / ledgers.unit_size / ghost_lifetime;
    return .{ .print = @max(1, @as(u16, @truncate(hash >> 32))), .time = @truncate(units / tick) };
}

pub fn enqueue(cache: Cache, attachment: *Attachment, hash: u64, units: u64) void {
    const cells = cache.newcomers();
    // While the cache is filling up, more keys arrive than the queue has cells for.
    if (queueLength(cache) >= cells.len) _ = dequeue(cache, attachment, .keep);
    const before = cache.root.policy.arrivals.modify(.Add, units << 32 | 1);
    cells[before & (cells.len - 1)].store(.{ .hash = @truncate(hash), .units_before = @intCast(before >> 32) });
}

fn queueLength(cache: Cache) u32 {
    const departures = cache.root.policy.departures.load();
    return @as(u32, @truncate(cache.root.policy.arrivals.load())) -% departures;
}

fn isQueueLong(cache: Cache) bool {
    const cells = cache.newcomers();
    const first = cells[cache.root.policy.departures.load() & (cells.len - 1)].load();
    const units = @as(u32, @intCast(cache.root.policy.arrivals.load() >> 32)) -% first.units_before;
    return queueLength(cache) != 0 and units > cache.bytes_max / ledgers.unit_size / newcomer_share;
}

/// Why a bucket is being visited: for the queue of new keys, or by the clock's hand.
const Visitor = union(enum) {
    /// The key with this hash has reached the end of the queue.
    queue: struct { hash: u32, evicts: bool },
    hand: enum { fair, forced },
};

const Outcome = struct { units: u64 = 0, met: bool = false };

/// Evicts at most one entry of a bucket, never the one with the hash `spared`.
fn visit(cache: Cache, attachment: *Attachment, index: u32, visitor: Visitor, spared: ?u64) Outcome {
    var outcome: Outcome = .{};
    const snapshot = table.Snapshot.take(attachment, cache.headAt(index)) catch return outcome;
    for (0..snapshot.count) |position| {
        const seen = Cache.Seen.of(attachment, snapshot.item(position)) orelse continue;
        const hash = seen.entry.hash.load();
        const units = ledgers.unitsOf(seen.entry);
        const is_valid = seen.place.kind() == .cached and seen.isValid();
        outcome.met = outcome.met or !snapshot.isCurrent() or (is_valid and hash != spared);
        if (!snapshot.isCurrent()) return outcome;
        if (!is_valid) table.prune(attachment, snapshot.head, .{ .filter = table.isEntered });
        const is_expired = is_valid and seen.deadline != 0 and seen.isOver();
        if (!is_valid or !(is_expired or judge(cache, seen.place, hash, visitor)) or hash == spared) continue;
        if (!(swaps.remove(cache, attachment, &snapshot, seen) catch continue)) return outcome;
        const evictions = &cache.ledger(attachment).evictions;
        if (!is_expired) evictions.store(evictions.load() +% 1);
        return .{ .units = units, .met = true };
    }
    return outcome;
}

/// Ages an entry, and returns true if it should be evicted.
fn judge(cache: Cache, place: Place, hash: u64, visitor: Visitor) bool {
    var marks: Marks = .of(place);
    switch (visitor) {
        .queue => |end| {
            if (end.hash != @as(u32, @truncate(hash)) or marks.grace == 0) return false;
            if (marks.hits == 0 and end.evicts) {
                cache.headFor(hash).ghost.store(ghostFor(cache, hash));
                return true;
            }
            marks.grace = 0;
        },
        .hand => |mode| {
            if (mode == .forced or marks == Marks{}) return true;
            if (marks.grace > 0) marks.grace -= 1 else marks.hits -|= 1;
        },
    }
    marks.write(place);
    // The readers that watch a map mark nothing, so have them read once more before the entry is next judged.
    cache.noteChange(cache.indexOf(hash));
    return false;
}

fn dequeue(cache: Cache, attachment: *Attachment, fate: union(enum) { keep, evict: u64 }) u64 {
    const state = &cache.root.policy;
    const cells = cache.newcomers();
    const position = state.departures.load();
    const waiting = @as(u32, @truncate(state.arrivals.load())) -% position;
    // Cells that racing arrivals have overwritten are skipped.
    const next = position +% @max(1, waiting -| @as(u32, @intCast(cells.len)));
    const hash = cells[position & (cells.len - 1)].load().hash;
    if (waiting == 0 or !state.departures.cas(position, next)) return 0;
    const visitor: Visitor = .{ .queue = .{ .hash = hash, .evicts = fate == .evict } };
    return visit(cache, attachment, cache.indexOf(hash), visitor, if (fate == .evict) fate.evict else null).units;
}

/// After this many laps the hand ignores the marks, because readers may renew them as fast as it takes them off.
const fair_lap_count = 7;

/// Removes some expired entries, or else evicts one entry, and returns the units freed. It never evicts the key with
/// the hash `spared`, and returns 0 if there is no other.
pub fn evict(cache: Cache, attachment: *Attachment, spared: u64) u64 {
    const expired = if (os.isPlanted(.expired_overlooked)) 0 else deadlines.removeExpired(cache, attachment);
    if (expired != 0 or cache.use == .keeping_map) return expired;
    for (0..cache.newcomers().len) |_| {
        if (!isQueueLong(cache)) break;
        const units = dequeue(cache, attachment, .{ .evict = spared });
        if (units != 0) return units;
    }
    var hand = cache.root.policy.hand.load();
    defer cache.root.policy.hand.store(hand);
    for (0..2 * fair_lap_count) |lap| {
        var met = false;
        for (0..cache.heads.len) |_| {
            hand = if (hand >= cache.heads.len - 1) 0 else hand + 1;
            if (cache.heads[hand].word.load().handle == 0) continue;
            const outcome = visit(cache, attachment, hand, .{ .hand = if (lap < fair_lap_count) .fair else .forced }, spared);
            if (outcome.units != 0) return outcome.units;
            met = met or outcome.met;
        }
        if (!met) break;
    }
    return 0;
}
