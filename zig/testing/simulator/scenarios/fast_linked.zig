//! Two receivers on the fast path race for a message, while a third process takes a reference to it.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "fast_linked", .setup = setup, .scripts = &.{ receive, receive, borrow }, .preemptions = &.{ 2, 0 } };

var block: *blocks.Block = undefined;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try channels.open(actor, .{ .capacity = 2, .redeliver = false });
    const held = try blocks.allocate(&actors[2], 2048);
    block = held.block;
    try channels.trySend(&actors[2], held);
    try warm.caches(actors, &.{warm.link});
    for (actors) |*actor| channels.useFastPaths(actor);
}

fn receive(actor: *Actor) !void {
    _ = channels.tryReceive(actor) catch |err| if (err != error.WouldBlock) return err;
}

fn borrow(actor: *Actor) !void {
    _ = try blocks.retain(actor, block);
}
