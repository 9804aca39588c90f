//! Two processes add a key each to a cache that has room for one.

const Actor = @import("../Actor.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "cache_evict", .setup = setup, .scripts = &.{ write, write }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try caches.open(actor, .{ .bytes_max = 4096, .may_evict = true });
    try caches.set(&actors[0], 2, caches.fresh(2048));
    try warm.caches(actors, &caches.block_sizes);
}

fn write(actor: *Actor) !void {
    try caches.set(actor, actor.process, caches.fresh(2048));
}
