//! Exports for topics. A topic is named by the negated handle of its ring, and `shm_channel_send` and
//! `shm_channel_end` work on it too.

const Topic = @import("../channel/Topic.zig");
const Error = @import("../base/errors.zig").Error;
const directory = @import("../names/directory.zig");
const objects = @import("../names/objects.zig");
const convention = @import("convention.zig");
const Session = @import("Session.zig");

pub const tables = .{ .SUBSCRIBER_COUNT_MAX = Topic.subscriber_count_max };

inline fn at(session: *Session, ring: f64) Error!Topic {
    return .at(&session.attachment, try convention.toReference(ring));
}

/// Opens or creates a topic. It fills the reply as `Session.answerRing` does, and sets the stored `history` and
/// `drops`.
pub fn open(session: *Session, name: [*]const u8, name_length: u32, create: u32, capacity: u32, history: u32, drops: u32) Error!void {
    try openKey(session, .{ .space = .topic, .name = name[0..name_length] }, create != 0, .{ .capacity = capacity, .history = history, .drops = drops != 0 });
}

/// As `open`, for a broadcast. That is a topic whose messages are encoded values, so it has names of its own.
pub fn open_broadcast(session: *Session, name: [*]const u8, name_length: u32, create: u32, capacity: u32, history: u32, drops: u32) Error!void {
    try openKey(session, .{ .space = .broadcast, .name = name[0..name_length] }, create != 0, .{ .capacity = capacity, .history = history, .drops = drops != 0 });
}

fn openKey(session: *Session, key: directory.Key, create: bool, options: Topic.Options) Error!void {
    const opened = try objects.open(&session.attachment, key, if (create) options else null);
    const topic: Topic = try .at(&session.attachment, opened.object.handle);
    session.answerRing(opened, topic.channel);
    session.reply.set(.{ .history = topic.subscribers.history.load(), .drops = topic.subscribers.drops.load() != 0 });
}

/// Subscribes, and sets `reference`. Releasing that reference unsubscribes.
pub fn subscribe(session: *Session, ring: f64, history: u32) Error!void {
    const place = try (try at(session, ring)).subscribe(&session.attachment, history);
    session.reply.set(.{ .reference = convention.fromReference(place.handle) });
}

/// Receives a message and fills the reply as `Session.answer` does. It sets `missed` even if it fails.
pub fn receive(session: *Session, ring: f64, subscription: f64) Error!f64 {
    var missed: u64 = 0;
    defer session.reply.set(.{ .missed = missed });
    return session.answer(try (try at(session, ring)).receive(&session.attachment, try session.held(subscription), &missed));
}

pub fn subscriber_count(session: *Session, ring: f64) Error!f64 {
    const topic = try at(session, ring);
    try topic.channel.checkPresent();
    return convention.double(topic.subscriberCount(&session.attachment));
}
