//! Shared and exclusive locks on ranges of blocks, and the load locks of caches.
//!
//! A request is a system block that its attachment holds, queued in a bucket of the lock table. It is granted once no
//! earlier request conflicts with it, so overlapping requests are served in order and nobody starves. Freeing the block
//! ends the request, which is all that recovery has to do for a reader. A dead writer's request stays in the queue as
//! poison, with the role `listed`.
//!
//! The table also keeps notes for `names/parking.zig`. A note is poison on a range that no request can reach. It
//! records a fact about a block without keeping the block alive, and every release frees it once the block is gone.

const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const Outline = @import("Outline.zig");
const os = @import("../os/os.zig");
const reference = @import("../core/reference.zig");
const Shared = @import("../base/shared.zig").Shared;
const table = @import("../core/table.zig");
const wake = @import("../waking/wake.zig");

/// Each change copies the queue, so the number of requests on one block has a limit.
pub const request_count_max = 4096;

pub const Mode = enum(u32) {
    shared,
    exclusive,
    /// A cache's load lock. It is exclusive but leaves no poison, because a death can leave nothing half written.
    load,
    _,
};

pub const Claim = struct {
    /// A block's handle, or for a load lock any number.
    subject: u64,
    start: u64 = 0,
    end: u64 = whole_end,
    mode: Mode,

    const whole_end = 1 << 53;

    /// The wait key that is notified when such a request ends. A waiter joins the key of the request in its way.
    pub fn waitKey(self: Claim) wake.Key {
        const whole = wake.keyOf(~self.subject);
        return if (self.start == 0 and self.end == whole_end) whole else wake.narrowed(whole, hashOf(self.start) +% self.end);
    }

    fn conflictsWith(self: Claim, other: Claim) bool {
        const overlap = @max(self.start, other.start) < @min(self.end, other.end);
        const is_comparable = self.subject == other.subject and (self.mode == .load) == (other.mode == .load);
        return is_comparable and overlap and (self.mode != .shared or other.mode != .shared);
    }
};

/// Only its holder writes it, and every field but `granted` only before the request is queued.
const Request = extern struct { subject: Shared(u64), start: Shared(u64), end: Shared(u64), mode: Shared(u32), granted: Shared(u32) };

/// A request with a field that the first release lacks. Only the holder knows that the field is there.
const OwnRequest = extern struct {
    request: Request,
    /// The request that was last found ahead of it, or 0.
    obstacle: Shared(u64),
};

/// What was read of a request while it was in force.
const Seen = struct { place: Place, claim: Claim, is_granted: bool, is_poison: bool };

fn see(place: Place) ?Seen {
    const request = place.as(Request) catch return null;
    const claim: Claim = .{ .subject = request.subject.load(), .start = request.start.load(), .end = request.end.load(), .mode = @enumFromInt(request.mode.load()) };
    const is_granted = request.granted.load() != 0;
    if (place.kind() != .lock) return null;
    const control = place.live() orelse return null;
    return .{ .place = place, .claim = claim, .is_granted = is_granted, .is_poison = control.role != .held };
}

/// What a request asks for, or null if it is no longer in force.
pub fn claimOf(place: Place) ?Claim {
    return if (isInForce(place)) (see(place) orelse return null).claim else null;
}

fn isInForce(place: Place) bool {
    return place.kind() == .lock and place.live() != null;
}

fn hashOf(subject: u64) u64 {
    const mixed = (subject ^ subject >> 29) *% 0x9e3779b97f4a7c15;
    return mixed ^ mixed >> 32;
}

fn headOf(self: *Attachment, subject: u64) table.Head {
    return .of(self, table.locks, hashOf(subject));
}

/// The wait key that is notified when a request for all of this subject ends.
pub fn waitKey(subject: u64) wake.Key {
    return (Claim{ .subject = subject, .mode = .load }).waitKey();
}

fn make(self: *Attachment, claim: Claim) Error!Place {
    const place = try allocation.allocateSystem(self, @sizeOf(OwnRequest), allocation.alignment_default);
    (try place.as(OwnRequest)).obstacle.store(0);
    const request = try place.as(Request);
    request.subject.store(claim.subject);
    request.start.store(claim.start);
    request.end.store(claim.end);
    request.mode.store(@intFromEnum(claim.mode));
    request.granted.store(0);
    return place;
}

/// Makes poison that has yet to be queued.
fn makePending(self: *Attachment, claim: Claim) Error!Place {
    const place = try make(self, claim);
    place.setKind(.lock);
    _ = reference.move(place, .of(self), .pending(self));
    return place;
}

/// Queues a request. Releasing the result withdraws the request, or unlocks if it was granted.
pub fn enqueue(self: *Attachment, claim: Claim) Error!Place {
    const place = try make(self, claim);
    errdefer reference.release(self, place, .of(self)) catch {};
    place.setKind(.lock);
    const item: table.Item = .of(place.handle, hashOf(claim.subject));
    while (true) {
        const snapshot: table.Snapshot = try .take(self, headOf(self, claim.subject));
        var rivals: u32 = 0;
        if (snapshot.count >= request_count_max) for (0..snapshot.count) |index| {
            const other = snapshot.item(index);
            rivals += @intFromBool(other.handle != 0 and other.tag == item.tag);
        };
        if (rivals >= request_count_max) {
            // Some items may be stale: a request that ends with no memory for a new bucket leaves its item behind.
            table.prune(self, snapshot.head, .{ .filter = isInForce });
            if (snapshot.isCurrent()) return error.TooManyLocks;
        }
        if (try snapshot.rewrite(self, .{ .add = &.{item} })) return place;
    }
}

/// What stands in a claim's way.
pub const Obstacles = struct {
    /// Whether a conflicting request is ahead of the caller's own. If the caller has none, only granted ones count.
    ahead: bool = false,
    /// The handle of the last such request in the queue.
    nearest: u64 = 0,
    behind: bool = false,
    poison: ?Seen = null,
};

pub fn survey(self: *Attachment, claim: Claim, own: ?u64) Error!Obstacles {
    const tag = table.tagOf(hashOf(claim.subject));
    while (true) {
        const snapshot: table.Snapshot = try .take(self, headOf(self, claim.subject));
        const outline = if (os.isPlanted(.queue_not_outlined)) null else Outline.of(self, &snapshot);
        if (outline != null and !snapshot.isCurrent()) continue;
        var found: Obstacles = .{};
        var is_past = false;
        // A search of the copy stays good while the queue changes, unless a request in it has ended, which may have
        // left poison.
        var is_good = outline != null;
        var index: usize = 0;
        while (true) : (index += 1) {
            // An empty range overlaps nothing, so the search would pass over its own request.
            if (outline != null and claim.start < claim.end) index = outline.?.findOverlap(index, claim);
            if (index >= snapshot.count) break;
            const item = if (outline) |copy| copy.item(&snapshot, index) else snapshot.item(index);
            is_past = is_past or item.handle == own;
            if (item.tag != tag or item.handle == own or item.handle == 0) continue;
            const other = (if (table.locate(self, item)) |place| see(place) else null) orelse {
                is_good = is_good and os.isPlanted(.ended_request_ignored);
                continue;
            };
            if (!claim.conflictsWith(other.claim)) continue;
            if (other.is_poison) {
                found.poison = other;
            } else if (is_past) {
                found.behind = true;
            } else if (own != null or other.is_granted) {
                found.ahead = true;
                found.nearest = other.place.handle;
            }
        }
        if (is_good or snapshot.isCurrent()) return if (own == null or is_past) found else error.Corrupt;
    }
}

/// Takes the lock if no conflicting request is ahead of this one, and returns whether the range was poisoned. Only a
/// writer clears the poison, because a reader repairs nothing.
pub fn attempt(self: *Attachment, place: Place, recover: bool) Error!bool {
    const own = see(place) orelse return error.Corrupt;
    const obstacle = &(try place.as(OwnRequest)).obstacle;
    // Most attempts are made while spinning, or after a wake-up meant for someone else, and need not read the queue.
    if (isAhead(self, obstacle.load(), own.claim)) return error.WouldBlock;
    var recovered = false;
    while (true) {
        const obstacles = try survey(self, own.claim, place.handle);
        // A dead writer's request turns into poison without leaving the queue, so the search cannot miss both.
        if (obstacles.ahead and !os.isPlanted(.lock_order_ignored)) {
            obstacle.store(obstacles.nearest);
            return error.WouldBlock;
        }
        if (obstacles.poison != null and !recover) return error.Poisoned;
        // This comes first, so that a writer which dies while it clears poison leaves poison of its own.
        (try place.as(Request)).granted.store(1);
        if (own.claim.mode == .shared) return obstacles.poison != null;
        try clearPoison(self, obstacles.poison orelse return recovered, own.claim);
        recovered = true;
    }
}

/// The request that `attempt` last found in this one's way, and the wait key for its end. Null if it has ended.
pub fn obstacleOf(self: *Attachment, place: Place) Error!?struct { handle: u64, wait_key: wake.Key } {
    const handle = (try place.as(OwnRequest)).obstacle.load();
    return .{ .handle = handle, .wait_key = (claimOf(self.locateLive(handle) orelse return null) orelse return null).waitKey() };
}

/// Whether a request that was once ahead of a claim still holds it up.
fn isAhead(self: *Attachment, handle: u64, claim: Claim) bool {
    if (handle == 0) return false;
    const other = see(self.locateLive(handle) orelse return false) orelse return false;
    return !other.is_poison and claim.conflictsWith(other.claim);
}

/// Whether one more reader may use a granted shared request without overtaking anybody.
pub fn isOpenToJoin(self: *Attachment, place: Place) Error!bool {
    return !(try survey(self, (see(place) orelse return error.Corrupt).claim, place.handle)).behind;
}

/// Whether any request for a claim's subject is in force, granted or not.
pub fn isRequested(self: *Attachment, claim: Claim) Error!bool {
    while (true) {
        const snapshot: table.Snapshot = try .take(self, headOf(self, claim.subject));
        for (0..snapshot.count) |index| {
            const other = see(table.locate(self, snapshot.item(index)) orelse continue) orelse continue;
            if (claim.conflictsWith(other.claim)) return true;
        }
        if (snapshot.isCurrent()) return false;
    }
}

/// Replaces poison, in one step, by what is left of it outside a range.
fn clearPoison(self: *Attachment, poison: Seen, range: Claim) Error!void {
    const subject = poison.claim.subject;
    var rests: [2]Place = undefined;
    var items: [2]table.Item = undefined;
    var count: usize = 0;
    // This frees only the pieces that never entered the queue, because the others are listed by then.
    defer for (rests[0..count]) |place| {
        _ = reference.takeAndRelease(self, place, .pending(self));
    };
    for ([_][2]u64{ .{ poison.claim.start, range.start }, .{ range.end, poison.claim.end } }) |rest| {
        if (rest[0] >= rest[1]) continue;
        rests[count] = try makePending(self, .{ .subject = subject, .start = rest[0], .end = rest[1], .mode = .exclusive });
        items[count] = .of(rests[count].handle, hashOf(subject));
        count += 1;
    }
    while (true) {
        const snapshot: table.Snapshot = try .take(self, headOf(self, subject));
        const is_there = snapshot.has(poison.place.handle);
        if (!snapshot.isCurrent()) continue;
        if (!is_there) return;
        table.confirm(poison.place);
        if (try snapshot.rewrite(self, .{ .add = items[0..count], .omit = poison.place.handle })) break;
    }
    for (rests[0..count]) |place| table.confirm(place);
    _ = reference.takeAndRelease(self, poison.place, .{ .role = .listed });
}

/// Ends a request that this attachment holds and is about to free.
pub fn withdraw(self: *Attachment, place: Place) Error!void {
    const claim = (see(place) orelse return error.Corrupt).claim;
    const mark = wake.owe(self, claim.waitKey());
    place.setKind(.blank);
    wake.notify(self, claim.waitKey());
    self.record.journal.end(mark);
    table.prune(self, headOf(self, claim.subject), .{ .omit = place.handle });
}

/// Turns a departed attachment's request into poison if it was a granted exclusive lock. Returns whether it did.
pub fn poisonIfWriting(self: *Attachment, place: Place, holder: reference.Holder) bool {
    const seen = see(place) orelse return false;
    if (!seen.is_granted or seen.claim.mode != .exclusive or os.isPlanted(.poison_forgotten)) return false;
    const mark = wake.owe(self, seen.claim.waitKey());
    defer self.record.journal.end(mark);
    _ = reference.move(place, holder, .{ .role = .listed });
    wake.notify(self, seen.claim.waitKey());
    return true;
}

/// This is added to the start of a note's range, which puts the note beyond the end of every request.
const note_start = 1 << 54;

/// Leaves a note of a range on a block.
pub fn leaveNote(self: *Attachment, subject: u64, range: reference.Range) Error!void {
    const place = try makePending(self, .{ .subject = subject, .start = range.start | note_start, .end = range.length, .mode = .shared });
    errdefer _ = reference.takeAndRelease(self, place, .pending(self));
    while (true) {
        const snapshot: table.Snapshot = try .take(self, headOf(self, subject));
        if (try snapshot.rewrite(self, .{ .add = &.{.of(place.handle, hashOf(subject))} })) return table.confirm(place);
    }
}

pub const Notes = struct { has_same: bool = false, other_count: u32 = 0 };

/// Compares the notes on a block with a range.
pub fn readNotes(self: *Attachment, subject: u64, range: reference.Range) Error!Notes {
    while (true) {
        const snapshot: table.Snapshot = try .take(self, headOf(self, subject));
        var notes: Notes = .{};
        var start: usize = 0;
        while (snapshot.findTag(start, hashOf(subject))) |index| : (start = index + 1) {
            const claim = (see(table.locate(self, snapshot.item(index)) orelse continue) orelse continue).claim;
            if (claim.subject != subject or claim.start < note_start) continue;
            if (claim.start == range.start | note_start and claim.end == range.length) notes.has_same = true else notes.other_count += 1;
        }
        if (snapshot.isCurrent()) return notes;
    }
}

pub fn isNote(place: Place) bool {
    return (see(place) orelse return false).claim.start >= note_start;
}

/// Whether poison is queued, on a block that still exists.
pub fn isWanted(self: *Attachment, place: Place) Error!bool {
    const subject = (try place.as(Request)).subject.load();
    return self.locateLive(subject) != null and try table.contains(self, headOf(self, subject), place.handle);
}

/// Frees the poison of blocks that are gone, and drops the stale items that dead attachments left behind. Neither is
/// urgent, so a long queue that a busy peer changes during every try is left to the next sweep.
pub fn sweep(self: *Attachment) void {
    for (0..self.header.lock_buckets.len) |index| {
        const head: table.Head = .of(self, table.locks, index);
        if (head.word.load().handle == 0) continue;
        while (findOrphan(self, head)) |place| {
            table.confirm(place);
            _ = reference.takeAndRelease(self, place, .{ .role = .listed });
        }
        for (0..sweep_look_count_max) |_| {
            const snapshot = table.Snapshot.take(self, head) catch break;
            if (snapshot.rewrite(self, .{ .filter = isInForce }) catch true) break;
        }
    }
}

const sweep_look_count_max = 8;

fn findOrphan(self: *Attachment, head: table.Head) ?Place {
    for (0..sweep_look_count_max) |_| {
        const snapshot = table.Snapshot.take(self, head) catch return null;
        const found = for (0..snapshot.count) |index| {
            const seen = see(table.locate(self, snapshot.item(index)) orelse continue) orelse continue;
            if (table.isEntered(seen.place) and self.locateLive(seen.claim.subject) == null) break seen.place;
        } else null;
        if (snapshot.isCurrent()) return found;
    }
    return null;
}
