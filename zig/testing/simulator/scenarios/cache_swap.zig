//! Two processes replace one value on condition, in a bucket that another key then leaves.

const Actor = @import("../Actor.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "cache_swap", .setup = setup, .scripts = &.{ swap, swapAndDelete }, .preemptions = &.{ 2, 0 } };

var first: caches.Value = undefined;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try caches.open(actor, .{});
    first = caches.fresh(2048);
    for (0..2) |which| try caches.set(&actors[0], which, first);
    try warm.caches(actors, &caches.block_sizes);
}

fn swap(actor: *Actor) !void {
    try caches.setIf(actor, 0, first, caches.fresh(2048));
}

fn swapAndDelete(actor: *Actor) !void {
    try swap(actor);
    try caches.delete(actor, 1);
}
