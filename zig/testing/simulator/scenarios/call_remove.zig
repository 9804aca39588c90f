//! A service is removed while a call is made and served.

const Actor = @import("../Actor.zig");
const calls = @import("../model/calls.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "call_remove", .setup = setup, .scripts = &.{ call, calls.serveOne, calls.remove }, .preemptions = &.{0} };

fn setup(actors: []Actor) !void {
    try calls.prepare(actors, 2);
}

fn call(actor: *Actor) !void {
    try calls.finish(actor, try calls.create(actor, .{}));
}
