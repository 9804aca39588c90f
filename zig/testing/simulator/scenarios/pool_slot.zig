//! Two processes go for the same idle buffer. The loser has charged its ledger and must undo that.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "pool_slot", .setup = setup, .scripts = &.{ use, use }, .preemptions = &.{ 2, 1 } };

const size = 16 << 10;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try pools.open(actor, .{ .sizes = &.{size} });
    try use(&actors[0]);
    warm.share(&actors[0].pool.?.pool.by_size[0].cache, &actors[1].pool.?.pool.by_size[0].cache);
}

fn use(actor: *Actor) !void {
    try blocks.release(actor, try pools.tryAcquire(actor, size));
}
