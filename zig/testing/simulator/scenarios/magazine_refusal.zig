//! An idle attachment's magazine pins the only span of a segment, and two peers each want half of its pages.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const magazines = @import("../model/magazines.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "magazine_refusal", .size = 64 << 10, .setup = setup, .scripts = &.{ idle, allocate, allocate }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    _ = try magazines.keepOne(&actors[0]);
}

fn idle(_: *Actor) !void {}

fn allocate(actor: *Actor) !void {
    _ = blocks.allocate(actor, 16 << 10) catch |err| {
        // A rival that stalls while it dissolves the span keeps its pages.
        if (err != error.SegmentFull or !scheduler.has_faults) return err;
    };
}
