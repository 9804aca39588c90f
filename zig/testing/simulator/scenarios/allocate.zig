//! Two processes take and free small blocks, and have the same free slots in their caches.

const shmpool = @import("shmpool");
const classes = shmpool.heap.classes;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "allocate", .setup = setup, .scripts = &.{ churn, churn }, .preemptions = &.{ 3, 2 } };

const size = 512;

fn setup(actors: []Actor) !void {
    try blocks.release(&actors[0], try blocks.allocate(&actors[0], size));
    warm.share(actors[0].attachment.data.cacheOf(classes.binOf(size)), actors[1].attachment.data.cacheOf(classes.binOf(size)));
}

fn churn(actor: *Actor) !void {
    const first = try blocks.allocate(actor, size);
    _ = try blocks.allocate(actor, size);
    try blocks.release(actor, first);
    _ = try blocks.allocate(actor, size);
}
