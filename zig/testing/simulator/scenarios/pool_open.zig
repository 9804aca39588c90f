//! The first pool of a segment is made in a filesystem that may be too full, by a process that may
//! die halfway. A second process then takes its record over.

const std = @import("std");
const Actor = @import("../Actor.zig");
const files = @import("../files.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "pool_open", .setup = setup, .scripts = &.{ openWhenFull, open }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    try warm.caches(actors, &warm.directory);
    files.capacity = files.used();
}

fn openWhenFull(actor: *Actor) !void {
    pools.open(actor, .{ .sizes = &.{64} }) catch |err| if (err != error.FilesystemFull) return err;
}

fn open(actor: *Actor) !void {
    scheduler.use(.room, .write);
    files.capacity = std.math.maxInt(u64);
    actor.recover();
    try pools.open(actor, .{ .sizes = &.{64} });
}
