//! Two producers leave or die beside a receiver, which must hear how the last of them went.

const Actor = @import("../Actor.zig");
const channels = @import("../model/channels.zig");
const producers = @import("../model/producers.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "producer_last", .setup = setup, .scripts = &.{ producers.leave, producers.leave, producers.drain }, .check = producers.drain, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try channels.open(actor, .{ .capacity = 2, .redeliver = false });
    for (actors[0..2]) |*actor| try producers.join(actor);
}
