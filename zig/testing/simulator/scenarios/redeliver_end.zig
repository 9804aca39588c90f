//! As `channel_end`, with redelivery. A sender that comes too late must not hold up the end.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "redeliver_end", .setup = setup, .scripts = &.{ send, drain }, .preemptions = &.{ 2, 1 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try channels.open(actor, .{ .capacity = 2, .redeliver = true });
    _ = try blocks.allocate(&actors[0], 2048);
}

fn send(actor: *Actor) !void {
    channels.trySend(actor, blocks.firstOf(actor).?) catch |err| if (err != error.Ended) return err;
}

fn drain(actor: *Actor) !void {
    try channels.end(actor);
    while (channels.receive(actor)) |held| try blocks.release(actor, held) else |err| if (err != error.Ended) return err;
}
