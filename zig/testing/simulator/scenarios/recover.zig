//! A process has died holding one of everything. Two others recover from it, and may die while they do.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const names = @import("../model/names.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "recover", .setup = setup, .scripts = &.{ recover, recover, victim }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    const dead = &actors[2];
    try channels.open(dead, .{ .capacity = 2, .redeliver = true });
    try pools.open(dead, .{ .sizes = &.{32 << 10}, .buffers_max = 4 });
    for (0..2) |_| try channels.trySend(dead, try pools.tryAcquire(dead, 100));
    _ = try channels.tryReceive(dead);
    _ = try pools.tryAcquire(dead, 100);
    _ = try names.publish(dead, "name", (try blocks.allocate(dead, 2048)).block, false);
    _ = try blocks.retain(dead, (try blocks.allocate(&actors[0], 2048)).block);
    _ = try blocks.retain(&actors[1], (try blocks.allocate(dead, 2048)).block);
    scheduler.kill(dead.process);
}

fn recover(actor: *Actor) !void {
    actor.recover();
    try blocks.releaseAllOf(actor);
}

fn victim(_: *Actor) !void {}
