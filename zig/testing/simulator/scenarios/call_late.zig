//! A server hands back a call whose time has run out. Its caller sends it again with no timeout, perhaps to another
//! server while the first still holds its request.

const Actor = @import("../Actor.zig");
const calls = @import("../model/calls.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "call_late", .setup = setup, .scripts = &.{ call, calls.serveOne, calls.serveOne }, .preemptions = &.{0} };

fn setup(actors: []Actor) !void {
    try calls.prepare(actors, 2);
    (try calls.create(&actors[0], .{})).is_overdue = true;
}

fn call(actor: *Actor) !void {
    try calls.finish(actor, calls.first());
}
