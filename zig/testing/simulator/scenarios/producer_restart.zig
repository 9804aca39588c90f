//! One producer leaves while the next starts the channel again.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const producers = @import("../model/producers.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "producer_restart", .setup = setup, .scripts = &.{ producers.leave, restart, producers.drain }, .check = producers.drain, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try channels.open(actor, .{ .capacity = 2, .redeliver = false });
    try producers.join(&actors[0]);
    _ = try blocks.allocate(&actors[1], 2048);
}

fn restart(actor: *Actor) !void {
    try producers.join(actor);
    try producers.sendAndLeave(actor);
}
