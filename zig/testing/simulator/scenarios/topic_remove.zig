//! A topic is removed, twice, while a subscriber reads it and closes it.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const topics = @import("../model/topics.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "topic_remove", .setup = setup, .scripts = &.{ read, remove, remove }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    try topics.open(&actors[0], .{ .capacity = 2, .history = 0, .drops = false });
    try topics.subscribe(&actors[0], 0);
    try topics.tryPublish(&actors[0], try blocks.allocate(&actors[0], 2048));
    try warm.caches(actors, &.{warm.link});
}

fn read(actor: *Actor) !void {
    try topics.drain(actor);
    try topics.close(actor);
}

fn remove(actor: *Actor) !void {
    try topics.remove(actor);
}
