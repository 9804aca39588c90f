//! Two receivers each want a message of many parts as one block. The two messages differ in size.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const bundles = @import("../model/bundles.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "bundle_join", .setup = setup, .scripts = &.{ receive, receive }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try bundles.open(actor, false);
    for ([_]u64{ 2048, 4096 }) |size| {
        try bundles.send(&actors[0], .{ (try blocks.allocate(&actors[0], size)).block, (try blocks.allocate(&actors[0], size)).block });
    }
    try blocks.releaseAllOf(&actors[0]);
}

fn receive(actor: *Actor) !void {
    try bundles.receiveJoined(actor);
}
