//! Two processes wait for the one buffer that a pool allows, though it has more idle.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "pool_limit", .setup = setup, .scripts = &.{ use, use }, .preemptions = &.{ 2, 1 } };

/// One for each process: if both went for the same slot, its CAS would settle the race.
const sizes = [_]u64{ 16 << 10, 32 << 10 };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| {
        try pools.open(actor, .{ .sizes = &sizes, .buffers_max = 1 });
        try blocks.release(actor, try pools.tryAcquire(actor, sizes[actor.process]));
    }
}

fn use(actor: *Actor) !void {
    const held = pools.acquire(actor, sizes[actor.process]) catch |err| return if (err != error.WouldBlock) err;
    try blocks.release(actor, held);
}
