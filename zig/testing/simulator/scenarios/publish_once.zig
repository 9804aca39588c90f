//! Two processes publish under one free name, and only one may succeed.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const names = @import("../model/names.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "publish_once", .setup = setup, .scripts = &.{ claim, claim }, .preemptions = &.{ 2, 0 } };

const name = "name";

var winner_count: u32 = undefined;

fn setup(actors: []Actor) !void {
    winner_count = 0;
    for (actors) |*actor| _ = try blocks.allocate(actor, 2048);
    try warm.caches(actors, &warm.directory);
}

fn claim(actor: *Actor) !void {
    if (try names.publish(actor, name, blocks.firstOf(actor).?.block, false)) winner_count += 1;
    scheduler.expect(winner_count <= 1, "both published the name", .{});
}
