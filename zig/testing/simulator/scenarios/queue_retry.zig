//! One worker retries a job while another looks for work, and may pass the place of its hint too early.

const Actor = @import("../Actor.zig");
const queues = @import("../model/queues.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "queue_retry", .setup = setup, .scripts = &.{ retry, work }, .preemptions = &.{ 3, 1 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try queues.open(actor, 3);
    try queues.send(&actors[0]);
    _ = try queues.tryReceive(&actors[0], .main);
    try warm.caches(actors, &queues.block_sizes);
}

fn retry(actor: *Actor) !void {
    try queues.retry(actor, queues.heldBy(actor).?);
}

fn work(actor: *Actor) !void {
    if (scheduler.has_faults) actor.recover();
    try queues.retry(actor, queues.tryReceive(actor, .main) catch |err| return if (err != error.WouldBlock) err);
}
