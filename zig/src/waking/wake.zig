//! Sleeping and waking, across processes.
//!
//! A waiter joins a topic, arms its attachment's bell, tries once more and sleeps on the bell.
//! Whoever changes something rings the armed bells of its topic, and pays for a system call only
//! then. Topics share 64 sets of sleepers, and those of one set merely wake each other for nothing,
//! which an attachment with many waits avoids through `inbox.zig`.

const Attachment = @import("../core/Attachment.zig");
const header = @import("../format/header.zig");
const Record = @import("../format/record.zig").Record;
const inbox = @import("inbox.zig");
const Mark = @import("../core/journal.zig").Mark;
const os = @import("../os/os.zig");
const recovery = @import("../core/recovery.zig");

/// A hash of what is waited for, which is a small integer in both runtimes. Its low six bits choose the set of
/// sleepers, and are all that the first release has of it.
pub const Topic = u30;

/// A sleeper looks around this often for peers that cannot wake it: the dead and the stopped.
pub const patrol_interval_ns = 80_000_000;

/// No attachment has the number 0, so its bit says that later words have been used. It is never cleared.
const beyond_first_word = 1;

pub inline fn topicOf(subject: u64) Topic {
    const hash = subject *% 0x9e3779b97f4a7c15;
    return @truncate(hash >> 34 << 6 | hash >> 58);
}

/// A topic of its own for `subject`, among the same sleepers as `topic`.
pub inline fn narrowed(topic: Topic, subject: u64) Topic {
    return topicOf(subject) & ~@as(Topic, 63) ^ topic;
}

pub inline fn sleepersOf(self: *const Attachment, topic: Topic) *header.Sleepers {
    return &self.header.topics[topic % header.topic_count];
}

pub fn join(self: *Attachment, topic: Topic) void {
    inbox.add(self, topic);
    const count = &self.topic_waits[topic % header.topic_count];
    count.* +|= 1;
    if (count.* != 1) return;
    const sleepers = sleepersOf(self, topic);
    if (self.number >= 64) _ = sleepers[0].modify(.Or, beyond_first_word);
    _ = sleepers[self.number / 64].modify(.Or, bit(self.number));
}

pub fn leave(self: *Attachment, topic: Topic) void {
    inbox.remove(self, topic);
    const count = &self.topic_waits[topic % header.topic_count];
    count.* -|= 1;
    if (count.* == 0) _ = sleepersOf(self, topic)[self.number / 64].modify(.And, ~bit(self.number));
}

/// Whether this attachment is among the topic's sleepers.
pub fn isJoined(self: *const Attachment, topic: Topic) bool {
    return self.topic_waits[topic % header.topic_count] != 0;
}

/// Takes a departed attachment off every topic.
pub fn forget(self: *Attachment, number: header.Owner) void {
    for (&self.header.topics) |*sleepers| {
        const word = &sleepers[number / 64];
        if (word.load() & bit(number) != 0) _ = word.modify(.And, ~bit(number));
    }
}

fn bit(number: header.Owner) u64 {
    return @as(u64, 1) << @truncate(number);
}

/// Returns the ticket to sleep with: the bell's value until it is next rung.
pub fn arm(self: *Attachment) u32 {
    return self.record.bell.modify(.Or, 1) | 1;
}

/// Set in the subject of a journal whose other bits are a topic.
const owed_bit = 1 << 32;

/// Opens the journal for a change that needs no repair, only a `notify` of this topic.
pub inline fn owe(self: *Attachment, topic: Topic) Mark {
    return self.record.journal.begin(.notify, @as(u64, topic) | owed_bit, 0, .{});
}

/// The topic that `owe` left as a journal's subject.
pub fn owedTopic(subject: u64) ?Topic {
    return if (subject & owed_bit != 0) @truncate(subject) else null;
}

/// Call after a sequentially consistent write of the change, and before ending its journal entry.
pub inline fn notify(self: *Attachment, topic: Topic) void {
    if (mayHaveSleepers(sleepersOf(self, topic))) ringEach(self, topic);
}

/// False if `notify` would do nothing.
pub inline fn mayHaveSleepers(sleepers: *const header.Sleepers) bool {
    return sleepers[0].load() != 0;
}

noinline fn ringEach(self: *Attachment, topic: Topic) void {
    for (sleepersOf(self, topic)[0 .. self.numberLast() / 64 + 1], 0..) |*word, index| {
        var left = word.load() & ~@as(u64, if (index == 0) beyond_first_word else 0);
        while (left != 0) : (left &= left - 1) {
            const number = index * 64 + @ctz(left);
            if (inbox.post(self, number, topic)) ring(self, &self.records[number]);
        }
    }
}

pub fn notifyAll(self: *Attachment) void {
    for (self.recordsUsed(), 1..) |*record, number| {
        if (inbox.post(self, number, null)) ring(self, record);
    }
}

pub fn ring(self: *const Attachment, record: *Record) void {
    const seen = record.bell.load();
    if (seen & 1 == 0 or !record.bell.cas(seen, seen +% 1)) return;
    // A thread that is about to sleep on the futex shuts the door first, and then looks at the bell.
    const door = record.door.load();
    if (door == 0 or !os.knock(door, self.identity.seed, @intFromEnum(Outcome.woken))) os.wakeAll(&record.bell.raw);
}

/// Makes wakers use the futex.
pub fn shutDoor(self: *const Attachment) void {
    if (self.record.door.load() != 0) self.record.door.storeFenced(0);
}

pub const Outcome = enum(i32) {
    /// Nothing happened; sleep again with the same ticket.
    quiet,
    /// Try again.
    woken,
    /// Run recovery, then try again.
    trouble,
};

/// Sleeps for `timeout_ns` or one patrol interval at most. Safe on any thread: it reads only
/// what stays fixed in `self`.
pub fn sleep(self: *const Attachment, ticket: u32, timeout_ns: u64) Outcome {
    const bell = &self.record.bell;
    os.wait(&bell.raw, ticket, @min(timeout_ns, patrol_interval_ns));
    // A waiter that is woken often for nothing must notice deaths too.
    if (hasTrouble(self)) return .trouble;
    if (bell.load() != ticket) return .woken;
    // A peer stopped between its change and its wake-up still has its journal open.
    for (self.recordsUsed()) |*record| {
        if (record.journal.mark.load().operation != .idle) return .woken;
    }
    return .quiet;
}

fn hasTrouble(self: *const Attachment) bool {
    if (self.mapping.isPatched()) return true;
    const now = os.now();
    // Wrapping, so that a time from a clock that runs ahead counts as long ago.
    if (now -% self.header.patrol_time.load() < patrol_interval_ns / 2) return false;
    if (recovery.isDue(self)) return true;
    self.header.patrol_time.store(now);
    return false;
}
