//! Opening and removing named structures. A structure is a system block that the directory and
//! each opener hold a link to, so its memory lasts until the last of them lets go.

const std = @import("std");
const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const Cache = @import("../cache/Cache.zig");
const Channel = @import("../channel/Channel.zig");
const Error = @import("../base/errors.zig").Error;
const header = @import("../format/header.zig");
const Kind = @import("../format/slot.zig").Kind;
const Heap = @import("../heap/Heap.zig");
const registry = @import("../pool/registry.zig");
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const wake = @import("../waking/wake.zig");
const directory = @import("directory.zig");

const Place = Heap.Place;
const Shared = shared.Shared;

/// The first field of every named structure.
pub const Object = extern struct {
    /// A remover sets this before anything else. Whoever sees it set finishes the removal.
    removed: Shared(u32),
    /// The length of the host's description of the structure, such as its layout. That text is at the end of the block.
    description_length: Shared(u32),
};

/// Allocates a block, still of the kind `blank`, that starts with a zeroed `Head` and ends with the description.
pub fn create(self: *Attachment, comptime Head: type, description: []const u8) Error!Place {
    const place = try allocation.allocateSystem(self, @sizeOf(Head) + description.len, @max(@alignOf(Head), allocation.alignment_default));
    const head = try place.as(Head);
    shared.zero(std.mem.asBytes(head));
    shared.copy(try place.after(Head, u8, description.len), description);
    head.object.description_length.store(@intCast(description.len));
    return place;
}

pub fn descriptionOf(object: Place) Error![]const u8 {
    const length = (try object.as(Object)).description_length.load();
    const rest = try object.after(Object, u8, object.size() -| @sizeOf(Object));
    return if (length <= rest.len) rest[rest.len - length ..] else error.Corrupt;
}

pub const Opened = struct {
    /// The opener holds this link, and releases it to close the structure.
    link: Place,
    object: Place,
    /// Whether this call made the structure.
    created: bool = false,
};

fn kindOf(space: directory.Space) Kind {
    return switch (space) {
        .pool, .slot_pool, .mixed_pool => .pool,
        .channel, .queue, .service => .channel,
        .topic, .broadcast => .topic,
        .array => .array,
        .cache, .map => .cache,
        else => .blank,
    };
}

/// Opens the structure under `key`. If there is none, it adds the one that `maker.make(self)` returns, or fails with
/// `NotFound` if `maker` is null.
pub fn open(self: *Attachment, key: directory.Key, maker: anytype) Error!Opened {
    var own: u64 = 0;
    while (true) {
        if (try join(self, key)) |opened| return .{ .link = opened.link, .object = opened.object, .created = opened.object.handle == own };
        const made: Place = try (if (@typeInfo(@TypeOf(maker)) == .optional) maker orelse return error.NotFound else maker).make(self);
        own = made.handle;
        defer reference.release(self, made, .of(self)) catch {};
        directory.insert(self, key, made.handle, .{ .if_present = .refuse }) catch |err| {
            if (err != error.AlreadyExists) return err;
        };
    }
}

fn join(self: *Attachment, key: directory.Key) Error!?Opened {
    while (try directory.find(self, key)) |entry| {
        if (try retainObject(self, entry, key.space)) |opened| {
            if ((try opened.object.as(Object)).removed.load() == 0) return opened;
            finishRemoval(self, opened, entry);
        }
    }
    return null;
}

/// Makes a link to an entry's structure. Returns null if the entry has been removed meanwhile.
fn retainObject(self: *Attachment, entry: Place, space: directory.Space) Error!?Opened {
    const link = try directory.retainEntry(self, entry) orelse return null;
    const object = self.locateLive(try reference.targetOf(link));
    // If the entry was removed before the link was made, the structure may already be being taken apart.
    if (directory.isEntered(entry) and object != null and object.?.isSystem() and object.?.kind() == kindOf(space)) {
        return .{ .link = link, .object = object.? };
    }
    try reference.release(self, link, .of(self));
    return if (directory.isEntered(entry)) error.Corrupt else null;
}

/// The key of the next published block or structure in a walk over the system heap. The name is copied to `buffer`.
pub fn nextKey(self: *Attachment, walk: *Heap.BlockWalk, buffer: *[header.name_length_max]u8) ?directory.Key {
    while (walk.next()) |item| {
        if (item.place.kind() != .link or !directory.isEntered(item.place)) continue;
        const key = directory.Entry.key(item.place) catch continue;
        if (key.space != .published and kindOf(key.space) == .blank) continue;
        const name = buffer[0..key.name.len];
        @memcpy(name, shared.racy(key.name));
        // Look the key up, because the entry may have been reused meanwhile, or may be pending for a name that is
        // taken.
        const copy: directory.Key = .{ .space = key.space, .name = name };
        if ((directory.find(self, copy) catch continue) != null) return copy;
    }
    return null;
}

/// Removes a named structure. Returns false if there is none.
pub fn remove(self: *Attachment, key: directory.Key) Error!bool {
    while (try directory.find(self, key)) |entry| {
        const opened = try retainObject(self, entry, key.space) orelse continue;
        const object = try opened.object.as(Object);
        // A server makes and removes channels as its clients come and go, so that must not wake every waiter in the
        // segment. A service has waiters on a third key.
        const has_ring = kindOf(key.space).hasRing() and key.space != .service;
        const mark = if (has_ring) wake.owe(self, Channel.waitKey(opened.object.handle, .senders)) else self.record.journal.begin(.notify, 0, 0, .{});
        const first = object.removed.cas(0, 1);
        if (has_ring) Channel.notifyBothSides(self, opened.object.handle) else wake.notifyAll(self);
        self.record.journal.end(mark);
        finishRemoval(self, opened, entry);
        if (first) return true;
    }
    return false;
}

fn finishRemoval(self: *Attachment, opened: Opened, entry: Place) void {
    switch (opened.object.kind()) {
        .cache => if (Cache.at(self, opened.object.handle)) |cache| cache.discardAll(self) else |_| {},
        .channel, .topic => if (Channel.at(self, opened.object.handle)) |channel| channel.discardAll(self) else |_| {},
        .pool => registry.retire(self, opened.object),
        else => {},
    }
    _ = directory.discard(self, entry);
    reference.release(self, opened.link, .of(self)) catch {};
}

/// Finishes the removal of a listed entry's structure, if a dead attachment began one.
pub fn settle(self: *Attachment, entry: Place) Error!void {
    const space = (try directory.Entry.key(entry)).space;
    const object = self.locateLive(try reference.targetOf(entry)) orelse return;
    if (!object.isSystem() or (try object.as(Object)).removed.load() == 0) return;
    const opened = try retainObject(self, entry, space) orelse return;
    if ((try opened.object.as(Object)).removed.load() != 0) return finishRemoval(self, opened, entry);
    try reference.release(self, opened.link, .of(self));
}
