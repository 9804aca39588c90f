//! Sleeping and waking, across processes.
//!
//! A waiter joins a wait key, arms its attachment's futex word, tries once more and then sleeps on that word. Whoever
//! changes something notifies its wait key. That wakes the armed attachments which have joined the key, and costs a
//! system call only if there are any. All wait keys share 64 sets of sleepers. Keys of one set cause each other
//! spurious wake-ups, which an attachment with many waits avoids through `inbox.zig`.

const Attachment = @import("../core/Attachment.zig");
const header = @import("../format/header.zig");
const Record = @import("../format/record.zig").Record;
const inbox = @import("inbox.zig");
const Mark = @import("../core/journal.zig").Mark;
const os = @import("../os/os.zig");
const recovery = @import("../core/recovery.zig");

/// A wait key: a hash of what is waited for, small enough for both runtimes to keep as an integer. Its low six bits
/// choose the set of sleepers, and are all that the first release uses.
pub const Key = u30;

/// How often a sleeper checks for peers that cannot wake it because they have died or are stopped.
pub const liveness_interval_ns = 80_000_000;

/// No attachment has the number 0, so that bit of a set says that its later words have been used. It is never cleared.
const beyond_first_word = 1;

pub inline fn keyOf(subject: u64) Key {
    const hash = subject *% 0x9e3779b97f4a7c15;
    return @truncate(hash >> 34 << 6 | hash >> 58);
}

/// A separate wait key for `subject`, in the same set of sleepers as `wait_key`.
pub inline fn narrowed(wait_key: Key, subject: u64) Key {
    return keyOf(subject) & ~@as(Key, 63) ^ wait_key;
}

pub inline fn sleepersOf(self: *const Attachment, wait_key: Key) *header.Sleepers {
    return &self.header.sleeper_sets[wait_key % header.sleeper_set_count];
}

pub fn join(self: *Attachment, wait_key: Key) void {
    inbox.add(self, wait_key);
    const count = &self.wait_counts[wait_key % header.sleeper_set_count];
    count.* +|= 1;
    if (count.* != 1) return;
    const sleepers = sleepersOf(self, wait_key);
    if (self.number >= 64) _ = sleepers[0].modify(.Or, beyond_first_word);
    _ = sleepers[self.number / 64].modify(.Or, bit(self.number));
}

pub fn leave(self: *Attachment, wait_key: Key) void {
    inbox.remove(self, wait_key);
    const count = &self.wait_counts[wait_key % header.sleeper_set_count];
    count.* -|= 1;
    if (count.* == 0) _ = sleepersOf(self, wait_key)[self.number / 64].modify(.And, ~bit(self.number));
}

/// Whether this attachment is in the key's set of sleepers.
pub fn isJoined(self: *const Attachment, wait_key: Key) bool {
    return self.wait_counts[wait_key % header.sleeper_set_count] != 0;
}

/// Takes a departed attachment out of every set of sleepers.
pub fn forget(self: *Attachment, number: header.Owner) void {
    for (&self.header.sleeper_sets) |*sleepers| {
        const word = &sleepers[number / 64];
        if (word.load() & bit(number) != 0) _ = word.modify(.And, ~bit(number));
    }
}

fn bit(number: header.Owner) u64 {
    return @as(u64, 1) << @truncate(number);
}

/// Arms the futex word and returns the epoch to sleep with, which is the word's value until the next wake-up.
pub fn arm(self: *Attachment) u32 {
    return self.record.futex_word.modify(.Or, 1) | 1;
}

/// This bit in a journal's subject says that the other bits are a wait key.
const owed_bit = 1 << 32;

/// Opens the journal for a change that needs no repair, only a `notify` of this wait key.
pub inline fn owe(self: *Attachment, wait_key: Key) Mark {
    return self.record.journal.begin(.notify, @as(u64, wait_key) | owed_bit, 0, .{});
}

/// The wait key that `owe` left as a journal's subject.
pub fn owedKey(subject: u64) ?Key {
    return if (subject & owed_bit != 0) @truncate(subject) else null;
}

/// Wakes the waiters of a key. Call it after a sequentially consistent write of the change, and before ending the
/// journal.
pub inline fn notify(self: *Attachment, wait_key: Key) void {
    if (mayHaveSleepers(sleepersOf(self, wait_key))) wakeEach(self, wait_key);
}

/// False if `notify` would do nothing.
pub inline fn mayHaveSleepers(sleepers: *const header.Sleepers) bool {
    return sleepers[0].load() != 0;
}

noinline fn wakeEach(self: *Attachment, wait_key: Key) void {
    for (sleepersOf(self, wait_key)[0 .. self.numberLast() / 64 + 1], 0..) |*word, index| {
        var left = word.load() & ~@as(u64, if (index == 0) beyond_first_word else 0);
        while (left != 0) : (left &= left - 1) {
            const number = index * 64 + @ctz(left);
            if (!inbox.post(self, number, wait_key)) continue;
            if (number != self.number and self.records[number].futex_word.load() & 1 != 0) {
                self.has_woken = true;
                self.last_woken = @intCast(number);
            }
            wakeUp(self, &self.records[number]);
        }
    }
}

pub fn notifyAll(self: *Attachment) void {
    for (self.recordsUsed(), 1..) |*record, number| {
        if (inbox.post(self, number, null)) wakeUp(self, record);
    }
}

pub fn wakeUp(self: *const Attachment, record: *Record) void {
    const seen = record.futex_word.load();
    if (seen & 1 == 0 or !record.futex_word.cas(seen, seen +% 1)) return;
    // A thread that is about to sleep on the futex clears `wake_socket` first and then checks the futex word, so it
    // cannot miss this.
    const wake_socket = record.wake_socket.load();
    if (wake_socket == 0 or !os.sendWakeUp(wake_socket, self.identity.seed, @intFromEnum(Outcome.woken))) os.wakeAll(&record.futex_word.raw);
}

/// Makes wakers use the futex instead of the wake socket.
pub fn stopUsingSocket(self: *const Attachment) void {
    if (self.record.wake_socket.load() != 0) self.record.wake_socket.storeFenced(0);
}

pub const Outcome = enum(i32) {
    /// Nothing happened; sleep again with the same epoch.
    quiet,
    /// Try again.
    woken,
    /// Run recovery, then try again.
    trouble,
};

/// Sleeps for `timeout_ns`, or until the next liveness check if that is sooner. It is safe on any thread, because it
/// reads only the fields of `self` that never change.
pub fn sleep(self: *const Attachment, epoch: u32, timeout_ns: u64) Outcome {
    const futex_word = &self.record.futex_word;
    os.wait(&futex_word.raw, epoch, @min(timeout_ns, liveness_interval_ns));
    // Check after a wake-up too, or a waiter with frequent spurious wake-ups would never notice a death.
    if (hasTrouble(self)) return .trouble;
    if (futex_word.load() != epoch) return .woken;
    // A peer stopped between its change and its wake-up still has its journal open.
    for (self.recordsUsed()) |*record| {
        if (record.journal.mark.load().operation != .idle) return .woken;
    }
    return .quiet;
}

fn hasTrouble(self: *const Attachment) bool {
    if (self.mapping.isPatched()) return true;
    const now = os.now();
    // The check asks the kernel about every peer, so it is skipped if any sleeper made it in the last half interval.
    // The subtraction wraps, so that a time from a clock that runs ahead counts as long ago.
    if (now -% self.header.liveness_check_time.load() < liveness_interval_ns / 2) return false;
    if (recovery.isDue(self)) return true;
    self.header.liveness_check_time.store(now);
    return false;
}
