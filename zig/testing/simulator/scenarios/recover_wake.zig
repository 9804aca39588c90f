//! A receiver sleeps while a worker dies, and a third process recovers from it. That one may stall
//! at any point, where the sleeper can no longer see that anyone is dead.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "recover_wake", .setup = setup, .scripts = &.{ receive, work, recover }, .preemptions = &.{ 0, 0 } };

fn setup(actors: []Actor) !void {
    for (actors[0..2]) |*actor| try channels.open(actor, .{ .capacity = 1, .redeliver = true });
    try channels.trySend(&actors[1], try blocks.allocate(&actors[1], 2048));
    _ = try channels.tryReceive(&actors[1]);
}

fn receive(actor: *Actor) !void {
    _ = channels.receive(actor) catch |err| if (err != error.WouldBlock) return err;
}

fn work(_: *Actor) !void {
    scheduler.exit();
}

fn recover(actor: *Actor) !void {
    actor.recover();
}
