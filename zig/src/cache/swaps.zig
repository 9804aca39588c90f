//! Putting an entry in another's place.
//!
//! For the ledgers, an entry is added by whoever swaps it in, and removed by whoever moves its role
//! from listed to itself. After a death both can be told from the entries in the journal.

const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Owner = @import("../format/header.zig").Owner;
const Place = @import("../heap/Heap.zig").Place;
const Journal = @import("../core/journal.zig").Journal;
const os = @import("../os/os.zig");
const reference = @import("../core/reference.zig");
const table = @import("../core/table.zig");
const Cache = @import("Cache.zig");
const deadlines = @import("deadlines.zig");
const ledgers = @import("ledgers.zig");

inline fn amountOf(place: Place) u64 {
    return ledgers.amountOf(place.as(Cache.Entry) catch return 0);
}

/// Enters `new`, which this attachment holds, in the place of `old`, which the snapshot had while it
/// was current. False if the bucket has changed since.
pub fn replace(cache: Cache, attachment: *Attachment, snapshot: *const table.Snapshot, old: ?Place, new: Place, hash: u64) Error!bool {
    const draft = try snapshot.draft(attachment, .{ .add = &.{.of(new.handle, hash)}, .omit = if (old) |place| place.handle else 0 });
    return swap(cache, attachment, draft, old, new);
}

/// False if the bucket has changed since the snapshot.
pub fn remove(cache: Cache, attachment: *Attachment, snapshot: *const table.Snapshot, old: Cache.Seen) bool {
    const change: table.Change = .{ .omit = old.place.handle };
    if (snapshot.draft(attachment, change)) |draft| return swap(cache, attachment, draft, old.place, null) else |_| {}
    // Too far back in its bucket to be struck out, and with no memory for another: the role alone
    // removes it. A conditional write or a delete that races with this may still succeed.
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
    // Where the head stays, the role says which of two removers won.
    return has_old or draft.word != draft.snapshot.word;
}

pub fn isReachable(cache: Cache, attachment: *Attachment, place: Place) Error!bool {
    const hash = (try place.as(Cache.Entry)).hash.load();
    return table.contains(attachment, cache.headAt(cache.indexOf(hash)), place.handle);
}

/// Finishes or undoes the swap that the dead attachment `number` was in. What is not in the cache
/// afterwards is held by it.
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

/// Null once it is freed: its page may since have been carved into slots too small for an entry.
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
