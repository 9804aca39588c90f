//! Two processes add to a full cache, whose newer entry has expired.

const Actor = @import("../Actor.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "cache_expire", .setup = setup, .scripts = &.{ write, write }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try caches.open(actor, .{ .bytes_max = 4480, .may_evict = true });
    try caches.set(&actors[0], 0, caches.fresh(2048));
    try caches.set(&actors[0], 1, caches.fresh(0));
    try caches.set(&actors[0], 1, null);
    try warm.caches(actors, &caches.block_sizes);
}

fn write(actor: *Actor) !void {
    try caches.set(actor, 2, caches.fresh(2048));
}
