//! Recovery: taking back what dead and departing attachments held.
//!
//! An attachment is alive while it holds the kernel's lock on the byte with its number. Whoever gets that lock while
//! the record still says attached is the one recoverer of that record. Every step can be repeated and the record is
//! cleared last, so the recoverer itself may be killed at any point.

const std = @import("std");
const Attachment = @import("Attachment.zig");
const cache_ledgers = @import("../cache/ledgers.zig");
const swaps = @import("../cache/swaps.zig");
const Channel = @import("../channel/Channel.zig");
const jobs = @import("../channel/jobs.zig");
const leases = @import("../channel/leases.zig");
const producers = @import("../channel/producers.zig");
const header = @import("../format/header.zig");
const Control = @import("../format/slot.zig").Control;
const Record = @import("../format/record.zig").Record;
const classes = @import("../heap/classes.zig");
const Heap = @import("../heap/Heap.zig");
const magazine = @import("../heap/magazine.zig");
const spans = @import("../heap/spans.zig");
const supply = @import("../heap/supply.zig");
const locks = @import("../locks/locks.zig");
const directory = @import("../names/directory.zig");
const objects = @import("../names/objects.zig");
const parking = @import("../names/parking.zig");
const os = @import("../os/os.zig");
const eviction = @import("../pool/eviction.zig");
const items = @import("../pool/items.zig");
const ledgers = @import("../pool/ledgers.zig");
const registry = @import("../pool/registry.zig");
const reference = @import("reference.zig");
const Roster = @import("Roster.zig");
const Spares = @import("Spares.zig");
const table = @import("table.zig");
const wake = @import("../waking/wake.zig");

const Owner = header.Owner;
const Place = Heap.Place;

pub const Departed = std.StaticBitSet(header.attachment_count_max + 1);
pub const Report = struct {
    attachments: u64 = 0,
    blocks: u64 = 0,
    /// Whether anything may have been given back since this attachment's last run, by this run or by a peer's. A peer
    /// that keeps requeuing makes it true every time, so it justifies one more try and no loop.
    changed: bool = false,
};

/// How long to wait for a recovery that a peer has begun. It needs a limit because that peer may be stopped.
const patience_ns = 250 * std.time.ns_per_ms;
const pause_first_ns = 50 * std.time.ns_per_us;

pub fn isAlive(self: *const Attachment, number: usize) bool {
    return number == self.number or self.file.isLocked(number);
}

/// Whether an attachment is dead, even if a peer that is recovering it makes it look alive.
pub fn hasDied(self: *const Attachment, number: Owner) bool {
    if (number > self.numberLast() or !isAlive(self, number)) return true;
    return isBeingRecovered(&self.records[number]);
}

/// Whether `run` has work to do. Changes nothing and is safe on any thread.
pub fn isDue(self: *const Attachment) bool {
    for (self.recordsUsed(), 1..) |*record, number| {
        if (record.attached.load() != 0 and !isAlive(self, number)) return true;
    }
    return parking.isExpiryDue(self);
}

/// Recovers from every dead attachment, and expires parked blocks. If a peer is already recovering one, this waits a
/// moment for it, or the caller would refuse a request for memory that is about to come back.
pub fn run(self: *Attachment) Report {
    if (self.recovering) return .{};
    self.recovering = true;
    defer self.recovering = false;
    const freed_before = self.freed_count;
    var report: Report = .{};
    var pause: u64 = pause_first_ns;
    while (true) : (pause *= 2) {
        report.attachments += recoverUnclaimed(self);
        if (pause > patience_ns / 2 or !isPeerRecovering(self)) break;
        report.changed = true;
        os.pause(pause);
    }
    report.blocks = self.freed_count - freed_before;
    // This comes before the count of departures is read, so a newcomer that is leaving shows in one or the other.
    const has_newcomer = !os.isPlanted(.newcomer_overlooked) and noticeNewcomers(self);
    // A peer may have finished between the caller's refusal and this run.
    const departures = self.header.departure_count.load();
    report.changed = has_newcomer or report.changed or report.blocks > 0 or departures != self.departures_seen;
    self.departures_seen = departures;
    return report;
}

/// Whether a newcomer may have returned buffers that the roster of a pool still counts. Such rosters are discarded.
fn noticeNewcomers(self: *Attachment) bool {
    var attached: Roster.Set = .initEmpty();
    for (self.recordsUsed(), 1..) |*record, number| attached.setValue(number, record.attached.load() != 0);
    var found = false;
    for (self.pools) |open| found = (open orelse continue).roster.discardIfLacking(&attached) or found;
    return found;
}

fn isPeerRecovering(self: *const Attachment) bool {
    for (self.recordsUsed()) |*record| if (isBeingRecovered(record)) return true;
    return false;
}

fn isBeingRecovered(record: *const Record) bool {
    const since = record.recovery_time.load();
    return since != 0 and record.attached.load() != 0 and os.now() -% since < patience_ns;
}

fn recoverUnclaimed(self: *Attachment) u64 {
    var dead: Departed = .initEmpty();
    for (self.recordsUsed(), 1..) |*record, number| {
        if (record.attached.load() == 0 or isAlive(self, number)) continue;
        // Announce the recovery first, because taking the lock makes the dead attachment look alive to everyone else.
        if (!os.isPlanted(.recovery_not_announced)) record.recovery_time.store(@max(1, os.now()));
        if (!(self.file.tryLock(number, .exclusive) catch false)) continue;
        if (record.attached.load() != 0) dead.set(number) else self.file.unlock(number);
    }
    if (dead.count() > 0) recoverDead(self, &dead) else parking.expireIfDue(self);
    return dead.count();
}

/// Recovers from the dead attachment whose number this one has just taken.
pub fn inherit(self: *Attachment) void {
    self.recovering = true;
    defer self.recovering = false;
    var dead: Departed = .initEmpty();
    dead.set(self.number);
    self.record.recovery_time.store(@max(1, os.now()));
    recoverDead(self, &dead);
}

fn recoverDead(self: *Attachment, dead: *const Departed) void {
    // Whoever is adding up ledgers must see this count change before any buffer of the dead is released.
    _ = self.header.recovery_count.modify(.Add, 1);
    // Journals come first, because settling them needs the links that keep their channels alive.
    var numbers = dead.iterator(.{});
    while (numbers.next()) |number| settleJournal(self, @intCast(number));
    for ([_]*Heap{ &self.data, &self.system }) |heap| spans.repair(heap, dead);
    releaseAll(self, dead, .{ .leases = .give_back });
    tidyDirectory(self);
    parking.expire(self);
    eviction.recountReserved(self);
    registry.trimRemoved(self);
    announce(self, dead);
    numbers = dead.iterator(.{});
    while (numbers.next()) |number| {
        if (number == self.number) continue;
        self.records[number].attached.storeFenced(0);
        self.file.unlock(number);
    }
}

fn settleJournal(self: *Attachment, number: Owner) void {
    const journal = &self.records[number].journal;
    const mark = journal.mark.load();
    switch (mark.operation) {
        .link, .unlink => reference.settle(self, number, journal),
        .send, .receive => Channel.settle(self, number, journal) catch {},
        .account => if (!os.isPlanted(.journal_not_settled)) ledgers.settle(self, number, journal),
        .swap => swaps.settle(self, number, journal) catch {},
        else => {},
    }
    cache_ledgers.forgetClaim(self, number);
    // Sleepers keep retrying while a journal is open, so it is closed only after the wake-up that it owed.
    if (mark.operation != .idle) wake.notifyAll(self);
    journal.end(mark);
}

/// Cancels the pool drains that the departed had asked for, and wakes receivers so that they look for returned leases.
fn announce(self: *Attachment, departed: *const Departed) void {
    const mark = self.record.journal.begin(.notify, 0, 0, .{});
    defer self.record.journal.end(mark);
    var numbers = departed.iterator(.{});
    while (numbers.next()) |number| {
        ledgers.forgetDrains(&self.records[number]);
        wake.forget(self, @intCast(number));
    }
    _ = self.header.departure_count.modify(.Add, 1);
    wake.notifyAll(self);
}

pub const Leases = enum { release, requeue, give_back };

pub const Leaving = struct {
    /// What becomes of messages from a redelivering channel that were never released. `requeue` and `give_back` both
    /// return them. `give_back` is for an attachment that was never closed, and acts like a death: it also poisons what
    /// was locked for writing, and its producers count as dead unless `exits_well` is set.
    leases: Leases,
    /// References to leave alone, in ascending order.
    keep: []const u64 = &.{},
};

/// Lets go of all that this attachment holds.
pub fn leave(self: *Attachment, options: Leaving) void {
    Spares.release(self);
    magazine.empty(&self.data);
    if (self.has_produced and (options.leases != .give_back or self.exits_well)) producers.leaveAll(self);
    self.recovering = true;
    defer self.recovering = false;
    var departed: Departed = .initEmpty();
    departed.set(self.number);
    releaseAll(self, &departed, options);
    locks.sweep(self);
    // Set the hints for the free slots that only this attachment's private caches knew of.
    for ([_]*Heap{ &self.data, &self.system }) |heap| spans.repair(heap, &departed);
    announce(self, &departed);
}

fn releaseAll(self: *Attachment, departed: *const Departed, options: Leaving) void {
    for ([_]*Heap{ &self.data, &self.system }) |heap| {
        var walk: Heap.BlockWalk = .init(heap, 0);
        walk.includes_kept = true;
        while (walk.next()) |item| {
            if (!departed.isSet(item.control.owner)) continue;
            if (std.sort.binarySearch(u64, options.keep, item.place.handle, order) != null) continue;
            const is_kept = item.place.slot.isKept(item.control);
            if (isPlain(item) and supply.put(item.place, item.control, null)) {
                self.freed_count += @intFromBool(!is_kept);
            } else releaseOne(self, item, options);
        }
    }
}

/// Whether this is a user's block of a size class with no other reference. There can be millions, so they have a fast
/// path.
inline fn isPlain(item: Heap.BlockWalk.Item) bool {
    const bin = item.place.word.bin;
    const is_held = item.control.role == .held or item.control.role == .raw;
    return is_held and item.control.isSole() and !item.place.isSystem() and bin != classes.bin_large and bin < classes.general_bin_count;
}

fn order(left: u64, right: u64) std.math.Order {
    return std.math.order(left, right);
}

noinline fn releaseOne(self: *Attachment, item: Heap.BlockWalk.Item, options: Leaving) void {
    const place = item.place;
    const holder: reference.Holder = .{ .role = item.control.role, .owner = item.control.owner };
    switch (holder.role) {
        .held, .raw => {},
        .pending => return if (place.isSystem()) settleListing(self, place, item.control),
        .listed => return if (!place.isSystem()) items.discardIfOrphaned(self, place),
        else => return,
    }
    if (place.isSystem() and place.kind() == .lease) {
        // Only an acknowledgement ends a job.
        if (options.leases != .release or jobs.of(place) != null) return leases.giveBack(self, place, holder);
        self.dropped_lease_count += 1;
    }
    if (place.isSystem() and options.leases == .give_back and locks.poisonIfWriting(self, place, holder)) return;
    // A block whose release goes through this attachment's journal must first belong to this attachment, so that only
    // one recovery ever acts on it.
    const journaled = place.isSystem() or classes.poolOf(place.word.bin) != null;
    if (journaled and !reference.move(place, holder, .of(self))) return;
    reference.releaseSlowly(self, place.handle, if (journaled) .of(self) else holder) catch {};
}

/// Settles a block that is listed, or that a dead attachment left pending. It stays if its table leads to it, and is
/// freed if not.
fn settleListing(self: *Attachment, place: Place, seen: Control) void {
    const is_reachable = switch (place.kind()) {
        .bucket => table.isCurrent(self, place),
        .lock => locks.isWanted(self, place),
        // A cache's entry was settled with the journal.
        .cached => return,
        else => directory.isReachable(self, place),
    };
    if (is_reachable catch return) return table.confirm(place);
    _ = reference.takeAndRelease(self, place, .{ .role = seen.role });
}

/// Finishes the work that dead attachments left undone on blocks that no attachment holds.
fn tidyDirectory(self: *Attachment) void {
    var walk: Heap.BlockWalk = .init(&self.system, 0);
    while (walk.next()) |item| switch (item.control.role) {
        .listed => {
            settleListing(self, item.place, item.control);
            if (item.place.kind() == .link) objects.settle(self, item.place) catch {};
        },
        .returned => leases.discardIfOrphaned(self, item.place, (item.place.as(reference.Link) catch continue).channel.load()),
        else => {},
    };
    directory.pruneAll(self);
    locks.sweep(self);
}
