//! `transfer` and `adopt`: references that wait in the directory under their block's handle.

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

/// Parks a new reference to a block. The caller keeps its own.
pub fn park(self: *Attachment, handle: u64, range: reference.Range, ttl_ns: ?u64) Error!void {
    if (ttl_ns != null) expireNowAndThen(self);
    const deadline = if (ttl_ns) |ttl| @max(1, os.now() +| ttl) else 0;
    try directory.insert(self, key(&handle), handle, .{ .if_present = .add, .range = range, .deadline = deadline });
    if (deadline != 0) expectExpiry(self, deadline);
}

/// Takes one parked reference to a block.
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
pub fn expireBlock(self: *Attachment, handle: u64) Error!void {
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
