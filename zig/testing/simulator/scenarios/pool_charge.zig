//! A size class far above the pool's limit on bytes: what a buffer is charged must be what its
//! return takes off.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "pool_charge", .size = 32 << 20, .scripts = &.{use}, .preemptions = &.{0}, .seed_count = 0 };

fn use(actor: *Actor) !void {
    try pools.open(actor, .{ .sizes = &.{18 << 20}, .bytes_max = 1 << 20 });
    try blocks.release(actor, try pools.tryAcquire(actor, 100));
}
