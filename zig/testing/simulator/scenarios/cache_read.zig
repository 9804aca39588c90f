//! A value is read while it is overwritten, and its memory goes to another key's.

const Actor = @import("../Actor.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "cache_read", .setup = setup, .scripts = &.{ read, write }, .preemptions = &.{ 2, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try caches.open(actor, .{});
    try caches.set(&actors[1], 0, caches.fresh(2048));
    try warm.caches(actors, &caches.block_sizes);
}

fn read(actor: *Actor) !void {
    _ = try caches.get(actor, 0);
    try caches.borrow(actor, 0);
}

fn write(actor: *Actor) !void {
    for (0..2) |which| try caches.set(actor, which, caches.fresh(2048));
}
