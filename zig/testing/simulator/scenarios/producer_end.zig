//! A producer sends its last message and leaves, or dies, while a receiver waits.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const producers = @import("../model/producers.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "producer_end", .setup = setup, .scripts = &.{ producers.sendAndLeave, producers.drain }, .check = producers.drain, .preemptions = &.{ 2, 1 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try channels.open(actor, .{ .capacity = 2, .redeliver = false });
    try producers.join(&actors[0]);
    _ = try blocks.allocate(&actors[0], 2048);
}
