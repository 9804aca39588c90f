//! One caller waits for room, while another gives up the call that fills the ring and a server takes what it finds.

const Actor = @import("../Actor.zig");
const calls = @import("../model/calls.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "call_full", .setup = setup, .scripts = &.{ cancel, call, calls.serveAll }, .preemptions = &.{0} };

fn setup(actors: []Actor) !void {
    try calls.prepare(actors, 1);
    try calls.submit(&actors[0], try calls.create(&actors[0], .{}));
}

fn cancel(actor: *Actor) !void {
    try calls.end(actor, calls.first());
}

fn call(actor: *Actor) !void {
    try calls.finish(actor, try calls.create(actor, .{}));
}
