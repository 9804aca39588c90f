//! Of two subscribers one reads a message and one leaves. The later of them frees it.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const topics = @import("../model/topics.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "topic_last", .setup = setup, .scripts = &.{ read, leave }, .preemptions = &.{ 2, 1 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| {
        try topics.open(actor, .{ .capacity = 2, .history = 0, .drops = false });
        try topics.subscribe(actor, 0);
    }
    try topics.tryPublish(&actors[0], try blocks.allocate(&actors[0], 2048));
    try warm.caches(actors, &.{warm.link});
}

fn read(actor: *Actor) !void {
    _ = try topics.tryReceive(actor);
}

fn leave(actor: *Actor) !void {
    try topics.unsubscribe(actor);
}
