//! One process detaches the one buffer that a pool allows, and then frees it. Its peer waits for room,
//! and afterwards asks for more than there is.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "pool_detach", .setup = setup, .scripts = &.{ detach, acquire }, .check = pools.expectExactRoom, .preemptions = &.{ 2, 0 } };

const size = 32 << 10;

var held: *blocks.Reference = undefined;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try pools.open(actor, .{ .sizes = &.{size}, .buffers_max = 1 });
    try pools.detach(&actors[1], try pools.tryAcquire(&actors[1], size));
    held = try pools.tryAcquire(&actors[0], size);
}

fn detach(actor: *Actor) !void {
    try pools.detach(actor, held);
    try pools.releaseDetached(actor, held);
}

fn acquire(actor: *Actor) !void {
    _ = pools.acquire(actor, size) catch |err| return if (err != error.WouldBlock) err;
    _ = pools.tryAcquire(actor, size) catch |err| if (err != error.WouldBlock) return err;
}
