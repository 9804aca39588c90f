//! A key is deleted while a peer loads it.

const Actor = @import("../Actor.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "cache_load", .setup = setup, .scripts = &.{ load, delete }, .preemptions = &.{ 2, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try caches.open(actor, .{});
    try caches.increment(&actors[0], 1);
    try caches.set(&actors[0], 1, caches.fresh(2048));
    try warm.caches(actors, &caches.block_sizes);
}

fn load(actor: *Actor) !void {
    try caches.load(actor, 0, caches.fresh(2048));
}

fn delete(actor: *Actor) !void {
    _ = try caches.get(actor, 0);
    try caches.delete(actor, 0);
}
