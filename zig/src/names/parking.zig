//! Implements `transfer` and `adopt`. A transferred reference is parked: it waits in the directory under a number.
//!
//! The number is the block's handle, unless another range of that block is parked or has expired. In that case it is an
//! alias, a number that stands for this one transfer.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Heap = @import("../heap/Heap.zig");
const locks = @import("../locks/locks.zig");
const os = @import("../os/os.zig");
const reference = @import("../core/reference.zig");
const table = @import("../core/table.zig");
const directory = @import("directory.zig");

const Range = reference.Range;

fn key(handle: *const u64) directory.Key {
    return .{ .space = .parked, .name = std.mem.asBytes(handle) };
}

/// Parks a new reference to a block, and returns the number that adopts it. The caller keeps its own reference.
pub fn park(self: *Attachment, handle: u64, range: Range, ttl_ns: ?u64) Error!u64 {
    if (ttl_ns != null) expireNowAndThen(self);
    const deadline = if (ttl_ns) |ttl| @max(1, os.now() +| ttl) else 0;
    var name = if (try couldBeMistaken(self, handle, range)) freshAlias(self, handle) else handle;
    while (true) : (name = freshAlias(self, handle)) {
        const insertion: directory.Insertion = .{ .if_present = if (name == handle) .add_if_same_range else .refuse, .range = range, .deadline = deadline };
        if (directory.insert(self, key(&name), handle, insertion)) |_| break else |err| if (err != error.AlreadyExists) return err;
    }
    if (deadline != 0) expectExpiry(self, deadline);
    return name;
}

/// Whether another range of a block is parked, or has expired. The notes of expired ranges are read last, because an
/// expiry leaves its note before it removes the entry.
fn couldBeMistaken(self: *Attachment, handle: u64, range: Range) Error!bool {
    while (try directory.find(self, key(&handle))) |place| {
        const is_same = std.meta.eql(rangeOf(try place.as(directory.Entry)), range);
        if (!directory.isEntered(place)) continue;
        if (is_same) break else return true;
    }
    return (try findAliased(self, handle, range)).are_mixed or try hasOtherExpired(self, handle, range);
}

/// Picks a number that is no block's handle. It hashes to the same bucket as `handle`, where `findAliased` searches,
/// but has a different tag.
fn freshAlias(self: *Attachment, handle: u64) u64 {
    const own = key(&handle).hash(self);
    var name = os.random();
    while (true) {
        name = (name +% 1) % Heap.system_bit;
        const hash = key(&name).hash(self);
        if (directory.headOf(self, hash).index != directory.headOf(self, own).index or table.tagOf(hash) == table.tagOf(own)) continue;
        if (name != 0 and self.locateLive(name) == null) return name;
    }
}

/// What is known of a block's transfers that have an alias. The search stops once it has found two different ranges.
const Aliased = struct { oldest: ?Heap.Place = null, range: ?Range, are_mixed: bool = false };

/// Finds a block's aliased transfers. They also count as mixed if one of them differs from `range`.
fn findAliased(self: *Attachment, handle: u64, range: ?Range) Error!Aliased {
    const hash = key(&handle).hash(self);
    while (true) {
        var found: Aliased = .{ .range = range };
        const block = (self.data.locate(handle) orelse return found).live() orelse return found;
        if (block.count == 0) return found;
        const snapshot: table.Snapshot = try .take(self, directory.headOf(self, hash));
        for (0..snapshot.count) |index| {
            const item = snapshot.item(index);
            if (item.tag == table.tagOf(hash)) continue;
            const place = table.locate(self, item) orelse continue;
            const entry = place.as(directory.Entry) catch continue;
            if (entry.link.target.load() != handle or entry.space.load() != @intFromEnum(directory.Space.parked)) continue;
            const own = rangeOf(entry);
            if (!directory.isEntered(place)) continue;
            found.are_mixed = !std.meta.eql(found.range orelse own, own);
            found.oldest = found.oldest orelse place;
            found.range = own;
            if (found.are_mixed) break;
        }
        if (snapshot.isCurrent()) return found;
    }
}

fn rangeOf(entry: *const directory.Entry) Range {
    return .{ .start = entry.link.start.load(), .length = entry.link.length.load() };
}

/// Whether another range of this block has expired, which a late adopter might still ask for.
fn hasOtherExpired(self: *Attachment, handle: u64, range: Range) Error!bool {
    return (try locks.readNotes(self, handle, range)).other_count != 0;
}

/// Remembers an expired range for as long as its block lives. Two different ranges are enough, since every range
/// differs from one of them.
fn noteExpiry(self: *Attachment, handle: u64, range: Range) void {
    const notes = locks.readNotes(self, handle, range) catch return;
    if (!notes.has_same and notes.other_count < 2 and !os.isPlanted(.expiry_not_noted)) locks.leaveNote(self, handle, range) catch {};
}

/// Removes an entry if it has expired. Returns false if it has not.
fn discardIfExpired(self: *Attachment, place: Heap.Place) Error!bool {
    const entry = try place.as(directory.Entry);
    if (!hasPassed(entry.deadline.load())) return false;
    const handle = entry.link.target.load();
    const range = rangeOf(entry);
    if (!directory.isEntered(place)) return true;
    // The note comes first, so that no other range is parked in between. A block that is freed with its entry needs
    // none.
    const block = if (self.locate(handle)) |target| target.live() else null;
    if (block != null and (block.?.role != .none or block.?.count > 1)) noteExpiry(self, handle, range);
    // Try again, because the block may have been retained since, or the note may have lacked the memory that the entry
    // had.
    if (directory.discard(self, place) and self.locateLive(handle) != null) noteExpiry(self, handle, range);
    return true;
}

/// A new reference to all of the block that a handle names, or that is parked under it.
pub fn retain(self: *Attachment, name: u64) Error!Heap.Place {
    try expireBlock(self, name);
    if (reference.link(self, name, .{}, @sizeOf(reference.Link))) |link| return link else |err| if (err != error.StaleHandle) return err;
    const link = try directory.retain(self, key(&name)) orelse return error.StaleHandle;
    const fields = try link.as(reference.Link);
    fields.start.store(0);
    fields.length.store(Range.whole);
    return link;
}

/// Takes one reference that is parked under a number. A block's handle also finds its aliased transfers, but fails with
/// `AlreadyExists` if it could mean more than one range.
pub fn adopt(self: *Attachment, name: u64) Error!Heap.Place {
    while (true) {
        const place = try directory.find(self, key(&name)) orelse sole: {
            const aliased = try findAliased(self, name, null);
            const oldest = aliased.oldest orelse return error.StaleHandle;
            if (aliased.are_mixed or try hasOtherExpired(self, name, aliased.range.?)) return error.AlreadyExists;
            break :sole oldest;
        };
        if (!try discardIfExpired(self, place) and directory.take(self, place)) return place;
    }
}

fn hasPassed(deadline: u64) bool {
    return deadline != 0 and deadline <= os.now();
}

fn expectExpiry(self: *Attachment, deadline: u64) void {
    while (true) {
        const seen = self.header.expiry_next.load();
        if ((seen != 0 and seen <= deadline) or self.header.expiry_next.cas(seen, deadline)) return;
    }
}

pub fn isExpiryDue(self: *const Attachment) bool {
    return hasPassed(self.header.expiry_next.load());
}

pub fn expireIfDue(self: *Attachment) void {
    if (!isExpiryDue(self)) return;
    expire(self);
    // Only an expiry leaves notes, so sweeping here keeps the notes of freed blocks from piling up.
    locks.sweep(self);
}

/// Expires transfers once in a while, so that a sender whose transfers nobody adopts does not fill the segment. The
/// interval grows with the heap that `expire` walks, so the cost for each transfer is constant.
fn expireNowAndThen(self: *Attachment) void {
    if (self.parks_until_expiry == 0) {
        expireIfDue(self);
        self.parks_until_expiry = 2 * self.system.frontier();
    }
    self.parks_until_expiry -|= 1;
}

/// As `expireIfDue`, but only for one block, and only as far as is needed to know whether it is still alive.
fn expireBlock(self: *Attachment, handle: u64) Error!void {
    if (!isExpiryDue(self)) return;
    while (try directory.find(self, key(&handle)) orelse (try findAliased(self, handle, null)).oldest) |place| {
        if (!try discardIfExpired(self, place) and directory.isEntered(place)) return;
    }
}

/// Releases every parked reference that has expired.
pub fn expire(self: *Attachment) void {
    self.header.expiry_next.storeFenced(0);
    var walk: Heap.BlockWalk = .init(&self.system, 0);
    while (walk.next()) |item| {
        if (item.control.role != .listed or item.place.kind() != .link) continue;
        const deadline = (item.place.as(directory.Entry) catch continue).deadline.load();
        if (deadline == 0) continue;
        if (!(discardIfExpired(self, item.place) catch continue)) expectExpiry(self, deadline);
    }
}
