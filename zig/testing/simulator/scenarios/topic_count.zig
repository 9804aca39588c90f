//! A subscriber is replaced by one in an earlier seat while a peer counts them. There is never none.

const shmpool = @import("shmpool");
const Topic = shmpool.channel.Topic;
const Place = shmpool.heap.Heap.Place;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const topics = @import("../model/topics.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "topic_count", .setup = setup, .scripts = &.{ count, replace }, .preemptions = &.{2}, .has_faults = false };

var leaver: Place = undefined;

fn topicOf(actor: *Actor) !Topic {
    return .at(actor.attachment, actor.opened.topic.?.object.handle);
}

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try topics.open(actor, .{ .capacity = 1, .history = 0, .drops = false });
    try topics.subscribe(&actors[1], 0);
    leaver = try (try topicOf(&actors[1])).subscribe(actors[1].attachment, 0);
    try topics.unsubscribe(&actors[1]);
}

fn count(actor: *Actor) !void {
    scheduler.expect((try topicOf(actor)).subscriberCount(actor.attachment) != 0, "no subscriber was counted", .{});
}

fn replace(actor: *Actor) !void {
    try topics.subscribe(actor, 0);
    try reference.release(actor.attachment, leaver, .of(actor.attachment));
}
