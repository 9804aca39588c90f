//! A server answers while its caller looks for the answer, or sleeps.

const Actor = @import("../Actor.zig");
const calls = @import("../model/calls.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "call_answer", .setup = setup, .scripts = &.{ call, calls.serveOne }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    try calls.prepare(actors, 2);
}

fn call(actor: *Actor) !void {
    try calls.finish(actor, try calls.create(actor, .{}));
}
