//! The directory: a map from keys to references, behind published names, parked blocks and all named structures.
//!
//! An entry is a link with a key. It exists while its role is pending or listed and it is in its bucket. Whoever
//! changes that role to held has removed the entry, so removal needs no memory.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const header = @import("../format/header.zig");
const Place = @import("../heap/Heap.zig").Place;
const os = @import("../os/os.zig");
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const table = @import("../core/table.zig");

const Shared = shared.Shared;

pub const Space = enum(u8) { published, parked, pool, channel, topic, slot_pool, mixed_pool, array, chunk, cache, map, queue, lock_anchor, broadcast, service, _ };

pub const Key = struct {
    space: Space,
    name: []const u8,

    pub fn hash(self: Key, attachment: *const Attachment) u64 {
        return std.hash.Wyhash.hash(attachment.identity.seed +% @intFromEnum(self.space), self.name);
    }
};

/// A link with a key. The name's bytes follow it. It is written once, before it becomes pending.
pub const Entry = extern struct {
    link: reference.Link,
    hash: Shared(u64),
    /// When a parked block expires, or 0 if it never does.
    deadline: Shared(u64),
    space: Shared(u32),
    name_length: Shared(u32),

    /// The entry's key. Unless the caller holds the entry, it must check afterwards that the entry is still there.
    pub fn key(place: Place) Error!Key {
        const entry = try place.as(Entry);
        return .{
            .space = @enumFromInt(@as(u8, @truncate(entry.space.load()))),
            .name = try place.after(Entry, u8, @min(entry.name_length.load(), header.name_length_max)),
        };
    }
};

pub const isEntered = table.isEntered;

pub fn headOf(self: *Attachment, hash: u64) table.Head {
    return .of(self, table.directory, hash);
}

fn search(self: *Attachment, snapshot: *const table.Snapshot, key: Key, hash: u64) ?Place {
    const prints = snapshot.prints(self);
    var start: usize = 0;
    while (snapshot.findCandidate(prints, start, hash)) |index| : (start = index + 1) {
        const place = table.locate(self, snapshot.item(index)) orelse continue;
        if (!isEntered(place)) continue;
        const stored = Entry.key(place) catch continue;
        const same = stored.space == key.space and std.mem.eql(u8, shared.racy(stored.name), key.name);
        shared.fenceReads();
        if (same and isEntered(place)) return place;
    }
    return null;
}

/// The oldest entry with this key. A peer may remove it at any moment.
pub fn find(self: *Attachment, key: Key) Error!?Place {
    const hash = key.hash(self);
    while (true) {
        const snapshot: table.Snapshot = try .take(self, headOf(self, hash));
        const found = search(self, &snapshot, key, hash);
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

/// Removes the entry with this key. Returns false if there is none.
pub fn remove(self: *Attachment, key: Key) Error!bool {
    while (try find(self, key)) |entry| {
        if (discard(self, entry)) return true;
    }
    return false;
}

pub const Insertion = struct {
    if_present: enum { refuse, replace, add_if_same_range },
    range: reference.Range = .{},
    deadline: u64 = 0,
};

/// Enters a new reference to `target` under `key`.
pub fn insert(self: *Attachment, key: Key, target: u64, options: Insertion) Error!void {
    if (key.name.len > header.name_length_max) return error.BadArgument;
    const hash = key.hash(self);
    table.prefetch(self, headOf(self, hash).word.load());
    const place = try reference.link(self, target, options.range, @sizeOf(Entry) + key.name.len);
    const entry = try place.as(Entry);
    entry.hash.store(hash);
    entry.deadline.store(options.deadline);
    entry.space.store(@intFromEnum(key.space));
    entry.name_length.store(@intCast(key.name.len));
    shared.copy(try place.after(Entry, u8, key.name.len), key.name);
    _ = reference.move(place, .of(self), .pending(self));
    errdefer _ = reference.takeAndRelease(self, place, .pending(self));
    while (true) {
        const snapshot: table.Snapshot = try .take(self, headOf(self, hash));
        var present = search(self, &snapshot, key, hash);
        if (present != null and options.if_present == .add_if_same_range) {
            const is_same = hasRange(present.?, options.range);
            if (!isEntered(present.?)) continue;
            if (is_same) present = null;
        }
        if (!snapshot.isCurrent()) continue;
        if (present) |old| {
            if (options.if_present != .replace) return error.AlreadyExists;
            table.confirm(old);
        }
        const change: table.Change = .{ .add = &.{.of(place.handle, hash)}, .print = table.printOf(hash), .omit = if (present) |old| old.handle else 0 };
        if (!try snapshot.rewrite(self, change)) continue;
        table.confirm(place);
        if (present) |old| _ = reference.takeAndRelease(self, old, .{ .role = .listed });
        return;
    }
}

/// Unless the caller holds the entry, it must check afterwards that the entry is still there.
fn hasRange(entry: Place, range: reference.Range) bool {
    const fields = entry.as(reference.Link) catch return false;
    return fields.start.load() == range.start and fields.length.load() == range.length or os.isPlanted(.other_range_added);
}

/// Removes an entry that `find` returned; this attachment then holds it as a plain link. False if
/// a peer removed it first.
pub fn take(self: *Attachment, place: Place) bool {
    table.confirm(place);
    if (!reference.move(place, .{ .role = .listed }, .of(self))) return false;
    const entry = place.as(Entry) catch return true;
    table.prune(self, headOf(self, entry.hash.load()), .{ .omit = place.handle });
    return true;
}

/// Removes an entry and lets go of its reference. False if a peer removed it first.
pub fn discard(self: *Attachment, place: Place) bool {
    if (!take(self, place)) return false;
    reference.release(self, place, .of(self)) catch {};
    return true;
}

/// Whether a pending or listed entry is in its bucket.
pub fn isReachable(self: *Attachment, place: Place) Error!bool {
    return table.contains(self, headOf(self, (try place.as(Entry)).hash.load()), place.handle);
}

/// Clears the buckets of stale items, which a remover leaves behind if it dies or has no memory for a new bucket.
pub fn pruneAll(self: *Attachment) void {
    for (&self.header.buckets, 0..) |*head, index| {
        if (head.load().handle != 0) table.prune(self, headOf(self, index), .{ .filter = isEntered });
    }
}
