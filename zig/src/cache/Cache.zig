//! A hash table of links to values, within a limit of bytes.
//!
//! An entry never changes: a write makes a new one and swaps it in with one CAS. So a reader holds
//! nothing and writes nothing shared: it copies, and then checks that the entry is still there.

const std = @import("std");
const allocation = @import("../allocation.zig");
const Attachment = @import("../Attachment.zig");
const Error = @import("../errors.zig").Error;
const geometry = @import("../format/geometry.zig");
const header = @import("../format/header.zig");
const Place = @import("../heap/Heap.zig").Place;
const directory = @import("../names/directory.zig");
const objects = @import("../names/objects.zig");
const os = @import("../os/os.zig");
const reference = @import("../reference.zig");
const shared = @import("../shared.zig");
const table = @import("../table.zig");
const keys = @import("keys.zig");
const policy = @import("policy.zig");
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
root: *Root,
bytes_max: u64,
heads: []Head,

/// A bucket's head, with hints on the same line. Anyone writes those.
pub const Head = extern struct {
    word: Shared(table.Item),
    ghost: Shared(policy.Ghost),
    /// Where its latest value is in the data area, in units of 16 bytes. With that a read waits for
    /// memory twice, and not three times in a row: for the head, the entry and the value.
    value_at: Shared(u32),
};

/// Followed by the heads and the queue of newcomers.
pub const Root = extern struct {
    object: objects.Object,
    bytes_max: Shared(u64),
    /// The key of the hash.
    secret: [2]Shared(u64),
    policy: policy.State align(64),
    ledgers: [header.attachment_count_max + 1]swaps.Ledger,

    comptime {
        std.debug.assert(@sizeOf(Root) == 128 + 512 * 128 and @sizeOf(Head) == 16 and @sizeOf(Entry) == 80);
    }
};

/// Followed by the key. Written once, before the entry is pending.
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

    inline fn matches(self: Key, seen: Seen) bool {
        const shape = seen.entry.shape.load();
        if (seen.entry.hash.load() != self.hash or (shape.form == .utf16) != (self.form == .utf16)) return false;
        if (shape.length > seen.room) return false;
        return keys.areEqual(self.bytes, @as([*]const u8, @ptrCast(seen.entry))[@sizeOf(Entry)..][0..shape.length]);
    }
};

inline fn headCount(bytes_max: u64) u64 {
    return bytes_max / bytes_per_head + 1;
}

inline fn cellCount(bytes_max: u64) u64 {
    return std.math.ceilPowerOfTwoAssert(u64, bytes_max / bytes_per_cell + 1);
}

/// In words: the heads and the queue.
inline fn wordCount(bytes_max: u64) u64 {
    return 2 * headCount(bytes_max) + cellCount(bytes_max);
}

pub const Options = struct {
    bytes_max: u64,

    pub fn make(self: Options, attachment: *Attachment) Error!Place {
        if (self.bytes_max < bytes_min or self.bytes_max > geometry.segment_size_max) return error.BadArgument;
        const size = @sizeOf(Root) + 8 * wordCount(self.bytes_max);
        const place = try allocation.allocateSystem(attachment, size, @alignOf(Root));
        shared.zero(try place.after(extern struct {}, u8, size));
        const root = try place.as(Root);
        root.bytes_max.store(self.bytes_max);
        for (&root.secret) |*word| word.store(os.random());
        place.setKind(.cache);
        return place;
    }
};

/// The caller holds a reference to the cache, or recovers for someone who does.
pub inline fn at(attachment: *Attachment, handle: u64) Error!Cache {
    const place = attachment.locateLive(handle) orelse return error.Corrupt;
    if (!place.isSystem() or place.kind() != .cache) return error.Corrupt;
    const root = try place.as(Root);
    const bytes_max = root.bytes_max.load();
    if (bytes_max < bytes_min or bytes_max > geometry.segment_size_max) return error.Corrupt;
    const words = try place.after(Root, u64, wordCount(bytes_max));
    return .{ .handle = handle, .root = root, .bytes_max = bytes_max, .heads = @as([*]Head, @ptrCast(words.ptr))[0..headCount(bytes_max)] };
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

/// Asks for the entry or the bucket that a key's head names.
pub inline fn prefetchEntry(self: Cache, attachment: *Attachment, hash: u64) void {
    const place = table.locate(attachment, self.headFor(hash).word.load()) orelse return;
    const start: [*]u8 = attachment.system.data + (place.offset() catch return);
    for ([_][*]u8{ @ptrCast(place.slot), start, start + @sizeOf(Entry) }) |address| @prefetch(address, .{});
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
    deadline: u64,
    /// Bytes of its slot after the entry.
    room: u64,

    pub inline fn of(attachment: *Attachment, item: table.Item) ?Seen {
        const place = table.locate(attachment, item) orelse return null;
        const entry = place.as(Entry) catch return null;
        return .{ .place = place, .entry = entry, .deadline = entry.deadline.load(), .room = place.capacity() - @sizeOf(Entry) };
    }

    /// Whether what has been read of the entry and its value so far is whole.
    pub inline fn isValid(self: Seen) bool {
        shared.fenceReads();
        return table.isEntered(self.place);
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

/// A key's entry, expired or not, and the bucket that had it or lacked it.
pub const Lookup = struct {
    snapshot: table.Snapshot,
    seen: ?Seen,

    pub inline fn visible(self: *const Lookup) ?Seen {
        return if (self.seen == null or self.seen.?.isExpired()) null else self.seen;
    }
};

pub inline fn lookup(self: Cache, attachment: *Attachment, wanted: Key) Error!Lookup {
    while (true) {
        const snapshot: table.Snapshot = try .take(attachment, self.headAt(self.indexOf(wanted.hash)));
        const found = for (0..snapshot.count) |index| {
            const item = snapshot.item(index);
            if (item.tag != table.tagOf(wanted.hash)) continue;
            const seen = Seen.of(attachment, item) orelse continue;
            if (wanted.matches(seen) and seen.isValid()) break seen;
        } else null;
        if (snapshot.isCurrent()) return .{ .snapshot = snapshot, .seen = found };
    }
}

/// The entry that a reader may see. An expired one is freed on the way.
pub inline fn find(self: Cache, attachment: *Attachment, wanted: Key) Error!?Seen {
    const found = try self.lookup(attachment, wanted);
    const seen = found.seen orelse return null;
    if (!seen.isExpired()) return seen;
    if (!seen.isReservation()) _ = swaps.remove(self, attachment, &found.snapshot, seen);
    return null;
}

pub inline fn ledger(self: Cache, attachment: *Attachment) *swaps.Ledger {
    return &self.root.ledgers[attachment.number];
}

/// Counts a read, and tells the policy of a hit.
inline fn note(self: Cache, attachment: *Attachment, hit: ?Seen) void {
    const counter = if (hit != null) &self.ledger(attachment).hits else &self.ledger(attachment).misses;
    counter.store(counter.load() +% 1);
    if (hit) |seen| policy.touch(seen.place);
}

/// Returns the value's length, and copies it if it fits. Only a value that is copied counts as a hit.
pub inline fn read(self: Cache, attachment: *Attachment, wanted: Key, target: []u8) Error!u64 {
    return self.readQuickly(attachment, wanted, target) orelse self.readSlowly(attachment, wanted, target);
}

/// As `read`, for a hit that meets no writer. Null says nothing of the key.
pub inline fn readQuickly(self: Cache, attachment: *Attachment, wanted: Key, target: []u8) ?u64 {
    const head = self.headFor(wanted.hash);
    const found = table.glance(attachment, &head.word, wanted.hash) orelse return null;
    if (found.is_last) prefetchValue(attachment, @as(u64, head.value_at.load()) * 16, .read);
    // It was entered, so its role alone says whether it still is.
    const seen = Seen.of(attachment, found.item) orelse return null;
    if (!wanted.matches(seen) or seen.isExpired()) return null;
    return self.copy(attachment, seen, target) catch null;
}

noinline fn readSlowly(self: Cache, attachment: *Attachment, wanted: Key, target: []u8) Error!u64 {
    while (try self.find(attachment, wanted)) |seen| return self.copy(attachment, seen, target) catch |err| {
        if (err == error.StaleHandle) continue;
        return err;
    };
    self.note(attachment, null);
    return error.NotFound;
}

/// `StaleHandle` if the entry has gone meanwhile.
inline fn copy(self: Cache, attachment: *Attachment, seen: Seen, target: []u8) Error!u64 {
    const bytes = try seen.value(attachment);
    os.step(seen.entry, .read);
    // The target may be a view of the value itself.
    if (bytes.len <= target.len) @memmove(target[0..bytes.len], shared.racy(bytes));
    if (!seen.isValid() and !os.isPlanted(.value_not_validated)) return error.StaleHandle;
    if (bytes.len <= target.len) self.note(attachment, seen);
    return bytes.len;
}

/// A new reference to the value.
pub fn borrow(self: Cache, attachment: *Attachment, wanted: Key) Error!Place {
    while (try self.find(attachment, wanted)) |seen| {
        const link = try directory.retainEntry(attachment, seen.place) orelse continue;
        self.note(attachment, seen);
        return link;
    }
    self.note(attachment, null);
    return error.NotFound;
}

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

/// Appends a shape and the bytes of each key in one bucket, and returns how much room that takes.
/// If it is more than there is, what was written means nothing.
pub fn listKeys(self: Cache, attachment: *Attachment, index: u32, target: []u8) Error!usize {
    while (true) {
        const snapshot: table.Snapshot = try .take(attachment, self.headAt(index));
        var length: usize = 0;
        for (0..snapshot.count) |position| {
            const seen = Seen.of(attachment, snapshot.item(position)) orelse continue;
            const shape = seen.entry.shape.load();
            const bytes = seen.place.after(Entry, u8, shape.length) catch continue;
            const end = length + @sizeOf(Key.Shape) + bytes.len;
            if (end <= target.len) {
                @memcpy(target[length..][0..@sizeOf(Key.Shape)], std.mem.asBytes(&shape));
                @memcpy(target[end - bytes.len .. end], bytes);
            }
            if (seen.isValid() and !seen.isExpired()) length = end;
        }
        if (snapshot.isCurrent()) return length;
    }
}
