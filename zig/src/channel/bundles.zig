//! Messages of many blocks. A bundle is a system block that lists links and holds them, so that it
//! changes hands, and is freed, as one reference.

const allocation = @import("../allocation.zig");
const Attachment = @import("../Attachment.zig");
const Error = @import("../errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const reference = @import("../reference.zig");
const Shared = @import("../shared.zig").Shared;

pub const part_count_max = 1 << 20;

/// Followed by a cell for each part: its link, or 0. The bundle holds the links that are queued.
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

/// The bundle that a received reference is or leases, if any.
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

/// A reference to one part. It leaves the bundle, unless that is leased and may be delivered again.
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
    // The link may be queued again, elsewhere.
    defer cell.store(0);
    return link.isSystem() and reference.move(link, queued, .of(self));
}

/// Releases the parts that are left.
pub fn discardAll(self: *Attachment, bundle: Place) Error!void {
    for (try cellsOf(bundle)) |*cell| {
        const link = self.locateLive(cell.load()) orelse continue;
        if (take(self, cell, link)) reference.release(self, link, .of(self)) catch {};
    }
}
