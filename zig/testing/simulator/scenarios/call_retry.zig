//! A call with two attempts meets two servers, either of which may die at any step.

const Actor = @import("../Actor.zig");
const calls = @import("../model/calls.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "call_retry", .setup = setup, .scripts = &.{ call, calls.serveOne, calls.serveOne }, .preemptions = &.{ 0, 0 } };

fn setup(actors: []Actor) !void {
    try calls.prepare(actors, 2);
    _ = try calls.create(&actors[0], .{ .attempts = 2 });
}

fn call(actor: *Actor) !void {
    try calls.finish(actor, calls.first());
}
