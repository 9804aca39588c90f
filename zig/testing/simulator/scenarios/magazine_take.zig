//! The owner takes a slot from its magazine while a peer recalls it. Exactly one of them gets it.

const shmpool = @import("shmpool");
const Actor = @import("../Actor.zig");
const magazines = @import("../model/magazines.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "magazine_take", .setup = setup, .scripts = &.{ take, recall }, .preemptions = &.{ 3, 2 } };

fn setup(actors: []Actor) !void {
    _ = try magazines.keepOne(&actors[0]);
}

fn take(actor: *Actor) !void {
    try magazines.free(actor, try magazines.allocate(actor, magazines.size));
    try magazines.free(actor, try magazines.allocate(actor, magazines.size - 1));
}

fn recall(actor: *Actor) !void {
    shmpool.heap.magazine.recall(&actor.attachment.data, actor.attachment.recordsUsed());
}
