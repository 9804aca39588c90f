//! An array is removed while a peer gives it a chunk. The last of them frees it.

const Actor = @import("../Actor.zig");
const arrays = @import("../model/arrays.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "array_remove", .setup = setup, .scripts = &.{ push, remove }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    try arrays.open(&actors[0]);
    for (0..2) |_| try arrays.push(&actors[0]);
    try warm.caches(actors, &.{ warm.link, 96 });
}

fn push(actor: *Actor) !void {
    arrays.push(actor) catch |err| if (err != error.Removed) return err;
    try arrays.close(actor);
}

fn remove(actor: *Actor) !void {
    try arrays.remove(actor);
}
