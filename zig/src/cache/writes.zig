//! Writes to a cache: making an entry, making room for it, conditional writes, reservations and increments.

const std = @import("std");
const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const os = @import("../os/os.zig");
const recovery = @import("../core/recovery.zig");
const reference = @import("../core/reference.zig");
const Spares = @import("../core/Spares.zig");
const shared = @import("../base/shared.zig");
const table = @import("../core/table.zig");
const Cache = @import("Cache.zig");
const deadlines = @import("deadlines.zig");
const ledgers = @import("ledgers.zig");
const overwrites = @import("overwrites.zig");
const policy = @import("policy.zig");
const room = @import("room.zig");
const swaps = @import("swaps.zig");

const Entry = Cache.Entry;
const Key = Cache.Key;

pub const Value = union(enum) {
    /// Bytes to copy into a new block.
    bytes: []const u8,
    /// A part of a block that the caller holds.
    block: struct { handle: u64, start: u64, length: u64 },

    pub inline fn length(self: Value) u64 {
        return if (self == .bytes) self.bytes.len else self.block.length;
    }
};

pub const Condition = union(enum) {
    always,
    absent,
    /// The key's value equals these bytes.
    equal: []const u8,
    /// The key's value has this version.
    version: u64,
    /// The key still has the reservation, or any other entry, with this handle, whether or not that has expired.
    reserved: u64,
};

/// The most rounds of `evictShare`. The last few are each allowed to evict the whole cache.
const share_count_max = 10;

pub const Write = struct {
    cache: Cache,
    attachment: *Attachment,
    key: Key,
    deadline: u64 = 0,
    /// See `Entry.keptUntil`.
    kept_until: u64 = Cache.long_ago,
    /// A reservation's value is not charged, and a map that does not evict never refuses one for its limit.
    is_reservation: bool = false,
    /// The fingerprint of an entry whose value met the condition, so that a busy neighbour costs no second comparison.
    compared: ?u64 = null,

    /// Returns the new entry's handle, or null if the condition does not hold.
    pub inline fn enter(self: Write, value: Value, condition: Condition) Error!?u64 {
        return if (self.cache.use == .keeping_map) overwrites.enter(self, value, condition) else self.attempt(value, condition);
    }

    /// As `enter`, with the value of an entry, which is not copied. It also returns null if that entry has gone.
    pub fn reenter(self: Write, seen: Cache.Seen, condition: Condition) Error!?u64 {
        var write = self;
        write.key.form = seen.entry.shape.load().form;
        const value: Value = .{ .block = .{ .handle = seen.target, .start = seen.entry.link.start.load(), .length = seen.entry.link.length.load() } };
        if (!seen.isValid()) return null;
        return write.enter(value, condition) catch |err| if (seen.isValid()) err else null;
    }

    /// As `enter`, without recourse to the attachment's spares.
    pub const attempt = swapIn;

    /// Evicts after the segment has refused an allocation. A refusal costs a sweep of the whole segment, so each round
    /// frees a large share, twice that of the round before. It never evicts more than is there now, or it would go on
    /// for as long as a peer refills the cache.
    noinline fn evictShare(self: Write, round: u6) bool {
        if (round == share_count_max) return false;
        const share = self.cache.bytes_max / ledgers.unit_size / 64 << round;
        return self.evictUnits(std.math.clamp(ledgers.total(self.cache, self.attachment).units, 1, share));
    }

    /// Evicts up to about `wanted` units. Returns false if there was nothing to evict.
    fn evictUnits(self: Write, wanted: u64) bool {
        var units: u64 = 0;
        while (units < wanted) {
            const more = policy.evict(self.cache, self.attachment, self.key.hash);
            if (more == 0) break;
            units += more;
        }
        return units > 0;
    }

    /// Allocates the entry and its value. If the segment is full, it evicts until they fit, but evicts nothing if they
    /// would be refused anyway.
    inline fn makeEntry(self: Write, value: Value) Error!Place {
        return self.tryMakeEntry(value) catch |err| if (allocation.isShortage(err)) self.makeEntryByEvicting(value, err) else err;
    }

    noinline fn makeEntryByEvicting(self: Write, value: Value, refusal: Error) Error!Place {
        const needs: room.Needs = .{ .value = if (value == .bytes) value.bytes.len else null, .entry = @sizeOf(Entry) + self.key.bytes.len };
        // Names and rings can take a segment over its ceiling. Even then, the memory that evictions free may be used
        // again.
        const heap = &self.attachment.data;
        const budget = heap.budget;
        heap.budget = @max(budget, self.attachment.committed());
        defer heap.budget = budget;
        var round: u6 = 0;
        while (true) : (round += 1) {
            // Following a stale hint commits pages that no record lists, and which the prediction would miss.
            if (refusal == error.FilesystemFull) _ = allocation.trim(self.attachment, true);
            // The key's old value stays until the new one has taken its place.
            const is_worth_it = self.cache.use == .keeping_map or os.isPlanted(.room_not_foreseen) or room.canBeMade(self.cache, self.attachment, needs, self.key.hash);
            const has_evicted = is_worth_it and self.evictShare(round);
            // The prediction assumes the shortest span that will do. A longer one could leave no memory for the entry.
            if (refusal == error.FilesystemFull) _ = allocation.trim(self.attachment, true);
            heap.fallback_left = @max(1, heap.fallback_left);
            // There may be nothing left to evict because a peer has just made the room.
            return self.tryMakeEntry(value) catch |err| if (allocation.isShortage(err) and has_evicted) continue else err;
        }
    }

    fn tryMakeEntry(self: Write, value: Value) Error!Place {
        const attachment = self.attachment;
        const given = if (value == .block) attachment.locate(value.block.handle) orelse return error.StaleHandle else null;
        const is_users = given != null and !given.?.isSystem();
        const size = if (is_users) given.?.size() else value.length();
        if ((if (self.is_reservation) 0 else size) + self.key.bytes.len + Cache.entry_overhead > self.cache.bytes_max) return error.BadArgument;
        // A block that was truncated, or a pool's buffer, can take far more than its size says.
        if (is_users and given.?.capacity() > room.slotSize(self.cache.bytes_max)) return error.BadArgument;
        if (size > attachment.geometry.size) return error.SegmentFull;
        const block = given orelse try copyIn(attachment, value.bytes);
        defer if (given == null) reference.release(attachment, block, .of(attachment)) catch {};
        table.prefetch(attachment, self.cache.headFor(self.key.hash).word.load());
        const range: reference.Range = if (given == null) .{ .length = size } else .{ .start = value.block.start, .length = value.block.length };
        const offset = try block.offset() +| range.start;
        const place = try reference.link(attachment, block.handle, range, @sizeOf(Entry) + self.key.bytes.len);
        const entry = try place.as(Entry);
        // The charge is the memory that is really taken. It is capped so that any value whose length fits is admitted.
        const charge = @min((if (self.is_reservation) ledgers.unit_size else block.capacity()) + place.capacity() + Cache.entry_overhead - @sizeOf(Entry), self.cache.bytes_max);
        entry.hash.store(self.key.hash);
        entry.deadline.store(self.deadline);
        entry.keptUntil().store(self.kept_until);
        entry.offset.store(offset);
        entry.charge.store(@intCast(charge / ledgers.unit_size - 1));
        entry.shape.store(.{ .length = @intCast(self.key.bytes.len), .form = self.key.form, .is_reservation = self.is_reservation });
        shared.copy(try place.after(Entry, u8, self.key.bytes.len), self.key.bytes);
        place.setKind(.cached);
        return place;
    }

    /// Evicts until the entries and all claims fit the limit. A writer claims first and adds up afterwards, so of two
    /// writers at least one sees the other. If stopped writers have claimed more than can be evicted, their claims are
    /// passed over, and those writers make room when they continue.
    fn makeRoom(self: Write, units: u64) void {
        const limit = self.cache.bytes_max / ledgers.unit_size;
        var suspects_dead = units > 0;
        while (true) {
            const sum = ledgers.total(self.cache, self.attachment);
            if (sum.units +| (if (units > 0) sum.claimed else 0) <= limit) return;
            const reading = ledgers.read(self.cache, self.attachment);
            const claimed = if (units > 0) reading.sum.claimed else 0;
            const excess = (reading.sum.units +| claimed) -| reading.released -| limit;
            // Peers changed the ledgers between the two sums, and may have made the room.
            if (excess == 0) continue;
            if (reading.sum.entries == 0 and reading.released == 0) return;
            if (suspects_dead and claimed -| units > limit / 16) {
                suspects_dead = false;
                if (recovery.run(self.attachment).changed) continue;
            }
            if (!self.evictUnits(@min(excess, limit / 16))) return;
        }
    }

    /// As `makeRoom`, for a map that does not evict. Returns false if the entries that have not expired and all claims
    /// pass the limit.
    fn findRoom(self: Write) bool {
        const limit = self.cache.bytes_max / ledgers.unit_size;
        var has_recovered = false;
        while (true) {
            const sum = ledgers.total(self.cache, self.attachment);
            if (sum.units +| sum.claimed <= limit) return true;
            const reading = ledgers.read(self.cache, self.attachment);
            if ((reading.sum.units +| reading.sum.claimed) -| reading.released <= limit) continue;
            deadlines.distrustAfterRecovery(self.cache, self.attachment);
            if (deadlines.removeExpired(self.cache, self.attachment) != 0) continue;
            if (has_recovered) return false;
            // The dead may have claimed room, or have removed an entry and not yet taken it off.
            _ = recovery.run(self.attachment);
            has_recovered = true;
        }
    }

    /// Charges a new entry of a map that does not evict, and returns how many units must be free for it.
    fn growthInMap(self: Write, entry: *Entry, units: u64, old: ?Cache.Seen) u64 {
        entry.charge.store(@intCast(units - 1));
        if (self.is_reservation) return 0;
        const seen = old orelse return units;
        const old_units = ledgers.unitsOf(seen.entry);
        // The reservation was let in without a look at the limit, so its place proves no room.
        if (seen.isReservation()) return @max(1, units -| old_units);
        if (units <= old_units or !room.fitsIn(entry.link.length.load(), seen.entry.link.length.load())) return units -| old_units;
        // A full heap has handed out a larger slot than was asked for, which must not get the overwrite refused.
        entry.charge.store(@intCast(old_units - 1));
        return 0;
    }

    /// Whether the condition holds, or null if the entry changed while it was being compared.
    fn holds(self: *Write, condition: Condition, found: *const Cache.Lookup) Error!?bool {
        if (condition == .always) return true;
        if (condition == .reserved) return found.seen != null and found.seen.?.place.handle == condition.reserved;
        const seen = (found.visible() catch return null) orelse return condition == .absent;
        if (condition != .equal) return condition == .version and (condition.version == seen.version() or os.isPlanted(.version_not_compared));
        if (self.compared == seen.fingerprint) return true;
        const is_equal = std.mem.eql(u8, shared.racy(try seen.value(self.attachment)), condition.equal);
        if (!seen.isValid()) return null;
        if (is_equal) self.compared = seen.fingerprint;
        return is_equal;
    }
};

/// A block with a copy of the bytes. While the spares are lent it is in the system heap, if that has room.
inline fn copyIn(attachment: *Attachment, bytes: []const u8) Error!Place {
    if (!attachment.spares.is_lent) return allocation.allocateCopy(attachment, bytes);
    const place = allocation.allocateSystem(attachment, bytes.len, allocation.alignment_default) catch return allocation.allocateCopy(attachment, bytes);
    shared.copy(try place.after(extern struct {}, u8, bytes.len), bytes);
    return place;
}

/// Stores a value. Returns false if the condition does not hold. It fails with `BadArgument` for a value that can never
/// fit, and with `WouldBlock` if a map that does not evict is at its limit.
pub fn set(cache: Cache, attachment: *Attachment, key: Key, value: Value, deadline: u64, condition: Condition) Error!bool {
    return try Write.enter(.{ .cache = cache, .attachment = attachment, .key = key, .deadline = deadline }, value, condition) != null;
}

/// Gives a key's value another deadline. Returns false if it has no value.
pub fn touch(cache: Cache, attachment: *Attachment, key: Key, deadline: u64) Error!bool {
    const write: Write = .{ .cache = cache, .attachment = attachment, .key = key, .deadline = deadline };
    while (try cache.find(attachment, key)) |seen| {
        if (try write.reenter(seen, .{ .version = seen.version() }) != null) return true;
    }
    return false;
}

/// Marks a key that has no value as being loaded. Returns the handle of this reservation, or null if the key has a
/// value. A reservation is an entry that has always expired. So no reader sees it, and any write, delete or clear
/// removes it with the same CAS that makes that operation take effect.
pub fn reserve(cache: Cache, attachment: *Attachment, key: Key) Error!?u64 {
    return Write.enter(.{ .cache = cache, .attachment = attachment, .key = key, .deadline = Cache.long_ago, .is_reservation = true }, .{ .bytes = "" }, .absent);
}

/// Whether a key still has this reservation.
pub fn isReserved(cache: Cache, attachment: *Attachment, key: Key, reservation: u64) Error!bool {
    return ((try cache.lookup(attachment, key)).seen orelse return false).place.handle == reservation;
}

/// Removes a reservation, if the key still has it.
pub fn cancel(cache: Cache, attachment: *Attachment, key: Key, reservation: u64) Error!void {
    while (true) {
        const found = try cache.lookup(attachment, key);
        const seen = found.seen orelse return;
        if (seen.place.handle != reservation or try swaps.remove(cache, attachment, &found.snapshot, seen)) return;
    }
}

fn swapIn(given: Write, value: Value, condition: Condition) Error!?u64 {
    var write = given;
    const cache, const attachment, const key = .{ write.cache, write.attachment, write.key };
    const evicts = cache.use != .keeping_map;
    // Each step prefetches what a later one will need, so that the waits for memory overlap.
    @prefetch(cache.headFor(key.hash), .{ .rw = .write });
    var made: ?Place = if (condition == .always) try write.makeEntry(value) else null;
    defer if (made) |place| reference.release(attachment, place, .of(attachment)) catch {};
    var claimed: u64 = 0;
    defer if (claimed > 0) {
        ledgers.dropClaim(cache, attachment, attachment.number);
        if (evicts) write.makeRoom(0);
    };
    var units: u64 = 0;
    var round: u6 = 0;
    while (true) {
        const found = try cache.lookup(attachment, key);
        if (!(try write.holds(condition, &found) orelse continue)) return null;
        if (made == null) made = try write.makeEntry(value);
        const entry = try made.?.as(Entry);
        if (units == 0) units = ledgers.unitsOf(entry);
        const growth = if (!evicts) write.growthInMap(entry, units, found.seen) else units -| if (found.seen) |seen| ledgers.unitsOf(seen.entry) else 0;
        if (growth > claimed and !os.isPlanted(.room_not_claimed)) {
            // A map grows only with its spares in place, or it could fill the heap and then be unable to change.
            if (!evicts and !attachment.spares.is_lent) try Spares.refill(attachment);
            claimed = growth;
            ledgers.claim(cache, attachment, growth);
            if (evicts) write.makeRoom(growth) else if (!write.findRoom()) {
                if (found.snapshot.isCurrent()) return error.WouldBlock;
                ledgers.dropClaim(cache, attachment, attachment.number);
                claimed = 0;
                continue;
            }
        }
        const old = if (found.seen) |seen| seen.place else null;
        if (found.seen) |seen| {
            // The old value's block is about to be freed, and will be the next to be allocated.
            Cache.prefetchValue(attachment, seen.entry.offset.load(), .write);
            if (attachment.data.locate(seen.entry.link.target.load())) |block| @prefetch(block.slot, .{ .rw = .write });
        }
        if (cache.use == .cache) cache.headFor(key.hash).hint.value_at.store(@truncate(entry.offset.load() / 16));
        const is_overwrite = found.seen != null and !found.seen.?.isReservation();
        if (write.is_reservation) policy.protect(made.?);
        const is_newcomer = evicts and !write.is_reservation and policy.prepare(cache, made.?, key.hash, if (is_overwrite) old else null);
        if (!found.snapshot.isCurrent()) continue;
        const is_entered = swaps.replace(cache, attachment, &found.snapshot, old, made.?, key.hash) catch |err| {
            // Evicting always helps here, because a key that is alone in its bucket needs no block for it.
            if (!allocation.isShortage(err) or (!write.evictShare(round) and found.snapshot.isCurrent())) return err;
            round = @min(round + 1, share_count_max);
            continue;
        };
        if (!is_entered) continue;
        const handle = made.?.handle;
        made = null;
        if (is_newcomer) policy.enqueue(cache, attachment, key.hash, units);
        if (write.deadline != 0 and !is_overwrite and !write.is_reservation) deadlines.tidy(cache, attachment);
        return handle;
    }
}

const integer_max = (1 << 53) - 1;

/// Adds to a value that is a decimal integer. An absent value counts as 0. The deadline applies only if the key was
/// absent.
pub fn increment(cache: Cache, attachment: *Attachment, key: Key, by: i64, deadline: u64) Error!i64 {
    while (true) {
        const found = (try cache.lookup(attachment, key)).visible() catch continue;
        const before = if (found) |seen| parse(shared.racy(try seen.value(attachment))) else 0;
        if (found != null and !found.?.isValid()) continue;
        const after = (before orelse return error.OtherType) +| by;
        if (@abs(after) > integer_max) return error.BadArgument;
        var digits: [24]u8 = undefined;
        const value: Value = .{ .bytes = digits[0..std.fmt.printInt(&digits, after, 10, .lower, .{})] };
        const condition: Condition = if (found) |seen| .{ .version = seen.version() } else .absent;
        if (try set(cache, attachment, key, value, if (found) |seen| seen.deadline else deadline, condition)) return after;
    }
}

/// Accepts only what `increment` itself could have written, and leading zeros.
fn parse(text: []const u8) ?i64 {
    const digits = text[@intFromBool(text.len > 0 and text[0] == '-')..];
    if (digits.len == 0 or digits.len > 16) return null;
    var value: i64 = 0;
    for (digits) |*character| {
        const digit = @as(*const volatile u8, character).* -% '0';
        if (digit > 9) return null;
        value = value * 10 + digit;
    }
    return if (digits.len < text.len) -value else value;
}
