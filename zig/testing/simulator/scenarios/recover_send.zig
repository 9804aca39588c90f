//! A sender may die between filling a cell and waking the receiver, and whoever settles its journal
//! may stall in turn.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "recover_send", .setup = setup, .scripts = &.{ receive, send, recover }, .preemptions = &.{ 0, 0, 0 } };

fn setup(actors: []Actor) !void {
    for (actors[0..2]) |*actor| try channels.open(actor, .{ .capacity = 1, .redeliver = false });
    _ = try blocks.allocate(&actors[1], 2048);
}

fn receive(actor: *Actor) !void {
    _ = channels.receive(actor) catch |err| if (err != error.WouldBlock) return err;
}

fn send(actor: *Actor) !void {
    try channels.trySend(actor, blocks.firstOf(actor).?);
}

fn recover(actor: *Actor) !void {
    actor.recover();
}
