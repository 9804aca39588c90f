//! The dead-letter queue is removed while one job is on its way there and another is being sent.

const Actor = @import("../Actor.zig");
const queues = @import("../model/queues.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "queue_remove", .setup = setup, .scripts = &.{ fail, remove }, .preemptions = &.{}, .seed_count = 300 };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try queues.open(actor, 1);
    try queues.send(&actors[0]);
    _ = try queues.tryReceive(&actors[0], .main);
    try warm.caches(actors, &queues.block_sizes);
}

fn fail(actor: *Actor) !void {
    try queues.retry(actor, queues.heldBy(actor).?);
    try queues.send(actor);
}

fn remove(actor: *Actor) !void {
    try queues.remove(actor, .dead);
}
