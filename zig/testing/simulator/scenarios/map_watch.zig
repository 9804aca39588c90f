//! One process reads a key of a map again and again by watching its bucket, while another replaces the value and then
//! deletes it. The writer may be stopped or killed at any step.

const Actor = @import("../Actor.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "map_watch", .setup = setup, .scripts = &.{ read, write }, .preemptions = &.{ 2, 1 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try caches.open(actor, .{ .use = .keeping_map });
    for (0..2) |which| try caches.set(&actors[0], which, caches.fresh(2048));
    try warm.caches(actors, &caches.block_sizes);
}

fn read(actor: *Actor) !void {
    for (0..3) |_| try caches.getWatching(actor, 0);
}

fn write(actor: *Actor) !void {
    try caches.set(actor, 0, caches.fresh(2048));
    try caches.delete(actor, 0);
}
