//! A publisher waits for a subscriber, through a ring of one, and then ends the topic.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const topics = @import("../model/topics.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "topic_wait", .setup = setup, .scripts = &.{ publish, topics.drain }, .preemptions = &.{ 2, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try topics.open(actor, .{ .capacity = 1, .history = 0, .drops = false });
    try topics.subscribe(&actors[1], 0);
    for (0..2) |_| _ = try blocks.allocate(&actors[0], 2048);
    try warm.caches(actors, &.{warm.link});
}

fn publish(actor: *Actor) !void {
    while (blocks.firstOf(actor)) |held| topics.publish(actor, held) catch |err| return if (err != error.WouldBlock) err;
    try topics.end(actor);
}
