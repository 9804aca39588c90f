//! Adds, replaces and removes a cache's entries under the journal, and recovers from a death in the middle.
//!
//! An entry is counted in the ledger of whoever swaps it in, and taken off by whoever changes its role from listed to
//! held. After a death, the roles of the entries that the journal names show which of the two has happened.

const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Owner = @import("../format/header.zig").Owner;
const Place = @import("../heap/Heap.zig").Place;
const Journal = @import("../core/journal.zig").Journal;
const os = @import("../os/os.zig");
const reference = @import("../core/reference.zig");
const Spares = @import("../core/Spares.zig");
const table = @import("../core/table.zig");
const Cache = @import("Cache.zig");
const deadlines = @import("deadlines.zig");
const ledgers = @import("ledgers.zig");

inline fn amountOf(place: Place) u64 {
    return ledgers.amountOf(place.as(Cache.Entry) catch return 0);
}

/// Puts `new`, which this attachment holds, in the place of `old`, which was found in the snapshot. Returns false if
/// the bucket has changed since the snapshot.
pub fn replace(cache: Cache, attachment: *Attachment, snapshot: *const table.Snapshot, old: ?Place, new: Place, hash: u64) Error!bool {
    const draft = try snapshot.draft(attachment, .{ .add = &.{.of(new.handle, hash)}, .omit = if (old) |place| place.handle else 0 });
    return swap(cache, attachment, draft, old, new);
}

/// Removes an entry. Returns false if the bucket has changed since the snapshot. It fails only if the entry is too far
/// back in its bucket to be struck out, and there is neither memory nor a spare for a new bucket.
pub fn remove(cache: Cache, attachment: *Attachment, snapshot: *const table.Snapshot, old: Cache.Seen) Error!bool {
    const draft = snapshot.draft(attachment, .{ .omit = old.place.handle }) catch |err| {
        if (os.isPlanted(.removed_by_role)) return removeByRole(cache, attachment, snapshot, old);
        return if (allocation.isShortage(err)) removeWithSpare(cache, attachment, snapshot, old, err) else err;
    };
    return swap(cache, attachment, draft, old.place, null);
}

noinline fn removeWithSpare(cache: Cache, attachment: *Attachment, snapshot: *const table.Snapshot, old: Cache.Seen, refusal: Error) Error!bool {
    const spares = &attachment.spares;
    if (!snapshot.isCurrent()) return false;
    if (spares.is_lent or spares.count == 0) return refusal;
    defer Spares.refill(attachment) catch {};
    spares.is_lent = true;
    const draft = snapshot.draft(attachment, .{ .omit = old.place.handle });
    spares.is_lent = false;
    if (!swap(cache, attachment, try draft, old.place, null)) return false;
    table.prune(attachment, snapshot.head, .{ .must_copy = true });
    return true;
}

/// Removes an entry with no memory at all, by changing its role and not the head. A conditional write or a delete that
/// races with this can succeed too, so it is only for a cache that has been removed.
pub fn removeByRole(cache: Cache, attachment: *Attachment, snapshot: *const table.Snapshot, old: Cache.Seen) bool {
    return swap(cache, attachment, .{ .snapshot = snapshot, .word = snapshot.word }, old.place, null);
}

fn swap(cache: Cache, attachment: *Attachment, draft: table.Draft, old: ?Place, new: ?Place) bool {
    const journal = &attachment.record.journal;
    const ledger = cache.ledger(attachment);
    const before = ledger.balance.amount.load();
    const added = if (new) |place| amountOf(place) else 0;
    const mark = journal.begin(.swap, if (new) |place| place.handle else 0, cache.handle, .{ if (old) |place| place.handle else 0, before, added });
    const timer: deadlines.Timer = if (new) |place| .of(place) else .{};
    if (new) |place| {
        if (place.as(Cache.Entry)) |entry| entry.link.position.store(@as(u64, mark.sequence) << @bitSizeOf(Owner) | attachment.number) else |_| {}
        _ = reference.move(place, .of(attachment), .pending(attachment));
    }
    if (old) |place| table.confirm(place);
    cache.noteChange(draft.snapshot.head.index);
    if (!draft.commit(attachment)) {
        if (new) |place| _ = reference.move(place, .pending(attachment), .of(attachment));
        journal.end(mark);
        return false;
    }
    if (new) |place| table.confirm(place);
    const has_old = old != null and reference.move(old.?, .{ .role = .listed }, .of(attachment));
    const amount = before +% added -% if (has_old) amountOf(old.?) else 0;
    if (new != null) ledger.settle(amount) else ledger.lower(amount);
    deadlines.note(cache, timer);
    journal.end(mark);
    if (has_old) reference.release(attachment, old.?, .of(attachment)) catch {};
    // If the head did not change, whoever changed the role is the one of two removers that won.
    return has_old or draft.word != draft.snapshot.word;
}

pub fn isReachable(cache: Cache, attachment: *Attachment, place: Place) Error!bool {
    const hash = (try place.as(Cache.Entry)).hash.load();
    return table.contains(attachment, cache.headAt(cache.indexOf(hash)), place.handle);
}

/// Finishes or undoes the swap that the dead attachment `number` was in. An entry that is not in the cache afterwards
/// is held by that attachment, so recovery frees it.
pub fn settle(attachment: *Attachment, number: Owner, journal: *Journal) Error!void {
    if (os.isPlanted(.swap_not_settled)) return;
    const cache: Cache = try .at(attachment, journal.object.load());
    const dead: reference.Holder = .{ .role = .held, .owner = number };
    var amount = journal.values[1].load() +% journal.values[2].load();
    if (entryAt(attachment, journal.subject.load())) |new| {
        if (try isReachable(cache, attachment, new)) table.confirm(new) else _ = reference.move(new, .{ .role = .pending }, dead);
        if (holds(dead, new)) amount = journal.values[1].load() else deadlines.note(cache, .of(new));
    }
    if (entryAt(attachment, journal.values[0].load())) |old| {
        if (!try isReachable(cache, attachment, old)) _ = reference.move(old, .{ .role = .listed }, dead);
        if (holds(dead, old)) amount -%= amountOf(old);
    }
    cache.root.ledgers[number].settle(amount);
}

/// Returns null for an entry that has been freed, because its page may since have been cut into slots too small for
/// one.
fn entryAt(attachment: *Attachment, handle: u64) ?Place {
    const place = attachment.locateLive(handle) orelse return null;
    return if (place.isSystem()) place else null;
}

fn holds(holder: reference.Holder, place: Place) bool {
    return holder.matches(place.live() orelse return false);
}

/// For the checker: whether the ledgers count exactly the entries that can be reached.
pub fn isBalanced(attachment: *Attachment, place: Place) bool {
    var difference: u64 = 1;
    if (Cache.at(attachment, place.handle)) |cache| {
        difference = 0;
        for (cache.root.ledgers[1 .. attachment.numberLast() + 1]) |*ledger| difference +%= ledger.balance.amount.load();
        for (cache.heads, 0..) |_, index| {
            const snapshot = table.Snapshot.take(attachment, cache.headAt(@intCast(index))) catch break;
            for (0..snapshot.count) |position| {
                const seen = Cache.Seen.of(attachment, snapshot.item(position)) orelse continue;
                if (seen.isValid()) difference -%= amountOf(seen.place);
            }
        }
    } else |_| {}
    return difference == 0 or place.kind() != .cache or place.live() == null;
}
