//! The inbox tells an attachment with many waits which of them to try again.
//!
//! Such an attachment lists its wait keys in a hash table, and opens its inbox: a bitmap in which each wait key has a
//! slot. A waker that finds its key in the table sets that bit and wakes the attachment. One that does not find it
//! leaves the sleeper alone. The table is a block that may be freed while a waker uses it, so wakers only read it. The
//! bitmap has a fixed place in the file.
//!
//! The first release knows none of this, and wakes without setting a bit. So while one of its processes is attached,
//! and after any departure, the inbox says to try everything.

const std = @import("std");
const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const Channel = @import("../channel/Channel.zig");
const Error = @import("../base/errors.zig").Error;
const header = @import("../format/header.zig");
const Record = @import("../format/record.zig").Record;
const Place = @import("../heap/Heap.zig").Place;
const Journal = @import("../core/journal.zig").Journal;
const os = @import("../os/os.zig");
const Pool = @import("../pool/Pool.zig");
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const wake = @import("wake.zig");

const Shared = shared.Shared;

pub const slot_count = @bitSizeOf(header.Inbox);
pub const Slot = std.math.IntFittingRange(0, slot_count - 1);

/// A slot that no wait key has. Its bit says to try every wait.
pub const everything: Slot = 0;

/// Each bit of a record's `inbox_summary` stands for this many words of the bitmap.
const group_size = @typeInfo(header.Inbox).array.len / 64;

/// An attachment that posts to inboxes keeps this in its `recovery_time`, where it reads as long ago. That word is used
/// because the first release always overwrites it when it takes a record, so none of its processes inherits the mark.
pub const poster_mark: u64 = 1 << 63;

/// An entry is never emptied or moved, so a waker that searches while the table changes misses none.
const Entry = packed struct(u64) { wait_key: wake.Key = 0, is_used: bool = false, wait_count: u33 = 0 };

/// The private side of an attachment's own inbox. All zeros means that it is closed.
pub const State = struct {
    table: ?struct { place: Place, entries: []Shared(Entry) },
    used_count: u64,
    wait_count: u64,
    /// The header's `departure_count` at the last `collect`.
    departures_seen: u32,
};

pub fn slotOf(wait_key: wake.Key) Slot {
    return @intCast(@max(1, wait_key >> @bitSizeOf(wake.Key) - @bitSizeOf(Slot)));
}

fn bitmapOf(self: *Attachment, number: usize) *header.Inbox {
    return @ptrCast(@alignCast(self.mapping.base + header.inboxOffset(number)));
}

/// The entry of a wait key, or the unused one where it would go. It is null only if the table is damaged or has been
/// freed.
fn search(entries: []Shared(Entry), wait_key: wake.Key) ?*Shared(Entry) {
    var index: u64 = @as(u64, @as(u32, wait_key) *% 0x9e3779b9) * entries.len >> 32;
    for (0..entries.len) |_| {
        const entry = entries[index].load();
        if (!entry.is_used or entry.wait_key == wait_key) return &entries[index];
        index = if (index + 1 == entries.len) 0 else index + 1;
    }
    return null;
}

fn entriesOf(place: Place) Error![]Shared(Entry) {
    return place.after(void, Shared(Entry), place.size() / @sizeOf(Entry));
}

/// Opens the inbox. `wait_keys` must have the key of each wait that has joined so far. The inbox closes itself once its
/// table is too full or far too empty.
pub fn open(self: *Attachment, wait_keys: []const u32) Error!void {
    close(self);
    if (wait_keys.len == 0) return error.BadArgument;
    try self.file.commit(header.inboxOffset(self.number), @sizeOf(header.Inbox));
    const place = try allocation.allocateSystem(self, 3 * wait_keys.len * @sizeOf(Entry), allocation.alignment_default);
    errdefer reference.release(self, place, .of(self)) catch {};
    const entries = try entriesOf(place);
    shared.zero(std.mem.sliceAsBytes(entries));
    self.inbox = .{ .table = .{ .place = place, .entries = entries }, .used_count = 0, .wait_count = 0, .departures_seen = 0 };
    for (wait_keys) |wait_key| add(self, @truncate(wait_key));
    if (self.inbox.table == null) return;
    self.record.inbox_table.storeFenced(place.handle);
    // A peer that woke this attachment before that store set no bit.
    if (!os.isPlanted(.early_wake_forgotten)) set(self, self.number, everything);
}

fn close(self: *Attachment) void {
    const table = self.inbox.table orelse return;
    self.inbox.table = null;
    self.record.inbox_table.storeFenced(0);
    reference.release(self, table.place, .of(self)) catch {};
}

/// Counts one more wait on a key, if the inbox is open.
pub fn add(self: *Attachment, wait_key: wake.Key) void {
    const entries = (self.inbox.table orelse return).entries;
    const found = search(entries, wait_key) orelse return close(self);
    const seen = found.load();
    self.inbox.used_count += @intFromBool(!seen.is_used);
    if (self.inbox.used_count * 4 > entries.len * 3) return close(self);
    self.inbox.wait_count += 1;
    found.storeFenced(.{ .wait_key = wait_key, .is_used = true, .wait_count = seen.wait_count +| 1 });
}

pub fn remove(self: *Attachment, wait_key: wake.Key) void {
    const entries = (self.inbox.table orelse return).entries;
    self.inbox.wait_count -|= 1;
    if (self.inbox.wait_count * 24 < entries.len) return close(self);
    const found = search(entries, wait_key) orelse return close(self);
    var entry = found.load();
    entry.wait_count -|= 1;
    found.store(entry);
}

/// Tells an attachment of a change for one wait key, or for all if it is null. Returns false if the attachment need not
/// be woken.
pub inline fn post(self: *Attachment, number: usize, wait_key: ?wake.Key) bool {
    const table = self.records[number].inbox_table.load();
    return table == 0 or postToOpen(self, number, table, wait_key);
}

noinline fn postToOpen(self: *Attachment, number: usize, table: u64, wait_key: ?wake.Key) bool {
    // Restore the mark, because a peer that was recovering this record's previous holder may have overwritten it late.
    if (!isPoster(self.record) and !self.recovering) self.record.recovery_time.store(poster_mark);
    if (wait_key != null and isPoster(&self.records[number]) and isUnlisted(self, table, wait_key.?)) return false;
    set(self, number, if (wait_key) |known| slotOf(known) else everything);
    return true;
}

fn isPoster(record: *const Record) bool {
    return record.recovery_time.load() == poster_mark;
}

/// Whether the table certainly has no wait on this key.
fn isUnlisted(self: *Attachment, table: u64, wait_key: wake.Key) bool {
    const place = self.locateLive(table) orelse return false;
    const found = search(entriesOf(place) catch return false, wait_key) orelse return false;
    const entry = found.load();
    return (entry.wait_key != wait_key or entry.wait_count == 0) and place.live() != null;
}

fn set(self: *Attachment, number: usize, slot: Slot) void {
    setBit(&bitmapOf(self, number)[slot / 64], @truncate(slot));
    setBit(&self.records[number].inbox_summary, @intCast(slot / 64 / group_size));
}

fn setBit(word: *Shared(u64), index: u6) void {
    const bit = @as(u64, 1) << index;
    if (word.load() & bit == 0) _ = word.modify(.Or, bit);
}

/// Empties the inbox and returns its slots in ascending order, so `everything` comes first. Null if it is
/// closed. Call it after arming the futex word, and then try the waits of those slots.
pub fn collect(self: *Attachment, slots: *[slot_count]u16) ?[]u16 {
    if (self.inbox.table == null) return null;
    postForPeers(self);
    var count: usize = 0;
    var groups = self.record.inbox_summary.modify(.Xchg, 0);
    while (groups != 0) : (groups &= groups - 1) {
        const first = @as(usize, @ctz(groups)) * group_size;
        for (bitmapOf(self, self.number)[first..][0..group_size], first..) |*word, index| {
            var bits = if (word.load() == 0) 0 else word.modify(.Xchg, 0);
            while (bits != 0) : (bits &= bits - 1) {
                slots[count] = @intCast(index * 64 + @ctz(bits));
                count += 1;
            }
        }
    }
    return slots[0..count];
}

/// Sets the bits that some peers will not set: those of the first release, and any that is stopped before its wake-up.
fn postForPeers(self: *Attachment) void {
    for (self.recordsUsed()) |*record| {
        if (record == self.record or record.attached.load() == 0) continue;
        if (!isPoster(record) and !os.isPlanted(.first_release_overlooked)) return set(self, self.number, everything);
        if (!os.isPlanted(.owed_post_overlooked)) postOwed(self, &record.journal);
    }
    // This is read after the records, because a departing process raises the count before it clears its record.
    const departures = self.header.departure_count.load();
    if (departures != self.inbox.departures_seen) set(self, self.number, everything);
    self.inbox.departures_seen = departures;
}

/// Posts the wake-up that a peer's open journal may owe. If the journal moves on while it is read, its owner has posted
/// by itself, and a wrong key costs only one attempt.
fn postOwed(self: *Attachment, journal: *const Journal) void {
    const operation = journal.mark.load().operation;
    if (operation == .idle) return;
    const subject = journal.subject.load();
    const object = journal.object.load();
    switch (operation) {
        .link, .swap => {},
        .send => postOwn(self, Channel.waitKey(object, .receivers)),
        .receive => postOwn(self, Channel.waitKey(object, .senders)),
        .account => postOwn(self, Pool.waitKey(@truncate(object))),
        .unlink => {
            const link = (self.locateLive(subject) orelse return).as(reference.Link) catch return;
            postOwn(self, Channel.waitKey(link.channel.load(), .receivers));
        },
        // A `notify` note that has an object is only information for that object's other users, and owes no wake-up.
        .notify => if (wake.owedKey(subject)) |wait_key| {
            postOwn(self, wait_key);
            // The end of a channel concerns both its sides.
            postOwn(self, wait_key ^ 1);
        } else if (object == 0 and journal.mark.load().operation == .notify) set(self, self.number, everything),
        else => set(self, self.number, everything),
    }
}

fn postOwn(self: *Attachment, wait_key: wake.Key) void {
    _ = post(self, self.number, wait_key);
}
