//! Names come and go in a bucket that is long enough to be searched and copied in bulk.

const std = @import("std");
const shmpool = @import("shmpool");
const header = shmpool.format.header;
const directory = shmpool.names.directory;
const os = shmpool.os.os;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const names = @import("../model/names.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "publish_long", .setup = setup, .scripts = &.{ work, work, work }, .preemptions = &.{}, .seed_count = 300 };

var chosen: [18]u32 = undefined;

fn setup(actors: []Actor) !void {
    var candidate: u32 = 0;
    for (&chosen) |*name| {
        while (directory.Key.hash(.{ .space = .published, .name = std.mem.asBytes(&candidate) }, actors[0].attachment) % header.bucket_count != 0) candidate += 1;
        name.* = candidate;
        candidate += 1;
    }
    for (actors) |*actor| _ = try blocks.allocate(actor, 2048);
    for (chosen[0..14]) |*name| _ = try names.publish(&actors[0], std.mem.asBytes(name), blocks.firstOf(&actors[0]).?.block, false);
}

fn work(actor: *Actor) !void {
    var generator: std.Random.DefaultPrng = .init(os.random());
    const random = generator.random();
    for (0..10) |_| {
        const name = std.mem.asBytes(&chosen[random.uintLessThan(usize, chosen.len)]);
        switch (random.uintLessThan(u8, 8)) {
            0...2 => _ = try names.publish(actor, name, blocks.firstOf(actor).?.block, random.boolean()),
            3...4 => _ = try names.unpublish(actor, name),
            5...6 => _ = try names.lookup(actor, name),
            else => actor.recover(),
        }
    }
}
