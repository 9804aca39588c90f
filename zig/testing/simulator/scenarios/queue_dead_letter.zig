//! A job fails its last attempt. A peer waits for the end of its queue, and then for the job in the dead-letter queue.

const Actor = @import("../Actor.zig");
const queues = @import("../model/queues.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "queue_dead_letter", .setup = setup, .scripts = &.{ fail, wait }, .preemptions = &.{ 2, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try queues.open(actor, 1);
    try queues.send(&actors[0]);
    try queues.end(&actors[0]);
    try warm.caches(actors, &queues.block_sizes);
}

fn fail(actor: *Actor) !void {
    try queues.retry(actor, queues.tryReceive(actor, .main) catch |err| return if (err != error.WouldBlock and err != error.Ended) err);
}

fn wait(actor: *Actor) !void {
    if (queues.receive(actor, .main)) |job| try queues.retry(actor, job) else |err| if (err != error.WouldBlock and err != error.Ended) return err;
    try queues.ack(actor, queues.receive(actor, .dead) catch |err| return if (err != error.WouldBlock) err);
}
