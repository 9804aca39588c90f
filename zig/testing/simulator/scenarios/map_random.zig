//! Three processes do everything at random to a map that has room for two of its three keys. It refuses writes, and must
//! lose no entry and never pass its limit.

const std = @import("std");
const os = @import("shmpool").os.os;
const Actor = @import("../Actor.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "map_random", .setup = setup, .scripts = &.{ work, work, work }, .preemptions = &.{}, .seed_count = 300 };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try caches.open(actor, .{ .use = .keeping_map, .bytes_max = 4608 });
    try warm.caches(actors, &caches.block_sizes);
}

fn work(actor: *Actor) !void {
    var generator: std.Random.DefaultPrng = .init(os.random());
    for (0..12) |_| operate(actor, generator.random()) catch |err| if (err != error.WouldBlock) return err;
}

fn operate(actor: *Actor, random: std.Random) !void {
    const which = random.uintLessThan(usize, caches.key_count);
    switch (random.uintLessThan(u8, 16)) {
        0...4 => try caches.getWatching(actor, which),
        5...8 => try caches.set(actor, which, caches.fresh(2048)),
        9 => try caches.set(actor, which, null),
        10...11 => try caches.update(actor, which),
        12 => try caches.touch(actor, which),
        13...14 => try caches.delete(actor, which),
        else => try caches.clear(actor),
    }
}
