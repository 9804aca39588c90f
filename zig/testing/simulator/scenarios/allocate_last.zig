//! A full segment has one free slot, and a peer frees another before it takes that one. So there is
//! room at every instant, though a sweep can miss both.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "allocate_last", .size = 32 << 10, .setup = setup, .scripts = &.{ allocate, moveOver }, .preemptions = &.{ 1, 0 } };

/// A page of each, and either serves the first.
const sizes = [_]u64{ 4096, 8192 };

fn setup(actors: []Actor) !void {
    for (0..4) |_| _ = try blocks.allocate(&actors[1], sizes[0]);
    _ = try blocks.allocate(&actors[1], sizes[1]);
}

fn allocate(actor: *Actor) !void {
    _ = try blocks.allocate(actor, sizes[0]);
}

fn moveOver(actor: *Actor) !void {
    try blocks.release(actor, blocks.firstOf(actor).?);
    _ = blocks.allocate(actor, sizes[1]) catch |err| if (err != error.SegmentFull) return err;
}
