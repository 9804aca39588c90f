//! One process gives memory back and reserves it again while another allocates.

const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "trim", .size = 48 << 10, .setup = setup, .scripts = &.{ allocate, trim }, .preemptions = &.{ 2, 0 } };

const size = 896;

fn setup(actors: []Actor) !void {
    try blocks.release(&actors[0], try blocks.allocate(&actors[0], size));
}

fn allocate(actor: *Actor) !void {
    _ = blocks.allocate(actor, size) catch |err| if (err != error.SegmentFull) return err;
}

fn trim(actor: *Actor) !void {
    _ = allocation.trim(actor.attachment, true);
    allocation.reserve(actor.attachment, 16 << 10) catch |err| if (err != error.SegmentFull) return err;
}
