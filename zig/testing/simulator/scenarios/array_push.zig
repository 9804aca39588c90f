//! Two processes push across the end of a chunk, and one then reads the array.

const Actor = @import("../Actor.zig");
const arrays = @import("../model/arrays.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "array_push", .setup = setup, .scripts = &.{ push, pushAndRead }, .preemptions = &.{ 2, 1 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try arrays.open(actor);
    for (0..2) |_| try arrays.push(&actors[0]);
    try warm.caches(actors, &.{96});
}

fn push(actor: *Actor) !void {
    try arrays.push(actor);
}

fn pushAndRead(actor: *Actor) !void {
    try arrays.push(actor);
    try arrays.readAll(actor);
}
