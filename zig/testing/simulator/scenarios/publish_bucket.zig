//! Two names share a bucket of the directory. One is published while the other is removed, and each
//! process then recovers from the other.

const std = @import("std");
const shmpool = @import("shmpool");
const header = shmpool.format.header;
const directory = shmpool.names.directory;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const names = @import("../model/names.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "publish_bucket", .setup = setup, .scripts = &.{ publish, unpublish }, .preemptions = &.{ 1, 0 }, .seed_count = 500 };

const old_name = "old";

var new_name: [4]u8 = undefined;

fn bucketOf(actor: *Actor, name: []const u8) u64 {
    return directory.Key.hash(.{ .space = .published, .name = name }, actor.attachment) % header.bucket_count;
}

fn setup(actors: []Actor) !void {
    const bucket = bucketOf(&actors[0], old_name);
    for (0..1 << 16) |number| {
        new_name = std.fmt.hex(@as(u16, @intCast(number)));
        if (bucketOf(&actors[0], &new_name) == bucket) break;
    }
    _ = try names.publish(&actors[0], old_name, (try blocks.allocate(&actors[0], 2048)).block, false);
    try warm.caches(actors, &warm.directory);
}

fn publish(actor: *Actor) !void {
    _ = try names.publish(actor, &new_name, blocks.firstOf(actor).?.block, false);
    actor.recover();
}

fn unpublish(actor: *Actor) !void {
    _ = try names.unpublish(actor, old_name);
    actor.recover();
}
