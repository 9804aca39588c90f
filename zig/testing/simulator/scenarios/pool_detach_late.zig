//! While a buffer's holder frees it, a peer retains, detaches and releases it, and then fills the pool.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "pool_detach_late", .setup = setup, .scripts = &.{ blocks.releaseAllOf, detach }, .check = pools.expectExactRoom, .preemptions = &.{ 1, 0 } };

const size = 16 << 10;

var buffer: *blocks.Block = undefined;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try pools.open(actor, .{ .sizes = &.{size}, .buffers_max = 2 });
    try pools.detach(&actors[1], try pools.tryAcquire(&actors[1], size));
    buffer = (try pools.tryAcquire(&actors[0], size)).block;
    // This request is over the ledgers' limit, so from here on the peer follows the tally.
    _ = try pools.tryAcquire(&actors[1], size);
    try warm.caches(actors, &warm.directory);
}

fn detach(actor: *Actor) !void {
    const held = try blocks.retain(actor, buffer) orelse return;
    try pools.detach(actor, held);
    try blocks.release(actor, held);
    _ = pools.tryAcquire(actor, size) catch |err| if (err != error.WouldBlock) return err;
}
