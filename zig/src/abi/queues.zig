//! Exports for queues. A queue is named by the negated handle of its ring, and `shm_channel_end` works on it too.

const std = @import("std");
const jobs = @import("../channel/jobs.zig");
const messages = @import("../channel/messages.zig");
const Queue = @import("../channel/Queue.zig");
const Error = @import("../base/errors.zig").Error;
const reference = @import("../core/reference.zig");
const convention = @import("convention.zig");
const Session = @import("Session.zig");

pub const tables = .{ .JobFailure = Queue.Failure, .QUEUE_CAPACITY_DEFAULT = Queue.capacity_default, .ATTEMPTS_UNLIMITED = Queue.unlimited };

inline fn at(session: *Session, ring: f64) Error!Queue {
    return session.queues.at(&session.attachment, ring);
}

/// Answers as `Session.answerRing` says, and sets `value` to the stored attempts. With 0 for `attempts` or
/// `dead_letter_length`, a new queue takes the default.
pub fn open(session: *Session, name: [*]const u8, name_length: u32, create: u32, capacity: u32, attempts: u32, dead_letter: [*]const u8, dead_letter_length: u32) Error!void {
    const opened = try Queue.open(&session.attachment, .{
        .name = name[0..name_length],
        .capacity = capacity,
        .attempts = if (attempts == 0) null else attempts,
        .dead_letter = if (dead_letter_length == 0) null else dead_letter[0..dead_letter_length],
    }, create != 0);
    const queue: Queue = try .of(opened.object);
    session.answerRing(opened, queue.channel);
    session.reply.set(.{ .value = queue.state.attempts.load() });
}

/// Writes the name of the dead-letter queue to room for the longest name, and returns its length, or 0 for none.
pub fn dead_letter_name(session: *Session, ring: f64, name: [*]u8) Error!f64 {
    return convention.double((try at(session, ring)).deadLetterName(name[0..@sizeOf(Queue.Name)]).len);
}

/// Sends what `shm_message_create` made, and releases it if that succeeds.
pub fn send(session: *Session, ring: f64, message: f64) Error!void {
    try (try at(session, ring)).send(&session.attachment, try session.held(message));
}

/// Sends a message that is only a copy of `body`.
pub fn send_copy(session: *Session, ring: f64, body: [*]const u8, size: f64) Error!void {
    const attachment = &session.attachment;
    const queue = try at(session, ring);
    try queue.channel.checkRoom(attachment);
    const message = try messages.create(attachment, body[0..try convention.integer(size)], 0);
    errdefer reference.release(attachment, message, .of(attachment)) catch {};
    try queue.send(attachment, message);
}

/// Returns the number of the attempt, and sets `reference` to the job's lease, which `shm_message_read` takes.
/// `shm_release` acknowledges the job.
pub fn receive(session: *Session, ring: f64) Error!f64 {
    const queue = try at(session, ring);
    const lease = try queue.receive(&session.attachment);
    messages.prefetch(&session.attachment, queue.channel);
    session.reply.set(.{ .reference = convention.fromReference(lease.handle) });
    return convention.double((try lease.as(jobs.Job)).attempt.load());
}

/// Gives up a job's lease. `failure` is a `JobFailure`.
pub fn fail(session: *Session, ring: f64, lease: f64, failure: u32) Error!void {
    try (try at(session, ring)).fail(&session.attachment, try session.held(lease), std.enums.fromInt(Queue.Failure, failure) orelse return error.BadArgument);
}

pub fn length(session: *Session, ring: f64) Error!f64 {
    return convention.double(try (try at(session, ring)).length(&session.attachment));
}
