//! An array is emptied and filled again while a peer pushes and reads.

const Actor = @import("../Actor.zig");
const arrays = @import("../model/arrays.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "array_shrink", .setup = setup, .scripts = &.{ pushAndRead, refill }, .preemptions = &.{ 2, 1 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try arrays.open(actor);
    try arrays.push(&actors[0]);
    try (try arrays.at(&actors[0])).reserve(actors[0].attachment, 4);
}

fn pushAndRead(actor: *Actor) !void {
    try arrays.push(actor);
    try arrays.readAll(actor);
}

fn refill(actor: *Actor) !void {
    try arrays.empty(actor);
    for (0..2) |_| try arrays.push(actor);
}
