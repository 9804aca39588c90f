//! A publisher drops the oldest message while a latecomer subscribes and reads the history.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const topics = @import("../model/topics.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "topic_drop", .setup = setup, .scripts = &.{ publish, join }, .preemptions = &.{ 2, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try topics.open(actor, .{ .capacity = 1, .history = 1, .drops = true });
    for (0..3) |_| _ = try blocks.allocate(&actors[0], 2048);
    try topics.tryPublish(&actors[0], blocks.firstOf(&actors[0]).?);
    try warm.caches(actors, &topics.block_sizes);
}

fn publish(actor: *Actor) !void {
    while (blocks.firstOf(actor)) |held| topics.publish(actor, held) catch |err| return if (err != error.WouldBlock) err;
    try topics.end(actor);
}

fn join(actor: *Actor) !void {
    try topics.subscribe(actor, 1);
    try topics.drain(actor);
}
