//! A segment of four pages, which two processes keep carving into different shapes. One has a cache
//! of slots from a span that the other dissolves.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "recarve", .size = 64 << 10, .setup = setup, .scripts = &.{ small, large }, .check = check, .preemptions = &.{ 2, 0 } };

fn setup(actors: []Actor) !void {
    try blocks.release(&actors[0], try blocks.allocate(&actors[0], 8 << 10));
}

fn small(actor: *Actor) !void {
    try useOnce(actor, 8 << 10);
}

fn large(actor: *Actor) !void {
    try useOnce(actor, 64 << 10);
}

fn useOnce(actor: *Actor, size: u64) !void {
    const held = blocks.allocate(actor, size) catch |err| return if (err != error.SegmentFull) err;
    try blocks.release(actor, held);
}

fn check(auditor: *Actor) !void {
    _ = try blocks.allocate(auditor, 64 << 10);
}
