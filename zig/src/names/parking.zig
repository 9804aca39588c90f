//! `transfer` and `adopt`: references that wait in the directory under a handle.
//!
//! That is their block's, if it can stand for no other range of the block. Otherwise it is a number of their own.

const std = @import("std");
const Attachment = @import("../Attachment.zig");
const Error = @import("../errors.zig").Error;
const Heap = @import("../heap/Heap.zig");
const os = @import("../os/os.zig");
const reference = @import("../reference.zig");
const directory = @import("directory.zig");

fn key(handle: *const u64) directory.Key {
    return .{ .space = .parked, .name = std.mem.asBytes(handle) };
}

/// Parks a new reference to a block, and returns what to adopt it by. The caller keeps its own.
pub fn park(self: *Attachment, handle: u64, range: reference.Range, ttl_ns: ?u64) Error!u64 {
    if (ttl_ns != null) expireNowAndThen(self);
    const deadline = if (ttl_ns) |ttl| @max(1, os.now() +| ttl) else 0;
    // A slice that expires would leave the block's handle to the next slice, and a late adopter would get that one.
    var name = if (deadline != 0 and range.length != reference.Range.whole) freshName(self) else handle;
    while (true) : (name = freshName(self)) {
        const insertion: directory.Insertion = .{ .if_present = if (name == handle) .add_if_same_range else .refuse, .range = range, .deadline = deadline };
        if (directory.insert(self, key(&name), handle, insertion)) |_| break else |err| if (err != error.AlreadyExists) return err;
    }
    if (deadline != 0) expectExpiry(self, deadline);
    return name;
}

/// A number that looks like a handle, but is that of no block.
fn freshName(self: *Attachment) u64 {
    while (true) {
        const name = os.random() % Heap.system_bit;
        if (name != 0 and self.locateLive(name) == null) return name;
    }
}

/// A new reference to all of the block that a handle names, or that is parked under it.
pub fn retain(self: *Attachment, name: u64) Error!Heap.Place {
    try expireBlock(self, name);
    if (reference.link(self, name, .{}, @sizeOf(reference.Link))) |link| return link else |err| if (err != error.StaleHandle) return err;
    const link = try directory.retain(self, key(&name)) orelse return error.StaleHandle;
    const fields = try link.as(reference.Link);
    fields.start.store(0);
    fields.length.store(reference.Range.whole);
    return link;
}

/// Takes one reference that is parked under a handle.
pub fn adopt(self: *Attachment, handle: u64) Error!Heap.Place {
    while (true) {
        const place = try directory.find(self, key(&handle)) orelse return error.StaleHandle;
        if (!directory.take(self, place)) continue;
        if (!hasPassed((try place.as(directory.Entry)).deadline.load())) return place;
        try reference.release(self, place, .of(self));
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
    if (isExpiryDue(self)) expire(self);
}

/// A sender whose transfers nobody adopts must not fill the segment with them. The pause grows with
/// what `expire` walks, so that each transfer pays a constant.
fn expireNowAndThen(self: *Attachment) void {
    if (self.parks_until_expiry == 0) {
        expireIfDue(self);
        self.parks_until_expiry = 2 * self.system.frontier();
    }
    self.parks_until_expiry -|= 1;
}

/// As `expireIfDue`, but only so far as to settle whether one block is still alive.
fn expireBlock(self: *Attachment, handle: u64) Error!void {
    if (!isExpiryDue(self)) return;
    while (try directory.find(self, key(&handle))) |place| {
        if (hasPassed((try place.as(directory.Entry)).deadline.load())) {
            _ = directory.discard(self, place);
        } else if (directory.isEntered(place)) return;
    }
}

/// Gives up every parked reference whose time has run out.
pub fn expire(self: *Attachment) void {
    self.header.expiry_next.storeFenced(0);
    var walk: Heap.BlockWalk = .init(&self.system, 0);
    while (walk.next()) |item| {
        if (item.control.role != .listed or item.place.kind() != .link) continue;
        const deadline = (item.place.as(directory.Entry) catch continue).deadline.load();
        if (deadline == 0) continue;
        if (hasPassed(deadline)) _ = directory.discard(self, item.place) else expectExpiry(self, deadline);
    }
}
