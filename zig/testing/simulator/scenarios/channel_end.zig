//! A channel is ended and drained while a send is on its way.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "channel_end", .setup = setup, .scripts = &.{ send, drain }, .preemptions = &.{ 3, 1 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try channels.open(actor, .{ .capacity = 2, .redeliver = false });
    _ = try blocks.allocate(&actors[0], 2048);
}

fn send(actor: *Actor) !void {
    channels.trySend(actor, blocks.firstOf(actor).?) catch |err| if (err != error.Ended) return err;
}

fn drain(actor: *Actor) !void {
    try channels.end(actor);
    while (channels.tryReceive(actor)) |_| {} else |err| if (err != error.Ended) return err;
}
