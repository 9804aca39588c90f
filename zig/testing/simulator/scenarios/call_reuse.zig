//! A caller makes its second call in the block of its first, whose server may not have let go of it yet.

const Actor = @import("../Actor.zig");
const calls = @import("../model/calls.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "call_reuse", .setup = setup, .scripts = &.{ callTwice, calls.serveOne, calls.serveOne }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    try calls.prepare(actors, 2);
    try calls.submit(&actors[0], try calls.createInline(&actors[0], null));
}

fn callTwice(actor: *Actor) !void {
    try calls.finish(actor, calls.first());
    if (calls.first().is_spare) try calls.finish(actor, try calls.createInline(actor, calls.first()));
}
