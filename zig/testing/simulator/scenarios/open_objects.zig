//! Two processes make the same channel and pool at once, and must end up sharing them.

const Actor = @import("../Actor.zig");
const channels = @import("../model/channels.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "open_objects", .setup = setup, .scripts = &.{ open, open }, .preemptions = &.{ 1, 0 } };

var cast: []Actor = undefined;

fn setup(actors: []Actor) !void {
    cast = actors;
    const ring = 256;
    try warm.caches(actors, &(warm.directory ++ .{ring}));
}

fn open(actor: *Actor) !void {
    try channels.open(actor, .{ .capacity = 1, .redeliver = false });
    try pools.open(actor, .{ .sizes = &.{64} });
    const other = cast[1 - actor.process];
    if (other.pool == null) return;
    scheduler.expect(other.channel.?.object.handle == actor.channel.?.object.handle, "one name has two channels", .{});
    scheduler.expect(other.pool.?.pool.object == actor.pool.?.pool.object, "one name has two pools", .{});
}
