//! The model of one topic. Every subscriber sees the same messages in the same order, from where it joined, and is told
//! exactly how many it missed. The topic is reported as full, empty or ended only when it is, and the last reader of a
//! message frees it.

const std = @import("std");
const shmpool = @import("shmpool");
const Channel = shmpool.channel.Channel;
const Topic = shmpool.channel.Topic;
const Error = shmpool.base.errors.Error;
const Place = shmpool.heap.Heap.Place;
const directory = shmpool.names.directory;
const objects = shmpool.names.objects;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const Process = @import("../schedule.zig").Process;
const scheduler = @import("../scheduler.zig");
const blocks = @import("blocks.zig");
const history = @import("history.zig");

const expect = scheduler.expect;
const never = history.never;
const key: directory.Key = .{ .space = .topic, .name = "topic" };

/// The system blocks that it takes, for `warm.caches`.
pub const block_sizes = [_]u64{ 48, 64 };

const Message = struct { block: *blocks.Block, time: history.Interval, refused: bool = false, position: ?u64 = null };

pub const Subscriber = struct {
    holder: ?Process,
    place: Place = undefined,
    /// 0 while it is subscribing.
    position: u64 = 0,
    moved_at: u32 = 0,
    has_received: bool = false,
    leave: history.Interval = .{},
};

const State = struct {
    options: ?Topic.Options = null,
    /// Publishes that have begun and were not refused as full.
    begun: u64 = 0,
    finished: u64 = 0,
    end: history.Interval = .{},
    is_removed: bool = false,
    /// Where a subscriber was told of the end.
    last: ?u64 = null,
};

var messages: history.List(Message, 512) = .{};
var subscribers: history.List(Subscriber, 128) = .{};
var state: State = .{};

pub fn reset() void {
    messages.count = 0;
    subscribers.count = 0;
    state = .{};
}

pub fn optionsAtRandom(random: std.Random) Topic.Options {
    const capacity = random.intRangeAtMost(u32, 1, 3);
    return .{ .capacity = capacity, .history = random.uintAtMost(u32, capacity), .drops = random.boolean() };
}

pub fn open(actor: *Actor, options: Topic.Options) Error!void {
    state.options = options;
    actor.opened.topic = try objects.open(actor.attachment, key, options);
}

pub fn close(actor: *Actor) Error!void {
    try unsubscribe(actor);
    try actor.closeObject(&actor.opened.topic);
}

fn at(actor: *Actor) Error!Topic {
    return .at(actor.attachment, actor.opened.topic.?.object.handle);
}

fn expectClosedIf(err: Error) void {
    expect(err != error.Ended or state.end.began != never, "the topic ended by itself", .{});
    expect(err != error.Removed or state.is_removed, "the topic was removed by itself", .{});
}

pub fn tryPublish(actor: *Actor, held: *blocks.Reference) Error!void {
    scheduler.log("publishes block {d} to the topic", .{held.block.handle});
    const topic = try at(actor);
    const message = messages.add(.{ .block = held.block, .time = .{ .began = history.next() } });
    state.begun += 1;
    held.holder = null;
    topic.publish(actor.attachment, .{ .reference = held.place, .block = held.block.handle, .range = .{}, .keep = false }, state.options.?.drops) catch |err| {
        scheduler.log("is refused: {t}", .{err});
        expect(message.position == null, "a refused message was delivered", .{});
        held.holder = actor.process;
        message.refused = true;
        expectClosedIf(err);
        if (err == error.WouldBlock) {
            state.begun -= 1;
            expectSlowSubscriber(message.time);
        }
        if (message == &messages.items()[messages.count - 1]) messages.count -= 1;
        return err;
    };
    state.finished += 1;
    expect(!state.end.precedes(message.time), "a publish succeeded after the end", .{});
    expect(state.last == null or state.finished <= state.last.?, "a message came after the end", .{});
    message.time.ended = history.event();
}

fn expectSlowSubscriber(time: history.Interval) void {
    for (subscribers.items()) |*subscriber| {
        const is_slow = subscriber.moved_at > time.began or subscriber.position + state.options.?.capacity <= state.begun;
        if (is_slow and !subscriber.leave.precedes(time) and !state.options.?.drops) return;
    }
    scheduler.fail("the topic is full with no slow subscriber", .{});
}

pub fn publish(actor: *Actor, held: *blocks.Reference) Error!void {
    return actor.wait(Channel.waitKey(actor.opened.topic.?.object.handle, .senders), tryPublish, .{ actor, held });
}

pub fn subscriberOf(actor: *const Actor) ?*Subscriber {
    for (subscribers.items()) |*subscriber| {
        if (subscriber.holder == actor.process and subscriber.leave.began == never) return subscriber;
    }
    return null;
}

pub fn subscribe(actor: *Actor, wanted: u64) Error!void {
    scheduler.log("subscribes", .{});
    const topic = try at(actor);
    const subscriber = subscribers.add(.{ .holder = actor.process });
    errdefer subscriber.leave = .{ .began = history.next(), .ended = history.next() };
    const back = @min(wanted, state.options.?.history);
    const earliest = state.finished -| back;
    subscriber.place = try topic.subscribe(actor.attachment, wanted);
    subscriber.position = (try subscriber.place.as(Topic.Subscription)).cursor.raw;
    subscriber.moved_at = history.event();
    // A full history gives way to a message that is being published.
    const latest = state.begun -| @min(back, state.options.?.capacity - @intFromBool(state.begun > state.finished));
    expect(subscriber.position >= earliest and (subscriber.position <= latest or state.is_removed), "a subscriber starts at {d}", .{subscriber.position});
}

pub fn unsubscribe(actor: *Actor) Error!void {
    const subscriber = subscriberOf(actor) orelse return;
    scheduler.log("unsubscribes", .{});
    subscriber.leave.began = history.next();
    try reference.release(actor.attachment, subscriber.place, .of(actor.attachment));
    subscriber.leave.ended = history.event();
}

pub fn forgetAllOf(actor: *const Actor) void {
    if (subscriberOf(actor)) |subscriber| subscriber.holder = null;
}

pub fn tryReceive(actor: *Actor) Error!*blocks.Reference {
    scheduler.log("reads the topic", .{});
    const subscriber = subscriberOf(actor).?;
    const finished_before = state.finished;
    var missed: u64 = 0;
    const result = (try at(actor)).receive(actor.attachment, subscriber.place, &missed);
    if (missed > 0) noteMissed(subscriber, missed);
    const place = result catch |err| {
        scheduler.log("gets nothing: {t}", .{err});
        expectClosedIf(err);
        if (err == error.WouldBlock) expect(finished_before <= subscriber.position, "the topic is empty with a message unread", .{});
        if (err == error.Ended) {
            expect(state.finished <= subscriber.position, "the topic ended with a message unread", .{});
            state.last = subscriber.position;
        }
        return err;
    };
    const held = try blocks.accept(actor, place);
    expectAt(held.block, subscriber.position);
    subscriber.position += 1;
    subscriber.has_received = true;
    subscriber.moved_at = history.event();
    return held;
}

fn noteMissed(subscriber: *Subscriber, missed: u64) void {
    const options = state.options.?;
    subscriber.position += missed;
    subscriber.moved_at = history.event();
    if (state.is_removed) return;
    expect(options.drops or (options.history == options.capacity and !subscriber.has_received), "a subscriber missed {d} messages of a topic that waits", .{missed});
    expect(subscriber.position + options.capacity <= state.begun, "a message was dropped from a ring with room", .{});
}

fn expectAt(block: *const blocks.Block, position: u64) void {
    const message = for (messages.items()) |*message| {
        if (message.block == block and !message.refused) break message;
    } else scheduler.fail("block {d} was read but not published", .{block.handle});
    expect((message.position orelse position) == position, "block {d} was read at two positions", .{block.handle});
    message.position = position;
    var surely_before: u64 = 0;
    var possibly_before: u64 = 0;
    for (messages.items()) |*other| {
        if (other == message or other.refused) continue;
        surely_before += @intFromBool(other.time.precedes(message.time));
        possibly_before += @intFromBool(!message.time.precedes(other.time));
        expect(other.position != position, "two messages were read at position {d}", .{position});
    }
    expect(surely_before <= position and position <= possibly_before, "block {d} was read out of order", .{block.handle});
}

pub fn receive(actor: *Actor) Error!*blocks.Reference {
    return actor.wait(Channel.waitKey(actor.opened.topic.?.object.handle, .receivers), tryReceive, .{actor});
}

/// Reads until the topic is over, or nothing comes.
pub fn drain(actor: *Actor) Error!void {
    while (receive(actor)) |held| try blocks.release(actor, held) else |err| {
        if (err != error.Ended and err != error.Removed and err != error.WouldBlock) return err;
    }
}

pub fn end(actor: *Actor) Error!void {
    scheduler.log("ends the topic", .{});
    const topic = try at(actor);
    state.end.began = @min(state.end.began, history.next());
    topic.channel.end(actor.attachment) catch |err| if (err != error.Removed) return err;
    state.end.ended = @min(state.end.ended, history.event());
}

pub fn remove(actor: *Actor) Error!void {
    scheduler.log("removes the topic", .{});
    state.is_removed = true;
    _ = try objects.remove(actor.attachment, key);
}

/// The ring keeps only its history and what the living have yet to read. No link is made to look, as
/// letting go of it would tidy the ring.
pub fn check(auditor: *Actor) Error!void {
    const options = state.options orelse return;
    const entry = try directory.find(auditor.attachment, key) orelse return;
    const topic: Topic = try .at(auditor.attachment, (try entry.as(reference.Link)).target.load());
    var needed = try topic.channel.front(auditor.attachment, .senders) -| options.history;
    var count: u32 = 0;
    for (subscribers.items()) |*subscriber| {
        if (subscriber.leave.began != never or scheduler.stateOf(subscriber.holder orelse continue) == .dead) continue;
        needed = @min(needed, subscriber.position);
        count += 1;
    }
    expect(try topic.channel.front(auditor.attachment, .receivers) >= needed, "a message that everyone has read is still kept", .{});
    expect(topic.subscriberCount(auditor.attachment) == count, "the topic does not count {d} subscribers", .{count});
}

pub fn audit(auditor: *Actor) Error!void {
    if (state.options != null) try remove(auditor);
}
