//! The map from keys to references, behind published names, parked blocks, pools and channels.
//!
//! An entry is a link with a key. It exists while its role is pending or listed and its bucket
//! has it, and whoever moves that role to itself has removed it, so removal needs no memory.
//! Buckets are immutable: a change makes a new one and swaps it in with one CAS. Readers hold
//! nothing and check afterwards that the bucket is still current.

const std = @import("std");
const allocation = @import("../allocation.zig");
const Attachment = @import("../Attachment.zig");
const Error = @import("../errors.zig").Error;
const header = @import("../format/header.zig");
const Control = @import("../format/slot.zig").Control;
const Place = @import("../heap/Heap.zig").Place;
const os = @import("../os/os.zig");
const reference = @import("../reference.zig");
const shared = @import("../shared.zig");

const Shared = shared.Shared;

pub const Space = enum(u8) { published, parked, pool, channel, _ };

pub const Key = struct {
    space: Space,
    name: []const u8,

    pub fn hash(self: Key, attachment: *const Attachment) u64 {
        return std.hash.Wyhash.hash(attachment.identity.seed +% @intFromEnum(self.space), self.name);
    }
};

/// Followed by the name. Written once, before the entry is pending.
pub const Entry = extern struct {
    link: reference.Link,
    hash: Shared(u64),
    /// When a parked block is given up; 0 for never.
    deadline: Shared(u64),
    space: Shared(u32),
    name_length: Shared(u32),

    /// Racy unless the entry is held: validate afterwards.
    pub fn key(place: Place) Error!Key {
        const entry = try place.as(Entry);
        return .{
            .space = @enumFromInt(@as(u8, @truncate(entry.space.load()))),
            .name = try place.after(Entry, u8, @min(entry.name_length.load(), header.name_length_max)),
        };
    }
};

/// Followed by the items.
const Bucket = extern struct { index: Shared(u32), count: Shared(u32) };

const Item = packed struct(u64) {
    entry: u54,
    /// Hash bits that spare a look at most entries with other keys.
    tag: u10,

    fn of(entry: u64, hash: u64) Item {
        return .{ .entry = @truncate(entry), .tag = @intCast(hash >> 54) };
    }
};

/// A bucket as it was at one moment. What was read from it counts only if it is still current.
const Snapshot = struct {
    index: u32,
    head: *Shared(u64),
    handle: u64,
    items: []Shared(Item),

    fn take(self: *Attachment, hash: u64) Error!Snapshot {
        const index: u32 = @intCast(hash % header.bucket_count);
        const head = &self.header.buckets[index];
        while (true) {
            const handle = head.load();
            const items = if (handle == 0) @as([]Shared(Item), &.{}) else itemsOf(self, handle);
            if (head.load() == handle) return .{ .index = index, .head = head, .handle = handle, .items = try items };
        }
    }

    fn itemsOf(self: *Attachment, handle: u64) Error![]Shared(Item) {
        const place = self.locateLive(handle) orelse return error.Corrupt;
        if (!place.isSystem() or place.kind() != .bucket) return error.Corrupt;
        return place.after(Bucket, Shared(Item), (try place.as(Bucket)).count.load());
    }

    fn isCurrent(self: Snapshot) bool {
        return self.head.load() == self.handle;
    }

    fn search(self: Snapshot, attachment: *Attachment, key: Key, hash: u64) ?Place {
        for (self.items) |*cell| {
            const item = cell.load();
            if (item.tag != Item.of(0, hash).tag) continue;
            const place = entered(attachment, item.entry) orelse continue;
            const stored = Entry.key(place) catch continue;
            const same = stored.space == key.space and std.mem.eql(u8, stored.name, key.name);
            shared.fenceReads();
            if (same and isEntered(place)) return place;
        }
        return null;
    }
};

pub fn isEntered(place: Place) bool {
    const control = place.live() orelse return false;
    return control.role == .pending or control.role == .listed;
}

fn entered(self: *Attachment, handle: u64) ?Place {
    const place = self.locate(handle) orelse return null;
    return if (place.isSystem() and isEntered(place)) place else null;
}

/// The oldest entry with this key. It may be removed at any moment.
pub fn find(self: *Attachment, key: Key) Error!?Place {
    const hash = key.hash(self);
    while (true) {
        const snapshot: Snapshot = try .take(self, hash);
        const found = snapshot.search(self, key, hash);
        if (snapshot.isCurrent() or os.isPlanted(.bucket_not_validated)) return found;
    }
}

/// A new link, held by this attachment, to what the key refers to.
pub fn retain(self: *Attachment, key: Key) Error!?Place {
    while (try find(self, key)) |entry| {
        if (try retainEntry(self, entry)) |link| return link;
    }
    return null;
}

/// As `retain`, for an entry that `find` returned. Null if it has been removed meanwhile.
pub fn retainEntry(self: *Attachment, entry: Place) Error!?Place {
    const fields = try entry.as(reference.Link);
    const target = fields.target.load();
    const range: reference.Range = .{ .start = fields.start.load(), .length = fields.length.load() };
    if (!isEntered(entry)) return null;
    return reference.link(self, target, range, @sizeOf(reference.Link)) catch |err| {
        if (err != error.StaleHandle) return err;
        return if (isEntered(entry)) error.Corrupt else null;
    };
}

/// Removes the entry with this key. False if there is none.
pub fn remove(self: *Attachment, key: Key) Error!bool {
    while (try find(self, key)) |entry| {
        if (discard(self, entry)) return true;
    }
    return false;
}

pub const Insertion = struct {
    if_present: enum { refuse, replace, add },
    range: reference.Range = .{},
    deadline: u64 = 0,
};

/// Enters a new reference to `target` under `key`.
pub fn insert(self: *Attachment, key: Key, target: u64, options: Insertion) Error!void {
    if (key.name.len > header.name_length_max) return error.BadArgument;
    const hash = key.hash(self);
    const place = try reference.link(self, target, options.range, @sizeOf(Entry) + key.name.len);
    const pending: reference.Holder = .{ .role = .pending, .owner = self.number };
    const entry = try place.as(Entry);
    entry.hash.store(hash);
    entry.deadline.store(options.deadline);
    entry.space.store(@intFromEnum(key.space));
    entry.name_length.store(@intCast(key.name.len));
    @memcpy(try place.after(Entry, u8, key.name.len), key.name);
    _ = reference.move(place, .of(self), pending);
    errdefer _ = reference.takeAndRelease(self, place, pending);
    while (true) {
        const snapshot: Snapshot = try .take(self, hash);
        const present = if (options.if_present == .add) null else snapshot.search(self, key, hash);
        if (!snapshot.isCurrent()) continue;
        if (present) |old| {
            if (options.if_present == .refuse) return error.AlreadyExists;
            confirm(old);
        }
        const change: Change = .{ .hash = hash, .add = place.handle, .omit = if (present) |old| old.handle else 0 };
        if (!try rewrite(self, snapshot, change)) continue;
        confirm(place);
        if (present) |old| _ = reference.takeAndRelease(self, old, .{ .role = .listed });
        return;
    }
}

/// Marks something that was seen in the directory as listed. Whoever unhooks it does this first,
/// so pending and out of reach always means never entered.
fn confirm(place: Place) void {
    _ = reference.move(place, .{ .role = .pending }, .{ .role = .listed });
}

/// Removes an entry that `find` returned; this attachment then holds it as a plain link. False if
/// a peer removed it first.
pub fn take(self: *Attachment, place: Place) bool {
    confirm(place);
    if (!reference.move(place, .{ .role = .listed }, .of(self))) return false;
    const entry = place.as(Entry) catch return true;
    prune(self, .{ .hash = entry.hash.load(), .omit = place.handle });
    return true;
}

/// Removes an entry and lets go of its reference. False if a peer removed it first.
pub fn discard(self: *Attachment, place: Place) bool {
    if (!take(self, place)) return false;
    reference.release(self, place, .of(self)) catch {};
    return true;
}

const Change = struct {
    /// Picks the bucket.
    hash: u64,
    /// Leave out every removed entry.
    thorough: bool = false,
    add: u64 = 0,
    omit: u64 = 0,

    inline fn keeps(self: Change, attachment: *Attachment, item: Item) bool {
        return item.entry != self.omit and (!self.thorough or entered(attachment, item.entry) != null);
    }
};

/// Without memory for a new bucket the removed entries stay, as harmless items, until a recovery.
fn prune(self: *Attachment, change: Change) void {
    while (true) {
        const snapshot = Snapshot.take(self, change.hash) catch return;
        if (rewrite(self, snapshot, change) catch return) return;
    }
}

/// False if the bucket changed meanwhile.
fn rewrite(self: *Attachment, snapshot: Snapshot, change: Change) Error!bool {
    var kept: u64 = 0;
    for (snapshot.items) |*cell| kept += @intFromBool(change.keeps(self, cell.load()));
    if (change.add == 0 and kept == snapshot.items.len) return snapshot.isCurrent();
    const fresh = if (change.add == 0 and kept == 0) null else try copy(self, snapshot, change);
    const old = if (snapshot.handle == 0) null else self.locate(snapshot.handle);
    if (old) |place| confirm(place);
    if (!snapshot.head.cas(snapshot.handle, if (fresh) |place| place.handle else 0)) {
        if (fresh) |place| _ = reference.takeAndRelease(self, place, .{ .role = .pending });
        return false;
    }
    if (fresh) |place| confirm(place);
    if (old) |place| _ = reference.takeAndRelease(self, place, .{ .role = .listed });
    return true;
}

fn copy(self: *Attachment, snapshot: Snapshot, change: Change) Error!Place {
    const room = snapshot.items.len + 1;
    const place = try allocation.allocateSystem(self, @sizeOf(Bucket) + room * @sizeOf(Item), allocation.alignment_default);
    const items = try place.after(Bucket, Shared(Item), room);
    var count: u32 = 0;
    for (snapshot.items) |*cell| {
        const item = cell.load();
        if (!change.keeps(self, item)) continue;
        items[count].store(item);
        count += 1;
    }
    if (change.add != 0) {
        items[count].store(.of(change.add, change.hash));
        count += 1;
    }
    const bucket = try place.as(Bucket);
    bucket.index.store(snapshot.index);
    bucket.count.store(count);
    place.setKind(.bucket);
    _ = reference.move(place, .of(self), .{ .role = .pending, .owner = self.number });
    return place;
}

/// Whether a pending or listed bucket or entry can be reached from the header.
pub fn isReachable(self: *Attachment, place: Place) Error!bool {
    if (place.kind() == .bucket) {
        const index = (try place.as(Bucket)).index.load() % header.bucket_count;
        return self.header.buckets[index].load() == place.handle;
    }
    const hash = (try place.as(Entry)).hash.load();
    while (true) {
        const snapshot: Snapshot = try .take(self, hash);
        var found = false;
        for (snapshot.items) |*cell| found = found or cell.load().entry == place.handle;
        if (snapshot.isCurrent()) return found;
    }
}

/// Settles a listed block, or one that a dead attachment left pending: it stays if it can be
/// reached and is freed if not.
pub fn settle(self: *Attachment, place: Place, seen: Control) void {
    if (isReachable(self, place) catch return) return confirm(place);
    _ = reference.takeAndRelease(self, place, .{ .role = seen.role });
}

/// Drops the items that removers who died, or had no memory, left behind.
pub fn pruneAll(self: *Attachment) void {
    for (&self.header.buckets, 0..) |*head, index| {
        if (head.load() != 0) prune(self, .{ .hash = index, .thorough = true });
    }
}

/// Whether every bucket can be read.
pub fn isSound(self: *Attachment) bool {
    for (0..header.bucket_count) |index| _ = Snapshot.take(self, index) catch return false;
    return true;
}
