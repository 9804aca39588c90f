//! A sender that sleeps on a full ring and a receiver that sleeps on an empty one.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "channel_wait", .setup = setup, .scripts = &.{ send, receive }, .preemptions = &.{ 2, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try channels.open(actor, .{ .capacity = 1, .redeliver = false });
    for (0..2) |_| _ = try blocks.allocate(&actors[0], 2048);
}

fn send(actor: *Actor) !void {
    while (blocks.firstOf(actor)) |held| channels.send(actor, held) catch |err| return if (err != error.WouldBlock) err;
}

fn receive(actor: *Actor) !void {
    for (0..2) |_| _ = channels.receive(actor) catch |err| return if (err != error.WouldBlock) err;
}
