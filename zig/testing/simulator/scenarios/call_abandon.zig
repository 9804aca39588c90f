//! A caller leaves without a word, and its call is taken apart while a server takes the request.

const Actor = @import("../Actor.zig");
const calls = @import("../model/calls.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "call_abandon", .setup = setup, .scripts = &.{ leave, calls.serveOne }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    try calls.prepare(actors, 2);
    try calls.submit(&actors[0], try calls.create(&actors[0], .{}));
}

fn leave(actor: *Actor) !void {
    try calls.abandon(actor, calls.first());
}
