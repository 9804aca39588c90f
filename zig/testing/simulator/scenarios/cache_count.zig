//! Two processes increment a counter that is not there yet, and one then deletes it.

const Actor = @import("../Actor.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "cache_count", .setup = setup, .scripts = &.{ count, countAndDelete }, .preemptions = &.{ 2, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try caches.open(actor, .{});
    // Each finds a slot for a number.
    for (actors) |*actor| try caches.increment(actor, 0);
    try caches.delete(&actors[0], 0);
    try warm.caches(actors, &caches.block_sizes);
}

fn count(actor: *Actor) !void {
    try caches.increment(actor, 0);
}

fn countAndDelete(actor: *Actor) !void {
    try caches.increment(actor, 0);
    try caches.delete(actor, 0);
}
