//! Messages of many blocks. A bundle is a system block that lists links and holds them, so that it
//! changes hands, and is freed, as one reference.

const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const os = @import("../os/os.zig");
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const Channel = @import("Channel.zig");

const Shared = shared.Shared;

pub const part_count_max = 1 << 20;

/// The start of a bundle's block. A cell for each part follows it, with the handle of the part's link or 0. The bundle
/// holds those links whose role is queued.
const Bundle = extern struct { count: Shared(u64) };

const queued: reference.Holder = .{ .role = .queued };

pub fn cellsOf(bundle: Place) Error![]Shared(u64) {
    return bundle.after(Bundle, Shared(u64), (try bundle.as(Bundle)).count.load());
}

/// An empty bundle, held by this attachment.
pub fn create(self: *Attachment, count: u64) Error!Place {
    if (count == 0 or count > part_count_max) return error.BadArgument;
    const place = try allocation.allocateSystem(self, @sizeOf(Bundle) + count * 8, allocation.alignment_default);
    (try place.as(Bundle)).count.store(count);
    for (try cellsOf(place)) |*cell| cell.store(0);
    place.setKind(.bundle);
    return place;
}

pub fn put(self: *Attachment, bundle: Place, index: usize, block: u64, range: reference.Range) Error!void {
    const cells = try cellsOf(bundle);
    if (index >= cells.len) return error.Corrupt;
    const link = try reference.link(self, block, range, @sizeOf(reference.Link));
    // There is nothing to repair, but the checker must know that two words are changing.
    const mark = self.record.journal.begin(.notify, 0, link.handle, .{});
    defer self.record.journal.end(mark);
    cells[index].store(link.handle);
    _ = reference.move(link, .of(self), queued);
}

/// The bundle that a received reference stands for, directly or through a lease. Null for an ordinary message.
pub inline fn behind(self: *Attachment, held: Place) ?Place {
    if (!held.isSystem()) return null;
    if (held.kind() == .bundle) return held;
    if (held.kind() != .lease) return null;
    const target = self.locateLive((held.as(reference.Link) catch return null).target.load()) orelse return null;
    return if (target.isSystem() and target.kind() == .bundle) target else null;
}

/// The bytes of the parts that have not been taken.
pub fn size(self: *Attachment, held: Place) Error!u64 {
    var sum: u64 = 0;
    for (try cellsOf(behind(self, held) orelse return error.Corrupt)) |*cell| {
        sum +|= (try reference.open(self, self.locateLive(cell.load()) orelse continue)).length;
    }
    return sum;
}

/// As `Channel.receive`, but a bundle in the ring is returned as a new block with a copy of its parts. That block is
/// allocated before the bundle is taken, so a refusal leaves the message in the ring. `wanted` then has the size that
/// was refused.
pub fn receiveJoined(self: *Attachment, channel: Channel, wanted: *u64) Error!Place {
    while (true) {
        if (channel.receiveIf(self, .single)) |place| return place else |err| if (err != error.Bundle) return @errorCast(err);
        const position = try channel.front(self, .receivers);
        const found = self.locate(channel.messageAt(position) orelse continue) orelse continue;
        // A damaged bundle is still taken, or it would block one receiver after another.
        wanted.* = size(self, found) catch 0;
        // A bundle does not change while it is in the ring, so the size is right if it is still there.
        if (behind(self, found) == null or channel.messageAt(position) == null) continue;
        const handle = allocation.allocate(self, wanted.*, .held) catch |err| {
            if (channel.messageAt(position) == null) continue;
            return err;
        };
        const block = self.data.locate(handle) orelse return error.Corrupt;
        errdefer reference.release(self, block, .of(self)) catch {};
        if (try takeInto(self, channel, position, block)) return block;
        try reference.release(self, block, .of(self));
    }
}

/// Takes the bundle at a position and copies its parts to `block`. Returns false if another receiver took it first.
fn takeInto(self: *Attachment, channel: Channel, position: u64, block: Place) Error!bool {
    var bundle: Place = undefined;
    const limit = if (os.isPlanted(.next_bundle_taken)) Channel.no_limit else position + 1;
    channel.pop(self, .any, limit, &bundle) catch |err| return if (err == error.WouldBlock) false else err;
    defer reference.release(self, bundle, .of(self)) catch {};
    var rest = self.data.data[try block.offset()..][0..block.size()];
    for (try cellsOf(behind(self, bundle) orelse return error.Corrupt)) |*cell| {
        const view = try reference.open(self, self.locateLive(cell.load()) orelse return error.Corrupt);
        if (view.length > rest.len) return error.Corrupt;
        shared.copy(rest[0..view.length], shared.racy(self.data.data[try view.block.offset() + view.start ..][0..view.length]));
        rest = rest[view.length..];
    }
    return if (rest.len == 0) true else error.Corrupt;
}

/// Returns a reference to one part. The part leaves the bundle, unless the bundle is leased and so may be delivered
/// again.
pub fn part(self: *Attachment, held: Place, index: u64) Error!Place {
    const bundle = behind(self, held) orelse return error.Corrupt;
    const cells = try cellsOf(bundle);
    if (index >= cells.len) return error.BadArgument;
    const link = self.locateLive(cells[index].load()) orelse return error.StaleHandle;
    if (bundle.handle == held.handle) return if (take(self, &cells[index], link)) link else error.Corrupt;
    const view = try reference.open(self, link);
    return reference.link(self, view.block.handle, view.range(), @sizeOf(reference.Link));
}

fn take(self: *Attachment, cell: *Shared(u64), link: Place) bool {
    const mark = self.record.journal.begin(.notify, 0, link.handle, .{});
    defer self.record.journal.end(mark);
    // The cell must forget the link, which may later be queued somewhere else.
    defer cell.store(0);
    return link.isSystem() and reference.move(link, queued, .of(self));
}

/// Releases the parts that are left.
pub fn discardAll(self: *Attachment, bundle: Place) Error!void {
    for (try cellsOf(bundle)) |*cell| discard(self, cell);
}

/// Releases one part, if it is left.
pub fn discard(self: *Attachment, cell: *Shared(u64)) void {
    const link = self.locateLive(cell.load()) orelse return;
    if (take(self, cell, link)) reference.release(self, link, .of(self)) catch {};
}
