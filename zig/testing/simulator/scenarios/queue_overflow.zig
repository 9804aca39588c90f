//! Two workers go for a job whose holder has left. Its last attempt fails, and the dead-letter queue is full.

const Actor = @import("../Actor.zig");
const queues = @import("../model/queues.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "queue_overflow", .setup = setup, .scripts = &.{ work, work }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try queues.open(actor, 2);
    for (0..2) |_| try queues.send(&actors[0]);
    for (0..2) |_| try queues.retry(&actors[0], try queues.tryReceive(&actors[0], .main));
    queues.abandon(&actors[0], try queues.tryReceive(&actors[0], .main));
    try warm.caches(actors, &queues.block_sizes);
}

fn work(actor: *Actor) !void {
    if (scheduler.has_faults) actor.recover();
    try queues.retry(actor, queues.tryReceive(actor, .main) catch |err| return if (err != error.WouldBlock) err);
    // The job is then a returned lease of the other queue, where a slow peer may still take it by mistake.
    for (0..2) |_| _ = queues.tryReceive(actor, .dead) catch |err| if (err == error.WouldBlock) break else return err;
    while (queues.heldBy(actor)) |job| try queues.retry(actor, job);
}
