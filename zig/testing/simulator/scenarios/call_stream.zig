//! A stream has more items than its window, so each side waits for the other.

const Actor = @import("../Actor.zig");
const calls = @import("../model/calls.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "call_stream", .setup = setup, .scripts = &.{ call, calls.serveOne }, .preemptions = &.{0} };

fn setup(actors: []Actor) !void {
    try calls.prepare(actors, 2);
}

fn call(actor: *Actor) !void {
    try calls.finish(actor, try calls.create(actor, .{ .is_stream = true, .attempts = 2 }));
}
