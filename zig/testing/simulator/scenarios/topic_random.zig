//! Two publishers and two subscribers that come and go, on a topic drawn from the seed.

const std = @import("std");
const shmpool = @import("shmpool");
const os = shmpool.os.os;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const topics = @import("../model/topics.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "topic_random", .setup = setup, .scripts = &.{ publish, publish, read, read }, .preemptions = &.{}, .seed_count = 1000 };

fn setup(actors: []Actor) !void {
    var generator: std.Random.DefaultPrng = .init(os.random());
    const options = topics.optionsAtRandom(generator.random());
    for (actors) |*actor| try topics.open(actor, options);
    try topics.subscribe(&actors[2], 0);
}

fn publish(actor: *Actor) !void {
    for (0..5) |_| topics.publish(actor, try blocks.allocate(actor, 2048)) catch |err| return if (err != error.WouldBlock and err != error.Ended) err;
    if (os.random() % 2 == 0) try topics.end(actor);
}

fn read(actor: *Actor) !void {
    for (0..8) |_| {
        if (os.random() % 8 == 0) try topics.unsubscribe(actor);
        if (topics.subscriberOf(actor) == null) try topics.subscribe(actor, os.random() % 4);
        try blocks.release(actor, topics.receive(actor) catch |err| return if (err != error.WouldBlock and err != error.Ended) err);
    }
}
