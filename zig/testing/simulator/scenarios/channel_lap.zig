//! Two processes both send and receive on a ring of one cell, so every operation races with the one before it.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "channel_lap", .setup = setup, .scripts = &.{ sendFirst, receiveFirst }, .preemptions = &.{ 3, 1 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| {
        try channels.open(actor, .{ .capacity = 1, .redeliver = false });
        _ = try blocks.allocate(actor, 2048);
    }
    try channels.trySend(&actors[0], try blocks.allocate(&actors[0], 2048));
}

fn send(actor: *Actor) !void {
    channels.trySend(actor, blocks.firstOf(actor).?) catch |err| if (err != error.WouldBlock) return err;
}

fn receive(actor: *Actor) !void {
    _ = channels.tryReceive(actor) catch |err| if (err != error.WouldBlock) return err;
}

fn sendFirst(actor: *Actor) !void {
    try send(actor);
    try receive(actor);
}

fn receiveFirst(actor: *Actor) !void {
    try receive(actor);
    try send(actor);
}
