//! A cache is removed, twice, while a peer writes to it and closes it.

const Actor = @import("../Actor.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "cache_remove", .setup = setup, .scripts = &.{ write, remove, remove }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    try caches.open(&actors[0], .{ .bytes_max = 8192 });
    try caches.set(&actors[0], 0, caches.fresh(2048));
    try warm.caches(actors, &caches.block_sizes);
}

fn write(actor: *Actor) !void {
    try caches.set(actor, 1, caches.fresh(2048));
    try caches.close(actor);
}

fn remove(actor: *Actor) !void {
    try caches.remove(actor);
}
