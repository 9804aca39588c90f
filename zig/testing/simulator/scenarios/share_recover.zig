//! Two processes link to one block, and a third recovers from either while the other goes on.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "share_recover", .setup = setup, .scripts = &.{ borrow, borrow, recover }, .preemptions = &.{ 1, 0 }, .seed_count = 1000 };

var first: *blocks.Reference = undefined;

fn setup(actors: []Actor) !void {
    first = try blocks.allocate(&actors[2], 2048);
    try warm.caches(actors[0..2], &.{warm.link});
}

fn borrow(actor: *Actor) !void {
    try blocks.release(actor, try blocks.retain(actor, first.block) orelse return);
}

fn recover(actor: *Actor) !void {
    actor.recover();
    try blocks.release(actor, first);
}
