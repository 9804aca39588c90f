//! Two processes publish into a ring that is full of history. With no subscriber, neither is refused.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const topics = @import("../model/topics.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "topic_rivals", .setup = setup, .scripts = &.{ publish, publish }, .preemptions = &.{ 2, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try topics.open(actor, .{ .capacity = 1, .history = 1, .drops = false });
    try topics.tryPublish(&actors[0], try blocks.allocate(&actors[0], 2048));
    for (actors) |*actor| _ = try blocks.allocate(actor, 2048);
}

fn publish(actor: *Actor) !void {
    try topics.tryPublish(actor, blocks.firstOf(actor).?);
}
