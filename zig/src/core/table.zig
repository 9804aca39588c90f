//! Hash buckets that change with one CAS. The directory, the lock queues and caches are made of them.
//!
//! A head is a word that is 0, holds the one item of its bucket, or names an immutable block with several. A change
//! makes a new block and swaps it in, or strikes items out in the head itself. Readers hold nothing and check
//! afterwards that the head is unchanged.
//!
//! A bucket's block, or an entry, has the role `pending` before it is put within reach of a head and `listed` after.
//! Whoever takes one out of reach confirms it as listed first. So if recovery finds one that is pending and out of
//! reach, it was never entered.

const std = @import("std");
const allocation = @import("allocation.zig");
const Attachment = @import("Attachment.zig");
const Cache = @import("../cache/Cache.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const reference = @import("reference.zig");
const shared = @import("../base/shared.zig");

const Shared = shared.Shared;

pub const Item = packed struct(u64) {
    /// The handle of a system block.
    handle: u54 = 0,
    /// Bits of the hash, which let a search skip most items with other keys. In a head that names a bucket, each bit
    /// instead says that one of the bucket's first items is struck out.
    tag: u9 = 0,
    is_bucket: bool = false,

    pub inline fn of(handle: u64, hash: u64) Item {
        return .{ .handle = @truncate(handle), .tag = tagOf(hash) };
    }
};

pub inline fn tagOf(hash: u64) u9 {
    return @intCast(hash >> 55);
}

const strike_count_max = @bitSizeOf(@FieldType(Item, "tag"));

/// A print is eight more bits of a hash. The value 0 is kept for an unknown print, which matches any.
pub inline fn printOf(hash: u64) u8 {
    return @max(1, @as(u8, @truncate(hash >> 47)));
}

/// A bucket with this many items or more is long, and is searched and copied in bulk. The directory's can have
/// thousands.
const long_count = strike_count_max + 3;

/// The start of a bucket's block. The items follow it. A long bucket of the directory ends with a print for each item
/// that it has room for. Without those a search would read all items, and several entries whose tags match. Such a
/// block has an odd size, which tells it from those of the first release.
const Bucket = extern struct { table: Shared(u64), index: Shared(u32), count: Shared(u32) };

/// A table is identified by one of these numbers, or by the handle of a cache.
pub const directory = 0;
pub const locks = 1;

pub const Head = struct {
    word: *Shared(Item),
    table: u64,
    index: u32,

    /// The head for a hash in the directory or the lock table.
    pub inline fn of(self: *Attachment, comptime table: u64, hash: u64) Head {
        const words = if (table == directory) &self.header.buckets else &self.header.lock_buckets;
        const index: u32 = @intCast(hash % words.len);
        return .{ .word = &words[index], .table = table, .index = index };
    }
};

/// A bucket as it was at one moment. What was read from it can be trusted only if `isCurrent` is true afterwards.
pub const Snapshot = struct {
    head: Head,
    word: Item,
    count: usize,
    /// Defined only if the word names a block.
    items: [*]Shared(Item),

    pub inline fn take(self: *Attachment, head: Head) Error!Snapshot {
        while (true) {
            const word = head.word.load();
            if (!word.is_bucket) return .{ .head = head, .word = word, .count = @intFromBool(word.handle != 0), .items = undefined };
            const items = itemsOf(self, word.handle);
            if (head.word.load() == word) return .{ .head = head, .word = word, .count = (try items).len, .items = (try items).ptr };
        }
    }

    fn itemsOf(self: *Attachment, handle: u64) Error![]Shared(Item) {
        const place = self.locateLive(handle) orelse return error.Corrupt;
        if (!place.isSystem() or place.kind() != .bucket) return error.Corrupt;
        return place.after(Bucket, Shared(Item), (try place.as(Bucket)).count.load());
    }

    /// An item that is struck out reads as 0, which names no block.
    pub inline fn item(self: *const Snapshot, index: usize) Item {
        if (!self.word.is_bucket) return self.word;
        return if (std.math.shr(u32, self.word.tag, index) & 1 == 0) self.items[index].load() else .{};
    }

    pub inline fn isCurrent(self: *const Snapshot) bool {
        shared.fenceReads();
        return self.head.word.load() == self.word;
    }

    pub fn has(self: *const Snapshot, handle: u64) bool {
        return self.find(0, .{ .handle = std.math.maxInt(u54) }, .{ .handle = @truncate(handle) }) != null;
    }

    /// The index of the first item from `start` on that has this hash's tag.
    pub inline fn findTag(self: *const Snapshot, start: usize, hash: u64) ?usize {
        return self.find(start, .{ .tag = std.math.maxInt(u9) }, .{ .tag = tagOf(hash) });
    }

    /// The bucket's prints, one for each item, or none at all. Check `isCurrent` after reading them.
    pub fn prints(self: *const Snapshot, attachment: *Attachment) []const u8 {
        if (self.count < long_count) return "";
        const place = locate(attachment, self.word) orelse return "";
        const size = place.size();
        const room = (size -| @sizeOf(Bucket)) / (@sizeOf(Item) + 1);
        if (size % 2 == 0 or room < self.count) return "";
        return shared.racy((printsIn(place, room) catch return "")[0..self.count]);
    }

    /// As `findTag`, but skips the items whose print does not match.
    pub fn findCandidate(self: *const Snapshot, known: []const u8, start: usize, hash: u64) ?usize {
        if (known.len == 0) return self.findTag(start, hash);
        var index = start;
        while (true) : (index += 1) {
            index += findPrint(known[index..], printOf(hash)) orelse return null;
            if (self.item(index).tag == tagOf(hash)) return index;
        }
    }

    inline fn find(self: *const Snapshot, start: usize, mask: Item, wanted: Item) ?usize {
        var index = start;
        while (index < @min(self.count, strike_count_max)) : (index += 1) {
            if (@as(u64, @bitCast(self.item(index))) & @as(u64, @bitCast(mask)) == @as(u64, @bitCast(wanted))) return index;
        }
        return if (index >= self.count) null else index + (findWord(self.words(index, self.count), @bitCast(mask), @bitCast(wanted)) orelse return null);
    }

    /// A range of items as plain words, for reading in bulk. It must lie beyond those that can be struck out.
    fn words(self: *const Snapshot, start: usize, end: usize) []const u64 {
        return @ptrCast(@alignCast(shared.racy(std.mem.sliceAsBytes(self.items[start..end]))));
    }

    /// How many items a change examines one by one. It keeps all later items except the one to omit.
    fn frontLength(self: *const Snapshot, change: Change) usize {
        return if (change.filter != null or self.count < long_count) self.count else strike_count_max;
    }

    /// Prepares the head's next value, with a new block if it needs one. Follow with `Draft.commit`.
    pub fn draft(self: *const Snapshot, attachment: *Attachment, change: Change) Error!Draft {
        var count = change.add.len;
        var only: Item = if (count > 0) change.add[0] else .{};
        var dropped: u32 = 0;
        const front = self.frontLength(change);
        const omitted = if (change.omit == 0) null else self.find(front, .{ .handle = std.math.maxInt(u54) }, .{ .handle = @truncate(change.omit) });
        count += self.count - front - @intFromBool(omitted != null);
        if (omitted != null) dropped = 1 << strike_count_max;
        for (0..front) |index| {
            const candidate = self.item(index);
            if (change.keeps(attachment, candidate)) {
                only = candidate;
                count += 1;
            } else if (candidate.handle != 0) dropped |= @as(u32, 1) << @min(index, strike_count_max);
        }
        if (count <= 1) return .{ .snapshot = self, .word = only };
        if (change.add.len == 0 and !change.must_copy and dropped >> strike_count_max == 0) {
            var struck = self.word;
            struck.tag |= @intCast(dropped);
            return .{ .snapshot = self, .word = struck };
        }
        const place = try self.copy(attachment, change, omitted, count);
        return .{ .snapshot = self, .word = .{ .handle = @truncate(place.handle), .is_bucket = true }, .fresh = place };
    }

    fn copy(self: *const Snapshot, attachment: *Attachment, change: Change, omitted: ?usize, count: usize) Error!Place {
        // A cache's bucket is made no larger than it must be, so that in a full heap it fits where its predecessor was.
        const room = if (self.head.table > locks) count else self.count + change.add.len;
        const has_prints = room >= long_count and self.head.table == directory;
        const size = @sizeOf(Bucket) + room * @sizeOf(Item);
        const place = try allocation.allocateSystem(attachment, if (has_prints) size + room | 1 else size, allocation.alignment_default);
        var filler: Filler = .{ .items = try place.after(Bucket, Shared(Item), room), .prints = if (has_prints) try printsIn(place, room) else &.{} };
        const known = if (has_prints) self.prints(attachment) else "";
        const front = self.frontLength(change);
        for (0..front) |index| {
            const next = self.item(index);
            if (change.keeps(attachment, next)) filler.add(next, if (known.len == 0) 0 else known[index]);
        }
        const gap = omitted orelse self.count;
        for ([_][2]usize{ .{ front, gap }, .{ gap + 1, self.count } }) |piece| {
            if (piece[0] < piece[1]) filler.addAll(self.words(piece[0], piece[1]), if (known.len == 0) "" else known[piece[0]..piece[1]]);
        }
        for (change.add) |next| filler.add(next, change.print);
        const bucket = try place.as(Bucket);
        bucket.table.store(self.head.table);
        bucket.index.store(self.head.index);
        bucket.count.store(filler.count);
        place.setKind(.bucket);
        _ = reference.move(place, .of(attachment), .pending(attachment));
        return place;
    }

    /// Applies a change. Returns false if the bucket has changed since the snapshot.
    pub fn rewrite(self: *const Snapshot, attachment: *Attachment, change: Change) Error!bool {
        return (try self.draft(attachment, change)).commit(attachment);
    }
};

/// A new bucket, as far as it has been written.
const Filler = struct {
    items: []Shared(Item),
    prints: []u8,
    count: u32 = 0,

    inline fn add(self: *Filler, item: Item, print: u8) void {
        // More items than were counted can only come from a snapshot that is out of date, whose commit will fail.
        if (self.count == self.items.len) return;
        self.items[self.count].store(item);
        if (self.prints.len != 0) shared.copy(self.prints[self.count..][0..1], &.{print});
        self.count += 1;
    }

    fn addAll(self: *Filler, items: []const u64, prints: []const u8) void {
        if (self.count + items.len > self.items.len) return;
        shared.copy(std.mem.sliceAsBytes(self.items[self.count..][0..items.len]), std.mem.sliceAsBytes(items));
        if (self.prints.len != 0) {
            const target = self.prints[self.count..][0..items.len];
            if (prints.len == 0) shared.zero(target) else shared.copy(target, prints);
        }
        self.count += @intCast(items.len);
    }
};

fn printsIn(bucket: Place, room: u64) Error![]u8 {
    return (try bucket.after(Bucket, u8, room * (@sizeOf(Item) + 1)))[room * @sizeOf(Item) ..];
}

fn findPrint(prints: []const u8, wanted: u8) ?usize {
    const Batch = @Vector(32, u8);
    var index: usize = 0;
    while (index + 32 <= prints.len) : (index += 32) {
        const batch: Batch = prints[index..][0..32].*;
        const matches: u32 = @bitCast(@min(batch, batch ^ @as(Batch, @splat(wanted))) == @as(Batch, @splat(0)));
        if (matches != 0) return index + @ctz(matches);
    }
    while (index < prints.len) : (index += 1) if (prints[index] == wanted or prints[index] == 0) return index;
    return null;
}

noinline fn findWord(words: []const u64, mask: u64, wanted: u64) ?usize {
    const Batch = @Vector(16, u64);
    var index: usize = 0;
    while (index + 16 <= words.len) : (index += 16) {
        const batch: Batch = words[index..][0..16].*;
        if (@reduce(.Or, batch & @as(Batch, @splat(mask)) == @as(Batch, @splat(wanted)))) break;
    }
    while (index < words.len) : (index += 1) if (words[index] & mask == wanted) return index;
    return null;
}

/// An item with this hash's tag that was in the bucket during the call. Cheaper than a snapshot, but
/// null does not mean that there is none.
pub inline fn findQuickly(self: *Attachment, head: *Shared(Item), hash: u64) ?struct { item: Item, is_last: bool } {
    const word = head.load();
    if (!word.is_bucket) return if (word.tag == tagOf(hash)) .{ .item = word, .is_last = true } else null;
    const place = locate(self, word) orelse return null;
    const count = @min((place.as(Bucket) catch return null).count.load(), strike_count_max);
    for (place.after(Bucket, Shared(Item), count) catch return null, 0..) |*cell, index| {
        const item = cell.load();
        if (item.tag != tagOf(hash) or word.tag >> @intCast(index) & 1 != 0) continue;
        return if (head.load() == word) .{ .item = item, .is_last = index + 1 == count } else null;
    }
    return null;
}

pub const Change = struct {
    /// Items to append.
    add: []const Item = &.{},
    /// The print of the hash of the appended items.
    print: u8 = 0,
    omit: u64 = 0,
    /// Makes a new block even if the old one would do.
    must_copy: bool = false,
    /// If given, only the items whose block passes are kept. A block that fails once must never pass later.
    filter: ?*const fn (Place) bool = null,

    inline fn keeps(self: Change, attachment: *Attachment, item: Item) bool {
        if (item.handle == 0 or item.handle == self.omit) return false;
        return (self.filter orelse return true)(locate(attachment, item) orelse return false);
    }
};

pub const Draft = struct {
    snapshot: *const Snapshot,
    word: Item,
    fresh: ?Place = null,

    /// Swaps the draft in, or returns false if the bucket has changed. The caller's journal may be open, because
    /// freeing a bucket does not use it.
    pub fn commit(self: Draft, attachment: *Attachment) bool {
        const before = self.snapshot.word;
        if (self.word == before) return self.snapshot.isCurrent();
        const old = if (before.is_bucket and before.handle != self.word.handle) locate(attachment, before) else null;
        if (old) |place| confirm(place);
        if (!self.snapshot.head.word.cas(before, self.word)) {
            if (self.fresh) |place| _ = reference.takeAndRelease(attachment, place, .{ .role = .pending });
            return false;
        }
        if (self.fresh) |place| confirm(place);
        if (old) |place| _ = reference.takeAndRelease(attachment, place, .{ .role = .listed });
        return true;
    }
};

pub inline fn locate(self: *Attachment, item: Item) ?Place {
    const place = self.system.locate(item.handle) orelse return null;
    return if (place.isSystem()) place else null;
}

/// Prefetches the slot and the first cache lines of an entry or a bucket.
pub inline fn prefetch(self: *Attachment, item: Item) void {
    const place = locate(self, item) orelse return;
    const start: [*]u8 = self.system.data + (place.offset() catch return);
    for ([_][*]u8{ @ptrCast(place.slot), start, start + @sizeOf(Cache.Entry) }) |address| @prefetch(address, .{});
}

pub fn isEntered(place: Place) bool {
    const control = place.slot.control.load();
    return place.names(control) and (control.role == .pending or control.role == .listed);
}

/// Marks something that was seen within reach of a head as listed.
pub fn confirm(place: Place) void {
    _ = reference.move(place, .{ .role = .pending }, .{ .role = .listed });
}

/// Makes a change that is not urgent. If there is no memory for a new bucket, the stale items stay and do no harm.
pub fn prune(self: *Attachment, head: Head, change: Change) void {
    while (true) {
        const snapshot = Snapshot.take(self, head) catch return;
        if (snapshot.rewrite(self, change) catch return) return;
    }
}

pub fn contains(self: *Attachment, head: Head, handle: u64) Error!bool {
    while (true) {
        const snapshot: Snapshot = try .take(self, head);
        const found = snapshot.has(handle);
        if (snapshot.isCurrent()) return found;
    }
}

/// Whether a block of kind `bucket` is what its head names.
pub fn isCurrent(self: *Attachment, place: Place) Error!bool {
    const bucket = try place.as(Bucket);
    const index = bucket.index.load();
    const word = switch (bucket.table.load()) {
        directory => Head.of(self, directory, index).word,
        locks => Head.of(self, locks, index).word,
        else => |handle| word: {
            const cache = Cache.at(self, handle) catch return false;
            break :word if (index < cache.heads.len) &cache.heads[index].word else return false;
        },
    };
    return word.load().handle == place.handle;
}

/// Whether every bucket of the directory and the lock table can be read.
pub fn isSound(self: *Attachment) bool {
    for (0..self.header.buckets.len) |index| _ = Snapshot.take(self, .of(self, directory, index)) catch return false;
    for (0..self.header.lock_buckets.len) |index| _ = Snapshot.take(self, .of(self, locks, index)) catch return false;
    return true;
}
