//! References: handing one on, making another, and releasing one.
//!
//! Every reference is a control word with one holder: a block's own word, or that of a link to it. So what a dead
//! attachment held can be found by walking the heaps, and a block's count of links never has to be guessed.

const std = @import("std");
const allocation = @import("allocation.zig");
const Array = @import("../array/Array.zig");
const Attachment = @import("Attachment.zig");
const Cache = @import("../cache/Cache.zig");
const bundles = @import("../channel/bundles.zig");
const Channel = @import("../channel/Channel.zig");
const Topic = @import("../channel/Topic.zig");
const Error = @import("../base/errors.zig").Error;
const Owner = @import("../format/header.zig").Owner;
const slots = @import("../format/slot.zig");
const classes = @import("../heap/classes.zig");
const Heap = @import("../heap/Heap.zig");
const resting = @import("../heap/resting.zig");
const small = @import("../heap/small.zig");
const spans = @import("../heap/spans.zig");
const supply = @import("../heap/supply.zig");
const Journal = @import("journal.zig").Journal;
const locks = @import("../locks/locks.zig");
const os = @import("../os/os.zig");
const FastPath = @import("../pool/FastPath.zig");
const recovery = @import("recovery.zig");
const shared = @import("../base/shared.zig");
const wake = @import("../waking/wake.zig");

const Control = slots.Control;
const Place = Heap.Place;
const Role = slots.Role;
const Shared = shared.Shared;

/// The part of a block that a reference shows.
pub const Range = struct {
    start: u64 = 0,
    length: u64 = whole,

    /// As a length: all of the block, whatever its size is when the reference is opened.
    pub const whole = std.math.maxInt(u64);
};

/// The payload of a link. Only its holder writes it.
pub const Link = extern struct {
    target: Shared(u64),
    start: Shared(u64),
    length: Shared(u64),
    /// For a message that may be redelivered: its channel, its position there, and how often it has been delivered.
    channel: Shared(u64),
    position: Shared(u64),
    deliveries: Shared(u64),
};

/// The handle of the block that a link refers to. Unless the caller holds the link, the result may be stale.
pub inline fn targetOf(place: Place) Error!u64 {
    return (try place.as(Link)).target.load();
}

/// Who has a reference. In `matches`, the owner 0 stands for any owner.
pub const Holder = packed struct {
    role: Role,
    owner: Owner = 0,

    pub inline fn of(self: *const Attachment) Holder {
        return .{ .role = .held, .owner = self.number };
    }

    pub inline fn pending(self: *const Attachment) Holder {
        return .{ .role = .pending, .owner = self.number };
    }

    pub inline fn matches(self: Holder, control: Control) bool {
        return control.role == self.role and (self.owner == 0 or self.owner == control.owner);
    }
};

/// Hands a reference on. Returns false if `from` does not have it.
pub inline fn move(place: Place, from: Holder, to: Holder) bool {
    while (true) {
        // There is no need to check that the block is live, because `from` never has the role of a free or retired
        // slot.
        const seen = place.slot.control.load();
        if (!place.names(seen) or !from.matches(seen)) return false;
        var next = seen;
        next.role = to.role;
        next.owner = to.owner;
        if (place.slot.control.cas(seen, next)) return true;
    }
}

/// Takes a reference from `from` and lets go of it. False if `from` does not have it.
pub fn takeAndRelease(self: *Attachment, place: Place, from: Holder) bool {
    if (!move(place, from, .of(self))) return false;
    release(self, place, .of(self)) catch {};
    return true;
}

/// Makes a link to a live block, held by this attachment, in a system block of `size` bytes.
pub fn link(self: *Attachment, target_handle: u64, range: Range, size: u64) Error!Place {
    const target = self.locateLive(target_handle) orelse return error.StaleHandle;
    const place = try allocation.allocateSystem(self, size, allocation.alignment_default);
    errdefer release(self, place, .of(self)) catch {};
    const fields = try place.as(Link);
    fields.target.store(target_handle);
    fields.start.store(range.start);
    fields.length.store(range.length);
    fields.channel.store(0);
    fields.deliveries.store(1);
    _ = recount(self, place, target, .link) catch |err| {
        if (err != error.TooManyReferences) return err;
        _ = recovery.run(self);
        _ = try recount(self, place, target, .link);
    };
    return place;
}

/// Makes a link of a blank system block that this attachment holds, and that starts with the fields of one.
pub fn bind(self: *Attachment, place: Place) Error!void {
    const target = self.locateLive(try targetOf(place)) orelse return error.StaleHandle;
    _ = try recount(self, place, target, .link);
}

/// Adds a link to its target's count or takes it off, and sets the link's kind to match. Returns true if that was the
/// last reference. This attachment then holds the target and must release it.
fn recount(self: *Attachment, place: Place, target: Place, comptime operation: enum { link, unlink }) Error!bool {
    const journal = &self.record.journal;
    const mark = journal.begin(if (operation == .link) .link else .unlink, place.handle, target.handle, .{});
    defer journal.end(mark);
    while (true) {
        const detail = target.slot.detail.load();
        const seen = target.live() orelse return error.StaleHandle;
        var next = seen;
        next.stamp = self.number;
        if (operation == .link) {
            next.count = std.math.add(u16, seen.count, 1) catch return error.TooManyReferences;
        } else {
            next.count = std.math.sub(u16, seen.count, 1) catch return error.Corrupt;
        }
        const was_last = next.isRetired();
        if (was_last) {
            next.role = .held;
            next.owner = self.number;
        }
        if (!replaceStamp(self, target, seen, detail, next)) continue;
        place.setKind(if (operation == .link) .link else .blank);
        clearStamp(target, self.number);
        if (operation == .unlink) try notifyChannel(self, place);
        return was_last;
    }
}

/// Wakes the receivers of a link's channel, because after its end they wait for the last leases to be released.
fn notifyChannel(self: *Attachment, place: Place) Error!void {
    const channel = (try place.as(Link)).channel.load();
    if (channel != 0) wake.notify(self, Channel.waitKey(channel, .receivers));
}

/// Replaces a control word by one with another stamp. It first acknowledges the journal of the old stamp's owner, since
/// the stamp was the evidence that its change took effect. `detail` must have been read before `seen`.
fn replaceStamp(self: *Attachment, place: Place, seen: Control, detail: slots.Detail, next: Control) bool {
    if (seen.stamp != 0) {
        const journal = &self.records[seen.stamp].journal;
        const mark = journal.mark.load();
        if (place.slot.control.load() != seen) return false;
        if (!os.isPlanted(.stamp_not_acknowledged)) journal.acknowledge(mark);
    }
    var bumped = detail;
    bumped.version +%= 1;
    return shared.casPair(place.slot, .{ seen, detail }, .{ next, bumped });
}

fn clearStamp(place: Place, stamp: Owner) void {
    while (place.live()) |seen| {
        var next = seen;
        next.stamp = 0;
        if (seen.stamp != stamp or place.slot.control.cas(seen, next)) return;
    }
}

/// Finishes the `recount` that the dead attachment `number` was in.
pub fn settle(self: *Attachment, number: Owner, journal: *Journal) void {
    const target = self.locate(journal.object.load());
    const control = if (target) |place| place.live() else null;
    const mark = journal.mark.load();
    if (mark.acknowledged or (control != null and control.?.stamp == number)) {
        if (self.locateLive(journal.subject.load())) |place| {
            if (place.isSystem()) place.setKind(if (mark.operation == .link) .link else .blank);
        }
    }
    if (target) |place| clearStamp(place, number);
}

/// Releases the reference that `holder` has, and frees the block if it was the last. For a pool buffer or a system
/// block, the holder must be this attachment.
pub inline fn release(self: *Attachment, place: Place, holder: Holder) Error!void {
    if (place.isSystem()) return releaseSlowly(self, place.handle, holder);
    return releaseBlock(self, place.handle, holder);
}

/// As `release`, for the handle of a user's block.
pub inline fn releaseBlock(self: *Attachment, handle: u64, holder: Holder) Error!void {
    const is_own = holder.owner == 0 or holder.owner == self.number;
    if (is_own and releaseQuickly(self, handle, holder.role)) return;
    if (is_own and try freeOwn(self, handle, holder.role)) return;
    return releaseSlowly(self, handle, holder);
}

/// The fast path of `releaseBlock`, for a small block or a pool buffer that only this attachment has.
pub inline fn releaseQuickly(self: *Attachment, handle: u64, role: Role) bool {
    const seen = self.data.decode(handle) orelse return false;
    return if (role == .held and classes.poolOf(seen.word.bin) != null) FastPath.putQuickly(self, seen) else small.put(&self.data, seen, role);
}

/// Frees a user's block if this attachment alone has it, as `role`.
noinline fn freeOwn(self: *Attachment, handle: u64, role: Role) Error!bool {
    const generation = handle >> self.data.layout.generation_shift;
    if (generation > self.data.layout.generation_mask or handle & Heap.system_bit != 0) return false;
    const place = self.data.locate(handle) orelse return false;
    const own: Control = .{ .generation = @intCast(generation), .role = role, .owner = self.number };
    return place.slot.control.load() == own and !place.slot.isKept(own) and try free(self, place, own);
}

pub noinline fn releaseSlowly(self: *Attachment, handle: u64, holder: Holder) Error!void {
    const place = self.locate(handle) orelse return error.StaleHandle;
    while (true) {
        const detail = place.slot.detail.load();
        const seen = place.live() orelse return error.StaleHandle;
        if (!holder.matches(seen)) return error.StaleHandle;
        var next = seen;
        if (seen.count > 0) {
            next.role = .none;
            next.owner = 0;
            if (place.slot.control.cas(seen, next)) return;
        } else if (seen.stamp != 0) {
            next.stamp = 0;
            _ = replaceStamp(self, place, seen, detail, next);
        } else if (place.isSystem() and place.kind() != .blank) {
            empty(self, place);
        } else if (try free(self, place, seen)) {
            if (!place.isSystem()) self.freed_count += 1;
            return;
        }
    }
}

inline fn free(self: *Attachment, place: Place, seen: Control) Error!bool {
    const bin = place.word.bin;
    // A pool buffer is never raw, and only its holder's journal may account for it.
    const is_own = !place.isSystem() and Holder.of(self).matches(seen);
    if (bin >= classes.general_bin_count) return if (!is_own) error.Corrupt else FastPath.putAny(self, place);
    if (bin != classes.bin_large) return supply.put(place, seen, place.heap.cacheOf(bin));
    if (!supply.put(place, seen, null)) return false;
    const span: Heap.Span = .{ .page = place.page(), .word = place.word };
    if (!resting.isAnyResting(place.heap, span)) _ = spans.dissolve(place.heap, span, .keep);
    return true;
}

/// Lets go of all that a system block refers to, and leaves it blank.
fn empty(self: *Attachment, place: Place) void {
    defer place.setKind(.blank);
    // A sound segment nests at most five deep: link, channel or call, link, bundle, link.
    if (self.release_depth == 8) return;
    self.release_depth += 1;
    defer self.release_depth -= 1;
    switch (place.kind()) {
        .link, .lease, .cached => unlink(self, place) catch {},
        .lock => locks.withdraw(self, place) catch {},
        .bundle => bundles.discardAll(self, place) catch {},
        .array => Array.discardAll(self, place),
        .cache => if (Cache.at(self, place.handle)) |cache| cache.discardAll(self) else |_| {},
        .channel, .topic => if (Channel.at(self, place.handle)) |channel| channel.discardAll(self) else |_| {},
        else => {},
    }
}

fn unlink(self: *Attachment, place: Place) Error!void {
    const fields = try place.as(Link);
    const target = self.locate(fields.target.load()) orelse return error.Corrupt;
    if (target.isSystem() and target.kind() == .topic) {
        // A link that was made too late to keep the topic alive may find it already blank.
        if (Topic.at(self, target.handle)) |topic| topic.leave(self, place) catch {} else |_| {}
    }
    const was_last = try recount(self, place, target, .unlink);
    if (was_last) try releaseSlowly(self, target.handle, .of(self));
}

/// What a reference shows: a user's block and a range inside it.
pub const View = struct {
    block: Place,
    start: u64,
    length: u64,
    is_slice: bool,
    deliveries: u64,

    pub fn range(self: View) Range {
        return if (self.is_slice) .{ .start = self.start, .length = self.length } else .{};
    }
};

pub fn open(self: *Attachment, place: Place) Error!View {
    if (!place.isSystem()) return .{ .block = place, .start = 0, .length = place.size(), .is_slice = false, .deliveries = 1 };
    if (!place.kind().isLink()) return error.Corrupt;
    const fields = try place.as(Link);
    const block = self.locateLive(fields.target.load()) orelse return error.Corrupt;
    const start = fields.start.load();
    const stored = fields.length.load();
    const length = if (stored == Range.whole) block.size() else stored;
    if (block.isSystem() or start > block.capacity() or length > block.capacity() - start) return error.Corrupt;
    return .{ .block = block, .start = start, .length = length, .is_slice = stored != Range.whole, .deliveries = fields.deliveries.load() };
}
