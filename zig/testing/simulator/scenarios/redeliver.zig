//! Two workers share an ended channel with one message. The one that does not get it waits until it
//! is released, or comes back.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "redeliver", .setup = setup, .scripts = &.{ work, work }, .preemptions = &.{ 2, 1 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try channels.open(actor, .{ .capacity = 2, .redeliver = true });
    try channels.trySend(&actors[0], try blocks.allocate(&actors[0], 2048));
    try channels.end(&actors[0]);
}

fn work(actor: *Actor) !void {
    const held = channels.receive(actor) catch |err| return if (err != error.Ended and err != error.WouldBlock) err;
    try blocks.release(actor, held);
}
