//! Two processes wait for the one buffer that a pool allows, though it has more idle.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "pool_limit", .setup = setup, .scripts = &.{ use, use }, .preemptions = &.{ 2, 1 } };

const size = 16 << 10;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| {
        try pools.open(actor, .{ .sizes = &.{size}, .buffers_max = 1 });
        try blocks.release(actor, try pools.tryAcquire(actor, size));
    }
    // Both would otherwise go for the same slot, and its CAS would settle the race.
    _ = actors[1].pool.?.pool.caches[0].pop();
}

fn use(actor: *Actor) !void {
    const held = pools.acquire(actor, size) catch |err| return if (err != error.WouldBlock) err;
    try blocks.release(actor, held);
}
