//! Two processes update one counter of a map, and one of them then gives it a new time limit.

const Actor = @import("../Actor.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "map_update", .setup = setup, .scripts = &.{ update, updateAndTouch }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try caches.open(actor, .{ .use = .keeping_map });
    for (actors) |*actor| try caches.update(actor, 0);
    try warm.caches(actors, &caches.block_sizes);
}

fn update(actor: *Actor) !void {
    try caches.update(actor, 0);
}

fn updateAndTouch(actor: *Actor) !void {
    try update(actor);
    try caches.touch(actor, 0);
}
