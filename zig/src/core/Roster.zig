//! A private list of the attachments whose ledgers of a pool or a cache can change, with the sum of all other ledgers.
//!
//! A ledger outlives its attachment, so without a roster each sum would read as many ledgers as there were ever
//! attachments at once. Whoever adds to a ledger has opened the structure first, which changes the version of its slot,
//! so a roster that is current misses no addition. A pool's buffer can be returned without opening the pool, so a roster
//! is also made again after each arrival. It can miss a newcomer of the first release; see `Pool.confirmRefusal`.

const std = @import("std");
const Attachment = @import("Attachment.zig");
const header = @import("../format/header.zig");
const slots = @import("../format/slot.zig");
const os = @import("../os/os.zig");

const Roster = @This();

pub const Number = u16;
pub const Set = std.StaticBitSet(header.attachment_count_max + 1);

/// A roster is made again after this many sums, which drops attachments that were just leaving when it was made.
const sum_count_max = 1024;

object: u64,
detail: slots.Detail,
turnover: u32,
/// The numbers that are not listed.
unlisted: Set,
/// How many more sums may use it. So a roster that is all zeros is out of date.
sums_left: u32,
/// The sums of the two words of all ledgers that are not listed.
rest: [2]u64,
count: u32,
numbers: [header.attachment_count_max]Number,

/// The ledgers that a sum must read, and the totals that it starts from.
pub const Scope = struct { numbers: []const Number, rest: [2]u64 = .{ 0, 0 } };

const all_numbers = all: {
    var numbers: [header.attachment_count_max]Number = undefined;
    for (&numbers, 1..) |*number, value| number.* = value;
    break :all numbers;
};

/// Every ledger that was ever used.
pub inline fn everyone(attachment: *const Attachment) Scope {
    return .{ .numbers = all_numbers[0..attachment.numberLast()] };
}

/// What a sum must read, after making the roster again if it is out of date. `object` and `slot` are those of the
/// structure, and `ledgers.wordsOf(number)` reads one of its ledgers.
pub inline fn scope(self: *Roster, attachment: *const Attachment, object: u64, slot: *slots.Slot, ledgers: anytype) Scope {
    const is_good = self.sums_left != 0 and self.isCurrent(object, slot) and self.turnover == turnoverOf(attachment);
    if (!is_good) self.make(attachment, object, slot, ledgers);
    self.sums_left -= 1;
    return .{ .numbers = self.numbers[0..self.count], .rest = self.rest };
}

/// Changes whenever an attachment comes or goes.
inline fn turnoverOf(attachment: *const Attachment) u32 {
    return attachment.header.departure_count.load() +% attachment.header.arrival_count.load();
}

/// Whether the roster still lists everyone who can add. It ignores the turnover, because only an opener can add and
/// every requeue raises `departure_count`.
pub inline fn isCurrent(self: *const Roster, object: u64, slot: *slots.Slot) bool {
    if (self.object != object) return false;
    return self.detail == slot.detail.load() or os.isPlanted(.opener_overlooked);
}

pub fn discard(self: *Roster) void {
    self.sums_left = 0;
}

/// Discards the roster and returns true if it has left out any of these attachments. Comparing counts would not do,
/// because a newcomer can take the place of one that left.
pub fn discardIfLacking(self: *Roster, attached: *const Set) bool {
    if (self.unlisted.intersectWith(attached.*).findFirstSet() == null) return false;
    self.unlisted = .initEmpty();
    self.discard();
    return true;
}

noinline fn make(self: *Roster, attachment: *const Attachment, object: u64, slot: *slots.Slot, ledgers: anytype) void {
    @branchHint(.cold);
    self.object = object;
    self.detail = slot.detail.load();
    self.turnover = turnoverOf(attachment);
    self.unlisted = .initFull();
    self.sums_left = sum_count_max;
    self.rest = .{ 0, 0 };
    self.count = 0;
    for (everyone(attachment).numbers) |number| {
        if (number == attachment.number or attachment.records[number].attached.load() != 0) {
            self.numbers[self.count] = number;
            self.count += 1;
            self.unlisted.unset(number);
        } else for (&self.rest, ledgers.wordsOf(number)) |*sum, word| sum.* +%= word;
    }
}
