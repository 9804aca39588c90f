//! Two senders, and a receiver that also recovers from whichever of them dies.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "channel_three", .setup = setup, .scripts = &.{ send, send, receive }, .preemptions = &.{ 2, 0 }, .seed_count = 1000 };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try channels.open(actor, .{ .capacity = 2, .redeliver = false });
    for (actors[0..2]) |*actor| _ = try blocks.allocate(actor, 2048);
}

fn send(actor: *Actor) !void {
    try channels.trySend(actor, blocks.firstOf(actor).?);
}

fn receive(actor: *Actor) !void {
    for (0..2) |_| {
        _ = channels.tryReceive(actor) catch |err| if (err != error.WouldBlock) return err;
        actor.recover();
    }
}
