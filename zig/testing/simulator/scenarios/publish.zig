//! A name is replaced while a peer looks it up and removes it.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const names = @import("../model/names.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "publish", .setup = setup, .scripts = &.{ replace, read }, .preemptions = &.{ 2, 0 } };

const name = "name";

fn setup(actors: []Actor) !void {
    _ = try names.publish(&actors[0], name, (try blocks.allocate(&actors[0], 2048)).block, true);
    try blocks.releaseAllOf(&actors[0]);
    try warm.caches(actors, &warm.directory);
}

fn replace(actor: *Actor) !void {
    _ = try names.publish(actor, name, (try blocks.allocate(actor, 2048)).block, true);
}

fn read(actor: *Actor) !void {
    _ = try names.lookup(actor, name);
    _ = try names.unpublish(actor, name);
}
