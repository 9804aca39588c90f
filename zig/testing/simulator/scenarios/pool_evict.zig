//! A pool keeps nothing idle. One process returns a buffer that another acquired, and so dissolves
//! the span that the other is taking from.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "pool_evict", .setup = setup, .scripts = &.{ acquire, giveBack }, .preemptions = &.{ 2, 0 } };

const size = 32 << 10;

fn setup(actors: []Actor) !void {
    try pools.open(&actors[0], .{ .sizes = &.{size}, .idle_bytes_max = 0 });
    const held = try pools.tryAcquire(&actors[0], size);
    _ = try blocks.retain(&actors[1], held.block);
    try blocks.release(&actors[0], held);
}

fn acquire(actor: *Actor) !void {
    try blocks.release(actor, try pools.tryAcquire(actor, size));
}

fn giveBack(actor: *Actor) !void {
    try blocks.releaseAllOf(actor);
}
