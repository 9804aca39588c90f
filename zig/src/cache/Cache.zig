//! A shared cache: a hash table of links to values, kept within a limit of bytes. This file has its layout and lookups.
//!
//! An entry never changes: a write makes a new one and swaps it in with one CAS. So a reader holds
//! nothing and writes nothing shared: it copies, and then checks that the entry is still there.

const std = @import("std");
const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const geometry = @import("../format/geometry.zig");
const header = @import("../format/header.zig");
const Slot = @import("../format/slot.zig").Slot;
const Place = @import("../heap/Heap.zig").Place;
const system_bit = @import("../heap/Heap.zig").system_bit;
const objects = @import("../names/objects.zig");
const os = @import("../os/os.zig");
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const table = @import("../core/table.zig");
const deadlines = @import("deadlines.zig");
const keys = @import("keys.zig");
const ledgers = @import("ledgers.zig");
const policy = @import("policy.zig");
const reads = @import("reads.zig");
const swaps = @import("swaps.zig");

const Cache = @This();
const Shared = shared.Shared;

pub const bytes_min = 1024;
/// The least that an entry is charged against the limit, in addition to its key and value.
pub const entry_overhead = @sizeOf(Entry) + 2 * 16;

/// A deadline that has always passed. Reservations have it, so that no reader sees them.
pub const long_ago = 1;

/// The table has one head, and the queue of new keys one cell, for this many bytes of the cache's limit.
const bytes_per_head = 384;
const bytes_per_cell = 1024;

handle: u64,
slot: *Slot,
root: *Root,
bytes_max: u64,
heads: []Head,
/// Whether a tree of deadlines follows the queue. A cache that the first release made has none.
has_deadlines: bool,
use: Use,

/// What the table serves as. The first release knows only caches, and finds no map because maps have their own names.
pub const Use = enum(u32) { cache, evicting_map, keeping_map, _ };

/// A bucket's head, with two hints on the same cache line. Any attachment may write the hints.
pub const Head = extern struct {
    word: Shared(table.Item),
    ghost: Shared(policy.Ghost),
    hint: extern union {
        /// In a cache, where the bucket's latest value is in the data area, in units of 16 bytes. A read prefetches it,
        /// and so waits for memory twice instead of three times in a row (for the head, the entry and the value).
        value_at: Shared(u32),
        /// In a map, a number that rises before each change of `word`. See `maps.Watch`.
        changes: Shared(u32),
    },
};

/// The start of a cache's block. The heads, the queue of new keys and the tree of deadlines follow it.
pub const Root = extern struct {
    object: objects.Object,
    bytes_max: Shared(u64),
    /// The random key of the hash function.
    secret: [2]Shared(u64),
    has_deadlines: Shared(u64),
    use: Shared(u32),
    /// Set before a map's first reservation. From then on it may have entries that are neither visible nor expired.
    has_loaded: Shared(u32),
    /// The segment's count of recoveries when `deadlines.distrustAfterRecovery` last acted.
    recoveries_seen: Shared(u32),
    policy: policy.State align(64),
    ledgers: [header.attachment_count_max + 1]ledgers.Ledger,

    comptime {
        std.debug.assert(@sizeOf(Root) == 128 + 512 * 128 and @sizeOf(Head) == 16 and @sizeOf(Entry) == 80);
    }
};

/// One key and the link to its value. The key's bytes follow it. It is written once, before it becomes pending. The
/// link's `position` is a serial number that no other entry ever has, unless the first release wrote the entry.
pub const Entry = extern struct {
    link: reference.Link,
    hash: Shared(u64),
    /// When the entry expires, or 0 if it never does.
    deadline: Shared(u64),
    /// The value's offset in the data area, so that a read need not look up the value's block.
    offset: Shared(u64),
    /// What the entry is charged against the limit, in units of 16 bytes, less one.
    charge: Shared(u32),
    shape: Shared(Key.Shape),

    /// A map keeps an expired entry until this time. The word is one that the link has no use for, and that every link
    /// starts with at `long_ago`.
    pub inline fn keptUntil(self: *Entry) *Shared(u64) {
        return &self.link.deliveries;
    }

    /// When the entry's memory may be taken back, or 0 for never. A cache's reservation stays until it is evicted.
    pub inline fn end(self: *Entry) u64 {
        const deadline = self.deadline.load();
        if (deadline == 0) return 0;
        const latest = @max(deadline, self.keptUntil().load());
        return if (latest == long_ago and self.shape.load().is_reservation) 0 else latest;
    }
};

pub const Key = struct {
    bytes: []const u8,
    form: Form,
    hash: u64,

    /// How a key was given. Text and bytes with the same contents are one key. UTF-16 is for text that UTF-8 cannot
    /// encode.
    pub const Form = enum(u7) { bytes, text, utf16, _ };
    pub const Shape = packed struct(u32) { length: u24, form: Form, is_reservation: bool = false };

    pub inline fn matches(self: Key, seen: Seen) bool {
        const shape = seen.entry.shape.load();
        if (seen.entry.hash.load() != self.hash or (shape.form == .utf16) != (self.form == .utf16)) return false;
        if (shape.length > seen.room) return false;
        return keys.areEqual(self.bytes, shared.racy(@as([*]const u8, @ptrCast(seen.entry))[@sizeOf(Entry)..][0..shape.length]));
    }
};

inline fn headCount(bytes_max: u64) u64 {
    return bytes_max / bytes_per_head + 1;
}

inline fn cellCount(bytes_max: u64) u64 {
    return std.math.ceilPowerOfTwoAssert(u64, bytes_max / bytes_per_cell + 1);
}

/// The number of 64-bit words that follow the root.
inline fn wordCount(bytes_max: u64, has_deadlines: bool) u64 {
    return 2 * headCount(bytes_max) + cellCount(bytes_max) + if (has_deadlines) deadlines.nodeCount(headCount(bytes_max)) else 0;
}

pub const Options = struct {
    bytes_max: u64,
    use: Use = .cache,

    pub fn make(self: Options, attachment: *Attachment) Error!Place {
        if (self.bytes_max < bytes_min or self.bytes_max > geometry.segment_size_max) return error.BadArgument;
        const size = @sizeOf(Root) + 8 * wordCount(self.bytes_max, true);
        const place = try allocation.allocateSystem(attachment, size, @alignOf(Root));
        shared.zero(try place.after(extern struct {}, u8, size));
        const root = try place.as(Root);
        root.bytes_max.store(self.bytes_max);
        for (&root.secret) |*word| word.store(os.random());
        root.has_deadlines.store(1);
        root.use.store(@intFromEnum(self.use));
        root.recoveries_seen.store(attachment.header.recovery_count.load());
        deadlines.format(try of(place));
        place.setKind(.cache);
        return place;
    }
};

/// Finds a cache by its handle. The caller holds a reference to it, or is recovering an attachment that does.
pub inline fn at(attachment: *Attachment, handle: u64) Error!Cache {
    const place = attachment.locateLive(handle) orelse return error.Corrupt;
    if (!place.isSystem() or place.kind() != .cache) return error.Corrupt;
    return of(place);
}

inline fn of(place: Place) Error!Cache {
    const root = try place.as(Root);
    const bytes_max = root.bytes_max.load();
    if (bytes_max < bytes_min or bytes_max > geometry.segment_size_max) return error.Corrupt;
    const has_deadlines = root.has_deadlines.load() != 0;
    const words = try place.after(Root, u64, wordCount(bytes_max, has_deadlines));
    const heads = @as([*]Head, @ptrCast(words.ptr))[0..headCount(bytes_max)];
    return .{ .handle = place.handle, .slot = place.slot, .root = root, .bytes_max = bytes_max, .heads = heads, .has_deadlines = has_deadlines, .use = @enumFromInt(root.use.load()) };
}

pub inline fn newcomers(self: Cache) []Shared(policy.Arrival) {
    return @as([*]Shared(policy.Arrival), @ptrCast(self.heads.ptr + self.heads.len))[0..cellCount(self.bytes_max)];
}

pub inline fn headFor(self: Cache, hash: u64) *Head {
    return &self.heads[self.indexOf(hash)];
}

/// Makes the readers that watch a bucket of a map look into it again.
pub inline fn noteChange(self: Cache, index: u32) void {
    if (self.use != .cache) _ = self.heads[index].hint.changes.modify(.Add, 1);
}

/// Prefetches the first cache lines of a value. The offset may be wrong, because a prefetch cannot fault.
pub inline fn prefetchValue(attachment: *Attachment, offset: u64, comptime access: @FieldType(std.builtin.PrefetchOptions, "rw")) void {
    inline for (0..4) |line| @prefetch(@as([*]allowzero u8, @ptrFromInt(@intFromPtr(attachment.data.data) +% offset +% 64 * line)), .{ .rw = access });
}

pub inline fn key(self: Cache, bytes: []const u8, form: Key.Form) Key {
    const secret = [2]u64{ self.root.secret[0].load(), self.root.secret[1].load() };
    return .{ .bytes = bytes, .form = form, .hash = keys.hash(secret, bytes) };
}

/// The bucket of a hash. Only the low 32 bits count, because the queue of new keys stores no more.
pub inline fn indexOf(self: Cache, hash: u64) u32 {
    return @intCast(@as(u64, @as(u32, @truncate(hash))) * self.heads.len >> 32);
}

pub inline fn headAt(self: Cache, index: u32) table.Head {
    return .{ .word = &self.heads[index].word, .table = self.handle, .index = index };
}

/// What was read of an entry without holding it. It can be trusted only if `isValid` is true afterwards.
pub const Seen = struct {
    place: Place,
    entry: *Entry,
    /// Tells this entry from a later one that has the same handle because the generations have wrapped around.
    fingerprint: u64,
    /// The handle of the value's block.
    target: u64,
    deadline: u64,
    /// How many bytes of the slot follow the entry, which bounds the key's length.
    room: u64,

    pub inline fn of(attachment: *Attachment, item: table.Item) ?Seen {
        const place = table.locate(attachment, item) orelse return null;
        const entry = place.as(Entry) catch return null;
        const target = entry.link.target.load();
        // An entry that is in the table at this point is fully written, so later reads of it are good. Any other gets a
        // fingerprint that can never match.
        const fingerprint = fingerprintOf(entry, target) ^ @intFromBool(!table.isEntered(place));
        return .{ .place = place, .entry = entry, .fingerprint = fingerprint, .target = target, .deadline = entry.deadline.load(), .room = place.capacity() - @sizeOf(Entry) };
    }

    /// The serial number alone would do, but the first release writes none, so the hash and the target are mixed in.
    inline fn fingerprintOf(entry: *Entry, target: u64) u64 {
        return if (os.isPlanted(.entry_not_fingerprinted)) 0 else (entry.link.position.load() +% target *% 0x9e3779b97f4a7c15 +% entry.hash.load()) << 1;
    }

    /// Whether the entry is still in the cache, in which case all that was read of it and its value so far is intact.
    pub inline fn isValid(self: Seen) bool {
        shared.fenceReads();
        if (table.isEntered(self.place) and self.fingerprint == fingerprintOf(self.entry, self.entry.link.target.load())) return true;
        // The value's page may have been given back and patched by the fault guard. The patch must go now, because the
        // host has views of the data heap.
        self.place.heap.dropPatches();
        return false;
    }

    /// The fingerprint, in as many bits as a double holds.
    pub inline fn version(self: Seen) u64 {
        return self.fingerprint >> 1 & (1 << 53) - 1;
    }

    pub inline fn end(self: Seen) u64 {
        return self.entry.end();
    }

    /// Whether the entry has expired and nothing keeps it.
    pub inline fn isOver(self: Seen) bool {
        const time = self.end();
        return time != 0 and time <= os.now();
    }

    pub inline fn isExpired(self: Seen) bool {
        return self.deadline != 0 and self.deadline <= os.now();
    }

    /// Whether the entry only marks its key as being loaded. See `writes.reserve`.
    pub inline fn isReservation(self: Seen) bool {
        return self.deadline == long_ago and self.entry.shape.load().is_reservation;
    }

    /// The value's bytes, which a peer may free at any moment. Check `isValid` after reading them.
    pub inline fn value(self: Seen, attachment: *Attachment) Error![]const u8 {
        const offset = self.entry.offset.load();
        const length = self.entry.link.length.load();
        // See `overwrites.zig` for how a value comes to be in the system heap.
        const heap = if (self.target & system_bit == 0) &attachment.data else &attachment.system;
        const size = heap.layout.page_count * geometry.page_size;
        // A stale entry could give any range, and reading that range would commit memory.
        if (!self.isValid()) return "";
        return if (offset <= size and length <= size - offset) heap.data[offset..][0..length] else error.Corrupt;
    }
};

/// A key's entry, expired or not, and a snapshot of its bucket from the same instant.
pub const Lookup = struct {
    snapshot: table.Snapshot,
    seen: ?Seen,

    /// The entry, unless it has expired. `StaleHandle` means that it may have been replaced before it expired.
    pub inline fn visible(self: *const Lookup) error{StaleHandle}!?Seen {
        if (!(self.seen orelse return null).isExpired()) return self.seen;
        return if (self.snapshot.isCurrent() or os.isPlanted(.expiry_not_validated)) null else error.StaleHandle;
    }
};

pub inline fn lookup(self: Cache, attachment: *Attachment, wanted: Key) Error!Lookup {
    while (true) {
        const snapshot: table.Snapshot = try .take(attachment, self.headAt(self.indexOf(wanted.hash)));
        var start: usize = 0;
        while (snapshot.findTag(start, wanted.hash)) |index| : (start = index + 1) {
            const seen = Seen.of(attachment, snapshot.item(index)) orelse continue;
            // Check this first, because comparing a long key takes longer than a write to another key of the bucket.
            if (!snapshot.isCurrent()) break;
            if (wanted.matches(seen) and seen.isValid()) return .{ .snapshot = snapshot, .seen = seen };
        }
        if (snapshot.isCurrent()) return .{ .snapshot = snapshot, .seen = null };
    }
}

/// The key's entry, unless it has expired. An expired entry is removed on the way.
pub inline fn find(self: Cache, attachment: *Attachment, wanted: Key) Error!?Seen {
    while (true) {
        const found = try self.lookup(attachment, wanted);
        if (found.visible() catch continue) |seen| return seen;
        self.removeIfOver(attachment, &found);
        return null;
    }
}

pub inline fn removeIfOver(self: Cache, attachment: *Attachment, found: *const Lookup) void {
    const seen = found.seen orelse return;
    if (seen.isOver()) _ = swaps.remove(self, attachment, &found.snapshot, seen) catch false;
}

pub inline fn ledger(self: Cache, attachment: *Attachment) *ledgers.Ledger {
    return &self.root.ledgers[attachment.number];
}

pub const read = reads.read;
pub const borrow = reads.borrow;
pub const listKeys = reads.listKeys;

/// Removes a key. Returns false if it had no entry, or the entry had expired.
pub fn delete(self: Cache, attachment: *Attachment, wanted: Key) Error!bool {
    while (true) {
        const found = try self.lookup(attachment, wanted);
        const seen = found.seen orelse return false;
        const was_visible = !seen.isExpired();
        if (try swaps.remove(self, attachment, &found.snapshot, seen)) return was_visible;
    }
}

/// Removes every entry that is present throughout the call. Entries that peers add meanwhile may stay.
pub fn clear(self: Cache, attachment: *Attachment) Error!void {
    try self.removeAll(attachment, .in_use);
}

/// As `clear` for a cache that has been removed. It needs no memory.
pub fn discardAll(self: Cache, attachment: *Attachment) void {
    self.removeAll(attachment, .removed) catch {};
}

fn removeAll(self: Cache, attachment: *Attachment, state: enum { in_use, removed }) Error!void {
    for (self.heads, 0..) |*head, index| {
        while (head.word.load().handle != 0) {
            const snapshot = table.Snapshot.take(attachment, self.headAt(@intCast(index))) catch break;
            const first = for (0..snapshot.count) |position| {
                const seen = Seen.of(attachment, snapshot.item(position)) orelse continue;
                if (seen.place.kind() == .cached and seen.isValid()) break seen;
            } else null;
            if (!snapshot.isCurrent()) continue;
            if (first) |seen| {
                _ = swaps.remove(self, attachment, &snapshot, seen) catch |err| if (state == .in_use) return err else swaps.removeByRole(self, attachment, &snapshot, seen);
            } else if (snapshot.rewrite(attachment, .{ .filter = isNothing }) catch true) break;
        }
    }
}

fn isNothing(_: Place) bool {
    return false;
}
