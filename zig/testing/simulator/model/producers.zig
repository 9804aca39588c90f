//! The model of the producers of the channel in `channels.zig`. A receiver is told of the end if and only if no
//! producer is active, and of a death only if the last one died.

const shmpool = @import("shmpool");
const producers = shmpool.channel.producers;
const Error = shmpool.base.errors.Error;
const Actor = @import("../Actor.zig");
const Process = @import("../schedule.zig").Process;
const scheduler = @import("../scheduler.zig");
const blocks = @import("blocks.zig");
const channels = @import("channels.zig");
const history = @import("history.zig");

const expect = scheduler.expect;
const never = history.never;

const Producer = struct {
    process: Process,
    join: history.Interval,
    leave: history.Interval = .{},
    /// When it began to leave, every other had left or was dead, and no recoverer stalled before it had left.
    was_last: bool = false,

    fn isDead(self: Producer) bool {
        return scheduler.stateOf(self.process) == .dead;
    }
};

var all: history.List(Producer, 8) = .{};

pub fn reset() void {
    all.count = 0;
}

pub fn haveJoined() bool {
    return all.count > 0;
}

pub fn join(actor: *Actor) Error!void {
    scheduler.use(.model, .write);
    scheduler.log("becomes a producer", .{});
    for (all.items()) |*other| other.was_last = false;
    const producer = all.add(.{ .process = actor.process, .join = .{ .began = history.next() } });
    try producers.join(try channels.at(actor), actor.attachment, actor.channel.?.link);
    producer.join.ended = history.event();
}

/// Leaves and closes the channel.
pub fn leave(actor: *Actor) !void {
    scheduler.use(.model, .write);
    scheduler.log("leaves as a producer", .{});
    var own: *Producer = undefined;
    var is_last = true;
    for (all.items()) |*producer| {
        if (producer.process == actor.process) own = producer else is_last = is_last and (producer.isDead() or producer.leave.ended != never);
    }
    own.was_last = is_last;
    own.leave.began = history.next();
    try producers.leave(try channels.at(actor), actor.attachment, actor.channel.?.link);
    // The stalled process may have been killed by the time that a receiver asks.
    own.was_last = own.was_last and !isAnyStalled();
    own.leave.ended = history.event();
    try channels.close(actor);
}

pub fn sendAndLeave(actor: *Actor) !void {
    try channels.trySend(actor, blocks.firstOf(actor).?);
    try leave(actor);
}

/// Receives until the channel is over, or nothing has happened for a while.
pub fn drain(actor: *Actor) !void {
    if (actor.channel == null) try channels.open(actor, channels.storedOptions());
    const receive = if (actor.process == scheduler.director) &channels.tryReceive else &channels.receive;
    while (receive(actor)) |held| try blocks.release(actor, held) else |err| {
        if (err != error.Ended and err != error.PeerDied and err != error.WouldBlock) return err;
    }
}

/// Checks what a receiver of the empty channel was told.
pub fn expectAnswer(actor: *const Actor, answer: Error, time: history.Interval) void {
    var may_be_working = false;
    var has_one_left = false;
    var has_one_died = false;
    for (all.items()) |producer| {
        const is_working = producer.join.precedes(time) and producer.leave.began == never and !producer.isDead();
        expect(answer == error.WouldBlock or !is_working, "the channel is over while process {d} produces", .{producer.process});
        const was_clean = producer.was_last and producer.leave.ended != never and !isAnyStalled();
        expect(answer != error.PeerDied or !was_clean, "a death is reported, but process {d} left last", .{producer.process});
        // Only the auditor is sure to have recovered from the dead.
        const is_gone = producer.leave.precedes(time) or (producer.isDead() and actor.process == scheduler.director);
        may_be_working = may_be_working or !is_gone;
        has_one_left = has_one_left or producer.leave.began != never;
        has_one_died = has_one_died or (producer.isDead() and producer.leave.ended == never);
    }
    expect(answer != error.WouldBlock or may_be_working, "a receiver is kept waiting without a producer", .{});
    expect(answer != error.Ended or has_one_left, "the channel ended well, but no producer left", .{});
    expect(answer != error.PeerDied or has_one_died, "a death is reported, but no producer died", .{});
}

/// A stalled recoverer makes a dead producer look alive.
fn isAnyStalled() bool {
    for (0..3) |process| if (scheduler.stateOf(@intCast(process)) == .stalled) return true;
    return false;
}
