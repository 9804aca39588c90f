//! A caller gives up while a server starts its call, whose handler waits to hear of that.

const Actor = @import("../Actor.zig");
const calls = @import("../model/calls.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "call_cancel", .setup = setup, .scripts = &.{ cancel, calls.serveUntilWithdrawn }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    try calls.prepare(actors, 2);
    try calls.submit(&actors[0], try calls.create(&actors[0], .{}));
}

fn cancel(actor: *Actor) !void {
    try calls.end(actor, calls.first());
}
