//! Four processes do everything to three keys, in a cache that evicts for half of the seeds.

const std = @import("std");
const shmpool = @import("shmpool");
const os = shmpool.os.os;
const Actor = @import("../Actor.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "cache_random", .setup = setup, .scripts = &.{ work, work, work, work }, .preemptions = &.{}, .seed_count = 1000 };

fn setup(actors: []Actor) !void {
    const options: caches.Options = if (os.random() % 2 == 0) .{} else .{ .bytes_max = 3072, .may_evict = true };
    for (actors) |*actor| try caches.open(actor, options);
}

fn work(actor: *Actor) !void {
    var generator: std.Random.DefaultPrng = .init(os.random());
    for (0..12) |_| {
        try caches.operateAtRandom(actor, generator.random(), &.{ 0, 0, 1024, 2048 });
        if (generator.next() % 16 == 0) actor.recover();
        if (generator.next() % 32 == 0) actor.expectSound();
    }
}
