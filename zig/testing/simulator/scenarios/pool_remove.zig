//! A pool is removed and made again while a peer still uses the old one.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "pool_remove", .setup = setup, .scripts = &.{ use, replace }, .preemptions = &.{ 1, 0 } };

const options: pools.Options = .{ .sizes = &.{32 << 10}, .buffers_max = 2 };

fn setup(actors: []Actor) !void {
    try pools.open(&actors[0], options);
    _ = try pools.tryAcquire(&actors[0], 100);
    try warm.caches(actors, &warm.directory);
}

fn use(actor: *Actor) !void {
    _ = pools.tryAcquire(actor, 100) catch |err| if (err != error.Removed) return err;
    try pools.close(actor);
    try blocks.releaseAllOf(actor);
}

fn replace(actor: *Actor) !void {
    try pools.remove(actor);
    try pools.open(actor, .{ .sizes = &.{16 << 10}, .buffers_max = 1 });
    _ = try pools.tryAcquire(actor, 100);
}
