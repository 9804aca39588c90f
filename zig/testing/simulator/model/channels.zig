//! The model of one channel. A message whose send returned is delivered once and in order. With redelivery it is
//! delivered again after each receiver that went without releasing it. The channel is reported as full, empty or ended
//! only when it is.

const shmpool = @import("shmpool");
const Channel = shmpool.channel.Channel;
const fast_path = shmpool.channel.fast_path;
const leases = shmpool.channel.leases;
const Error = shmpool.base.errors.Error;
const directory = shmpool.names.directory;
const objects = shmpool.names.objects;
const Actor = @import("../Actor.zig");
const scheduler = @import("../scheduler.zig");
const blocks = @import("blocks.zig");
const history = @import("history.zig");
const producers = @import("producers.zig");

const expect = scheduler.expect;
const never = history.never;
const key: directory.Key = .{ .space = .channel, .name = "channel" };

const Message = struct {
    block: *blocks.Block,
    send: history.Interval,
    refused: bool = false,
    /// Set only if the first delivery was seen.
    receive: history.Interval = .{},
    latest: ?*blocks.Reference = null,
    /// Set until the next delivery is seen.
    requeue: history.Interval = .{},
};

const State = struct {
    options: ?Channel.Options = null,
    /// Receives that are under way, or whose process died in them.
    receiving: u32 = 0,
    /// Which processes try the fast paths first, as the exports do. The others stand for the first release.
    is_fast: [8]bool = @splat(false),
    end: history.Interval = .{},
    removal: history.Interval = .{},
    /// When a receiver was first told that nothing more would come.
    drained_at: u32 = never,
};

var messages: history.List(Message, 512) = .{};
var state: State = .{};

pub fn reset() void {
    messages.count = 0;
    state = .{};
    producers.reset();
}

pub fn open(actor: *Actor, options: Channel.Options) Error!void {
    scheduler.log("opens the channel", .{});
    state.options = options;
    actor.channel = try objects.open(actor.attachment, key, options);
}

/// Call it at the end of the setup, because the fast paths decline pages that their attachment has not seen to exist.
pub fn useFastPaths(actor: *const Actor) void {
    _ = actor.attachment.data.frontier();
    state.is_fast[actor.process] = true;
}

fn put(actor: *Actor, channel: Channel, held: *blocks.Reference) Error!void {
    if (state.is_fast[actor.process] and fast_path.send(&channel, actor.attachment, held.place.handle)) return;
    return channel.send(actor.attachment, .{ .reference = held.place, .block = held.block.handle, .range = .{}, .keep = false });
}

fn take(actor: *Actor, channel: Channel) Error!shmpool.heap.Heap.Place {
    var block: fast_path.Block = undefined;
    return switch (if (state.is_fast[actor.process]) fast_path.receive(&channel, actor.attachment, &block) else .declined) {
        .declined => channel.receive(actor.attachment),
        .taken => .{ .heap = &actor.attachment.data, .handle = block.handle, .word = block.word, .slot = block.slot },
        .corrupt => error.Corrupt,
    };
}

pub fn storedOptions() Channel.Options {
    return state.options.?;
}

pub fn close(actor: *Actor) Error!void {
    try actor.closeObject(&actor.channel);
}

pub fn at(actor: *Actor) Error!Channel {
    return .at(actor.attachment, actor.channel.?.object.handle);
}

fn isRemoved() bool {
    return state.removal.began != never;
}

/// A block can be sent once in a run, since the block is what tells messages apart.
fn find(block: *const blocks.Block) ?*Message {
    for (messages.items()) |*message| {
        if (message.block == block and !message.refused) return message;
    }
    return null;
}

pub fn trySend(actor: *Actor, held: *blocks.Reference) Error!void {
    scheduler.log("sends block {d}", .{held.block.handle});
    const channel = try at(actor);
    const message = messages.add(.{ .block = held.block, .send = .{ .began = history.next() } });
    held.holder = null;
    put(actor, channel, held) catch |err| {
        scheduler.log("is refused: {t}", .{err});
        expect(message.latest == null, "a refused message was delivered", .{});
        held.holder = actor.process;
        message.refused = true;
        if (err == error.WouldBlock) expectFull(message.send);
        expect(err != error.Ended or state.end.began != never, "the channel ended by itself", .{});
        expect(err != error.Removed or isRemoved(), "the channel was removed by itself", .{});
        if (message == &messages.items()[messages.count - 1]) messages.count -= 1;
        return err;
    };
    expect(!state.end.precedes(message.send) and !state.removal.precedes(message.send), "a send succeeded after the end", .{});
    message.send.ended = history.event();
}

fn expectFull(send_time: history.Interval) void {
    var count: u32 = 0;
    for (messages.items()) |*message| count += @intFromBool(!message.refused and !message.receive.precedes(send_time));
    expect(count >= state.options.?.capacity, "the channel is full with {d} messages", .{count});
}

pub fn send(actor: *Actor, held: *blocks.Reference) Error!void {
    return actor.wait(Channel.waitKey(actor.channel.?.object.handle, .senders), trySend, .{ actor, held });
}

pub fn tryReceive(actor: *Actor) Error!*blocks.Reference {
    scheduler.log("receives", .{});
    const channel = try at(actor);
    var time: history.Interval = .{ .began = history.next() };
    state.receiving += 1;
    const result = take(actor, channel);
    state.receiving -= 1;
    const place = result catch |err| {
        scheduler.log("gets nothing: {t}", .{err});
        if (producers.haveJoined() and state.end.began == never and !isRemoved()) {
            expectEmpty(time);
            if (err != error.WouldBlock or !state.options.?.redeliver) producers.expectAnswer(actor, err, time);
            if (err != error.WouldBlock and state.options.?.redeliver and !holdsMessage(actor)) expectAllReleased();
            return err;
        }
        expect(err != error.Ended or state.end.began != never, "the channel ended by itself", .{});
        expect(err != error.Removed or isRemoved(), "the channel was removed by itself", .{});
        if (err == error.WouldBlock or err == error.Ended) expectEmpty(time);
        if (err == error.WouldBlock and state.end.precedes(time)) expectOutstanding(time);
        // A receiver that holds a lease is told of the end though other leases may yet come back.
        if (err == error.Ended and !state.options.?.redeliver) state.drained_at = @min(state.drained_at, history.next());
        if (err == error.Ended and state.options.?.redeliver and !holdsMessage(actor)) expectAllReleased();
        return err;
    };
    time.ended = history.event();
    const held = try blocks.accept(actor, place);
    const message = find(held.block) orelse scheduler.fail("block {d} was received but not sent", .{held.block.handle});
    if (message.latest) |previous| {
        expect(state.options.?.redeliver and !previous.isHeld() and previous.release.ended == never, "block {d} was delivered twice", .{held.block.handle});
        expect(held.deliveries > previous.deliveries, "the delivery count of block {d} did not rise", .{held.block.handle});
    }
    // Only a receiver that died inside `receive` can have used up a count unseen.
    const counted = if (message.latest) |previous| previous.deliveries else 0;
    const unseen = if (state.options.?.redeliver) state.receiving else 0;
    expect(held.deliveries <= counted + 1 + unseen, "the delivery count of block {d} is too high", .{held.block.handle});
    expect(time.began < state.drained_at, "a message came after the end", .{});
    message.latest = held;
    message.requeue = .{};
    if (held.deliveries == 1) {
        message.receive = time;
        expectInOrder(message);
    }
    return held;
}

pub fn receive(actor: *Actor) Error!*blocks.Reference {
    return actor.wait(Channel.waitKey(actor.channel.?.object.handle, .receivers), tryReceive, .{actor});
}

pub fn requeue(actor: *Actor, held: *blocks.Reference) Error!void {
    scheduler.use(.model, .write);
    scheduler.log("requeues block {d}", .{held.block.handle});
    const message = find(held.block).?;
    held.holder = null;
    const began = history.next();
    leases.requeue(try at(actor), actor.attachment, held.place);
    if (message.latest == held) message.requeue = .{ .began = began, .ended = history.event() };
}

/// Each unfinished receive may have taken one message that the model has not heard of.
fn expectEmpty(receive_time: history.Interval) void {
    var count: u32 = 0;
    for (messages.items()) |*message| count += @intFromBool((message.send.precedes(receive_time) and message.latest == null) or message.requeue.precedes(receive_time));
    expect(count <= state.receiving or isRemoved(), "{d} messages were sent but the channel is empty", .{count});
}

/// Only a message that could come back may keep a receiver waiting on an ended channel.
fn expectOutstanding(receive_time: history.Interval) void {
    var outstanding = state.receiving > 0 or isRemoved();
    for (messages.items()) |*message| outstanding = outstanding or !(message.latest orelse continue).release.precedes(receive_time);
    expect(state.options.?.redeliver and outstanding, "a receiver is kept waiting on an ended channel", .{});
}

fn expectInOrder(message: *const Message) void {
    for (messages.items()) |*other| {
        const overtaken = message.send.precedes(other.send) and other.receive.precedes(message.receive);
        expect(!overtaken, "block {d} overtook block {d}", .{ other.block.handle, message.block.handle });
    }
}

fn holdsMessage(actor: *const Actor) bool {
    for (messages.items()) |*message| {
        if (message.latest != null and message.latest.?.holder == actor.process) return true;
    }
    return false;
}

fn expectAllReleased() void {
    for (messages.items()) |*message| {
        if (isRemoved() or (message.send.ended == never and message.latest == null)) continue;
        expect(message.latest != null and message.latest.?.release.began != never, "block {d} was not redelivered", .{message.block.handle});
    }
}

pub fn end(actor: *Actor) Error!void {
    scheduler.log("ends the channel", .{});
    const channel = try at(actor);
    state.end.began = @min(state.end.began, history.next());
    const time: history.Interval = .{ .began = history.next() };
    channel.end(actor.attachment) catch |err| return expect(err == error.Removed and isRemoved(), "ending gave error.{t}", .{err});
    expect(!state.removal.precedes(time), "a removed channel was ended", .{});
    state.end.ended = @min(state.end.ended, history.event());
}

pub fn remove(actor: *Actor) Error!void {
    scheduler.log("removes the channel", .{});
    state.removal.began = @min(state.removal.began, history.next());
    _ = try objects.remove(actor.attachment, key);
    state.removal.ended = @min(state.removal.ended, history.event());
}

/// Drains and removes the channel. The living have released their messages by now.
pub fn audit(auditor: *Actor) Error!void {
    const options = state.options orelse return;
    if (!isRemoved()) {
        if (auditor.channel == null) try open(auditor, options);
        try end(auditor);
        while (tryReceive(auditor)) |held| try blocks.release(auditor, held) else |err| if (err != error.Ended) return err;
    }
    try close(auditor);
    try remove(auditor);
}
