//! A hash table of links to values, within a limit of bytes.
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
/// What an entry counts for at least, beside its key and value.
pub const entry_overhead = @sizeOf(Entry) + 2 * 16;

/// A deadline that has always passed.
pub const long_ago = 1;

/// Bytes of the limit for each head, and for each cell of the queue of newcomers.
const bytes_per_head = 384;
const bytes_per_cell = 1024;

handle: u64,
slot: *Slot,
root: *Root,
bytes_max: u64,
heads: []Head,
/// False for a cache that the first release made.
has_deadlines: bool,

/// A bucket's head, with hints on the same line. Anyone writes those.
pub const Head = extern struct {
    word: Shared(table.Item),
    ghost: Shared(policy.Ghost),
    /// Where its latest value is in the data area, in units of 16 bytes. With that a read waits for
    /// memory twice, and not three times in a row: for the head, the entry and the value.
    value_at: Shared(u32),
};

/// Followed by the heads, the queue of newcomers and the tree of deadlines.
pub const Root = extern struct {
    object: objects.Object,
    bytes_max: Shared(u64),
    /// The key of the hash.
    secret: [2]Shared(u64),
    has_deadlines: Shared(u64),
    policy: policy.State align(64),
    ledgers: [header.attachment_count_max + 1]ledgers.Ledger,

    comptime {
        std.debug.assert(@sizeOf(Root) == 128 + 512 * 128 and @sizeOf(Head) == 16 and @sizeOf(Entry) == 80);
    }
};

/// Followed by the key. Written once, before the entry is pending. The link's `position` is a serial
/// number that no other entry ever has, unless the first release wrote it.
pub const Entry = extern struct {
    link: reference.Link,
    hash: Shared(u64),
    /// 0 for never.
    deadline: Shared(u64),
    /// Of the value in the data area, which spares a read the look at its block.
    offset: Shared(u64),
    /// What it counts for against the limit, in units of 16 bytes, less one.
    charge: Shared(u32),
    shape: Shared(Key.Shape),
};

pub const Key = struct {
    bytes: []const u8,
    form: Form,
    hash: u64,

    /// Text and bytes that are equal are one key. UTF-16 is for text that has no UTF-8.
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

/// Of all that follows the root.
inline fn wordCount(bytes_max: u64, has_deadlines: bool) u64 {
    return 2 * headCount(bytes_max) + cellCount(bytes_max) + if (has_deadlines) deadlines.nodeCount(headCount(bytes_max)) else 0;
}

pub const Options = struct {
    bytes_max: u64,

    pub fn make(self: Options, attachment: *Attachment) Error!Place {
        if (self.bytes_max < bytes_min or self.bytes_max > geometry.segment_size_max) return error.BadArgument;
        const size = @sizeOf(Root) + 8 * wordCount(self.bytes_max, true);
        const place = try allocation.allocateSystem(attachment, size, @alignOf(Root));
        shared.zero(try place.after(extern struct {}, u8, size));
        const root = try place.as(Root);
        root.bytes_max.store(self.bytes_max);
        for (&root.secret) |*word| word.store(os.random());
        root.has_deadlines.store(1);
        deadlines.format(try of(place));
        place.setKind(.cache);
        return place;
    }
};

/// The caller holds a reference to the cache, or recovers for someone who does.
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
    return .{ .handle = place.handle, .slot = place.slot, .root = root, .bytes_max = bytes_max, .heads = heads, .has_deadlines = has_deadlines };
}

pub inline fn newcomers(self: Cache) []Shared(policy.Arrival) {
    return @as([*]Shared(policy.Arrival), @ptrCast(self.heads.ptr + self.heads.len))[0..cellCount(self.bytes_max)];
}

pub inline fn headFor(self: Cache, hash: u64) *Head {
    return &self.heads[self.indexOf(hash)];
}

/// Asks for the first lines of a value, wherever the offset leads: that cannot fault.
pub inline fn prefetchValue(attachment: *Attachment, offset: u64, comptime access: @FieldType(std.builtin.PrefetchOptions, "rw")) void {
    inline for (0..4) |line| @prefetch(@as([*]allowzero u8, @ptrFromInt(@intFromPtr(attachment.data.data) +% offset +% 64 * line)), .{ .rw = access });
}

pub inline fn key(self: Cache, bytes: []const u8, form: Key.Form) Key {
    const secret = [2]u64{ self.root.secret[0].load(), self.root.secret[1].load() };
    return .{ .bytes = bytes, .form = form, .hash = keys.hash(secret, bytes) };
}

/// Only the low 32 bits of a hash count here.
pub inline fn indexOf(self: Cache, hash: u64) u32 {
    return @intCast(@as(u64, @as(u32, @truncate(hash))) * self.heads.len >> 32);
}

pub inline fn headAt(self: Cache, index: u32) table.Head {
    return .{ .word = &self.heads[index].word, .table = self.handle, .index = index };
}

/// An entry as it was while it was in the cache.
pub const Seen = struct {
    place: Place,
    entry: *Entry,
    /// What tells it from an entry with the same handle, once the generations have gone full circle.
    fingerprint: u64,
    /// The value's block.
    target: u64,
    deadline: u64,
    /// Bytes of its slot after the entry.
    room: u64,

    pub inline fn of(attachment: *Attachment, item: table.Item) ?Seen {
        const place = table.locate(attachment, item) orelse return null;
        const entry = place.as(Entry) catch return null;
        const target = entry.link.target.load();
        // What is read after a look that finds it entered is finished. Otherwise it can never be valid.
        const fingerprint = fingerprintOf(entry, target) ^ @intFromBool(!table.isEntered(place));
        return .{ .place = place, .entry = entry, .fingerprint = fingerprint, .target = target, .deadline = entry.deadline.load(), .room = place.capacity() - @sizeOf(Entry) };
    }

    /// The serial number is enough for an entry that has one. The first release writes a hash and a target at least.
    inline fn fingerprintOf(entry: *Entry, target: u64) u64 {
        return if (os.isPlanted(.entry_not_fingerprinted)) 0 else (entry.link.position.load() +% target *% 0x9e3779b97f4a7c15 +% entry.hash.load()) << 1;
    }

    /// Whether what has been read of the entry and its value so far is whole.
    pub inline fn isValid(self: Seen) bool {
        shared.fenceReads();
        if (table.isEntered(self.place) and self.fingerprint == fingerprintOf(self.entry, self.entry.link.target.load())) return true;
        // The value's page may have been given back, and the host has views of the data heap.
        self.place.heap.dropPatches();
        return false;
    }

    pub inline fn isExpired(self: Seen) bool {
        return self.deadline != 0 and self.deadline <= os.now();
    }

    /// See `writes.reserve`.
    pub inline fn isReservation(self: Seen) bool {
        return self.deadline == long_ago and self.entry.shape.load().is_reservation;
    }

    /// Racy: follow with `isValid`.
    pub inline fn value(self: Seen, attachment: *Attachment) Error![]const u8 {
        const offset = self.entry.offset.load();
        const length = self.entry.link.length.load();
        const end = attachment.data.layout.page_count * geometry.page_size;
        // Or the range could be any, and reading it would commit memory.
        if (!self.isValid()) return "";
        return if (offset <= end and length <= end - offset) attachment.data.data[offset..][0..length] else error.Corrupt;
    }
};

/// A key's entry, expired or not, and the bucket that had it or lacked it at one instant.
pub const Lookup = struct {
    snapshot: table.Snapshot,
    seen: ?Seen,

    /// `StaleHandle` if the entry may have been replaced before it expired.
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
            // Before the comparison, which for a long key takes longer than a write to its neighbour.
            if (!snapshot.isCurrent()) break;
            if (wanted.matches(seen) and seen.isValid()) return .{ .snapshot = snapshot, .seen = seen };
        }
        if (snapshot.isCurrent()) return .{ .snapshot = snapshot, .seen = null };
    }
}

/// The entry that a reader may see. An expired one is freed on the way.
pub inline fn find(self: Cache, attachment: *Attachment, wanted: Key) Error!?Seen {
    while (true) {
        const found = try self.lookup(attachment, wanted);
        if (found.visible() catch continue) |seen| return seen;
        if (found.seen) |seen| _ = seen.isReservation() or swaps.remove(self, attachment, &found.snapshot, seen);
        return null;
    }
}

pub inline fn ledger(self: Cache, attachment: *Attachment) *ledgers.Ledger {
    return &self.root.ledgers[attachment.number];
}

pub const read = reads.read;
pub const borrow = reads.borrow;
pub const listKeys = reads.listKeys;

/// False if there was no such entry, or it had expired.
pub fn delete(self: Cache, attachment: *Attachment, wanted: Key) Error!bool {
    while (true) {
        const found = try self.lookup(attachment, wanted);
        const seen = found.seen orelse return false;
        const was_visible = !seen.isExpired();
        if (swaps.remove(self, attachment, &found.snapshot, seen)) return was_visible;
    }
}

/// Removes every entry that is there from start to end.
pub fn clear(self: Cache, attachment: *Attachment) void {
    for (self.heads, 0..) |*head, index| {
        while (head.word.load().handle != 0) {
            const snapshot = table.Snapshot.take(attachment, self.headAt(@intCast(index))) catch break;
            const first = for (0..snapshot.count) |position| {
                const seen = Seen.of(attachment, snapshot.item(position)) orelse continue;
                if (seen.place.kind() == .cached and seen.isValid()) break seen;
            } else null;
            if (!snapshot.isCurrent()) continue;
            if (first) |seen| {
                _ = swaps.remove(self, attachment, &snapshot, seen);
            } else if (snapshot.rewrite(attachment, .{ .filter = isNothing }) catch true) break;
        }
    }
}

fn isNothing(_: Place) bool {
    return false;
}
