//! Exports for channels. A channel is named by the negated handle of its ring.

const Channel = @import("../channel/Channel.zig");
const Error = @import("../errors.zig").Error;
const objects = @import("../names/objects.zig");
const convention = @import("convention.zig");
const Session = @import("Session.zig");

const double = convention.double;

inline fn at(session: *Session, ring: f64) Error!Channel {
    return .at(&session.attachment, try convention.toReference(ring));
}

/// Sets `cursor` to the ring, `reference` to what closing must release, the stored `capacity` and
/// `redeliver`, and both topics.
pub fn open(session: *Session, name: [*]const u8, name_length: u32, capacity: u32, redeliver: u32) Error!void {
    const options: Channel.Options = .{ .capacity = capacity, .redeliver = redeliver != 0 };
    const opened = try objects.open(&session.attachment, .{ .space = .channel, .name = name[0..name_length] }, options);
    const channel: Channel = try .at(&session.attachment, opened.object.handle);
    session.reply.set(.{
        .cursor = convention.fromReference(channel.handle),
        .reference = convention.fromReference(opened.link.handle),
        .capacity = channel.cells.len,
        .redeliver = channel.ring.redeliver.load() != 0,
        .senders_topic = Channel.topic(channel.handle, .senders),
        .receivers_topic = Channel.topic(channel.handle, .receivers),
    });
}

/// Returns 1 if there was such a channel.
pub fn remove(session: *Session, name: [*]const u8, name_length: u32) Error!f64 {
    return double(try objects.remove(&session.attachment, .{ .space = .channel, .name = name[0..name_length] }));
}

/// Sends a range of the block that `held` refers to. The reference goes with it unless `keep`.
pub fn send(session: *Session, ring: f64, held: f64, handle: f64, start: f64, size: f64, keep: u32) Error!void {
    const attachment = &session.attachment;
    try (try at(session, ring)).send(attachment, .{
        .reference = attachment.locate(try convention.toReference(held)) orelse return error.Corrupt,
        .block = try convention.integer(handle),
        .range = try convention.range(start, size),
        .keep = keep != 0,
    });
}

/// Answers as `Session.answer` says. `Ended` means ended and drained.
pub fn receive(session: *Session, ring: f64) Error!f64 {
    return session.answer(try (try at(session, ring)).receive(&session.attachment));
}

pub fn length(session: *Session, ring: f64) Error!f64 {
    return double(try (try at(session, ring)).length(&session.attachment));
}

pub fn end(session: *Session, ring: f64) Error!void {
    (try at(session, ring)).end(&session.attachment);
}
