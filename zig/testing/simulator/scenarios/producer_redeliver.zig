//! The last producer has left, and the end waits for a message that may come back.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const producers = @import("../model/producers.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "producer_redeliver", .setup = setup, .scripts = &.{ producers.drain, producers.drain }, .check = producers.drain, .preemptions = &.{ 2, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try channels.open(actor, .{ .capacity = 2, .redeliver = true });
    try producers.join(&actors[0]);
    _ = try blocks.allocate(&actors[0], 2048);
    try producers.sendAndLeave(&actors[0]);
}
