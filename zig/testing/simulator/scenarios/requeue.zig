//! Two receivers each give a message back, and then take what there is.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "requeue", .setup = setup, .scripts = &.{ retry, retry }, .preemptions = &.{ 2, 1 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try channels.open(actor, .{ .capacity = 2, .redeliver = true });
    for (actors) |*actor| try channels.trySend(actor, try blocks.allocate(actor, 2048));
    for (actors) |*actor| _ = try channels.tryReceive(actor);
}

fn retry(actor: *Actor) !void {
    try channels.requeue(actor, blocks.firstOf(actor).?);
    while (channels.tryReceive(actor)) |held| try blocks.release(actor, held) else |err| if (err != error.WouldBlock) return err;
}
