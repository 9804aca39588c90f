//! The journal: each attachment's note of the one operation that it is in the middle of, so that recovery can finish or
//! undo it.
//!
//! An operation that needs a note takes effect with one CAS, which leaves the attachment's number in the word. Whoever
//! is about to overwrite that number first acknowledges the note. So the CAS has happened if and only if the number is
//! still there, or the note, read after the word, is acknowledged.

const Shared = @import("../base/shared.zig").Shared;

pub const Operation = enum(u7) {
    idle,
    /// `subject`, a link, is being added to the count of `object`.
    link,
    /// `subject`, a link, is being taken off the count of `object`.
    unlink,
    /// `subject` is going into the channel `object` at position `values[0]`.
    send,
    /// `subject` is coming out of the channel `object` at position `values[0]`.
    receive,
    /// The buffer `subject` is being taken from or returned to pool number `object`. `values` are
    /// the ledger's counts and bytes without it.
    account,
    /// Nothing to repair, but a wake-up is owed.
    notify,
    /// The entry `subject` is replacing the entry `values[0]` in the cache `object`; either may be 0. `values[1]` is
    /// the ledger's amount before the swap, and `values[2]` what `subject` adds to it.
    swap,
    _,
};

pub const Mark = packed struct(u64) {
    operation: Operation,
    acknowledged: bool = false,
    /// It never repeats, so a late acknowledgement cannot land on a later operation.
    sequence: u56,
};

pub const Journal = extern struct {
    /// Peers set `acknowledged`, by CAS.
    mark: Shared(Mark),
    subject: Shared(u64),
    object: Shared(u64),
    values: [4]Shared(u64),

    /// Opens the journal. Operations do not nest, so nothing between `begin` and `end` may allocate or release.
    pub inline fn begin(self: *Journal, operation: Operation, subject: u64, object: u64, values: anytype) Mark {
        self.subject.store(subject);
        self.object.store(object);
        inline for (values, 0..) |value, index| self.values[index].store(value);
        const mark: Mark = .{ .operation = operation, .sequence = self.mark.load().sequence +% 1 };
        self.mark.store(mark);
        return mark;
    }

    pub inline fn end(self: *Journal, mark: Mark) void {
        self.mark.store(.{ .operation = .idle, .sequence = mark.sequence });
    }

    pub const Note = struct { operation: Operation, subject: u64, object: u64, values: [2]u64 };

    /// A peer's operation in progress. Null if there is none, or if it ended while it was being read.
    pub fn current(self: *const Journal) ?Note {
        const mark = self.mark.load();
        if (mark.operation == .idle) return null;
        const note: Note = .{ .operation = mark.operation, .subject = self.subject.load(), .object = self.object.load(), .values = .{ self.values[0].load(), self.values[1].load() } };
        const again = self.mark.load();
        return if (again.operation == mark.operation and again.sequence == mark.sequence) note else null;
    }

    /// Records that a peer's operation took effect. `mark` must have been read before the evidence of that was.
    pub fn acknowledge(self: *Journal, mark: Mark) void {
        if (mark.operation == .idle or mark.acknowledged) return;
        var next = mark;
        next.acknowledged = true;
        _ = self.mark.cas(mark, next);
    }
};
