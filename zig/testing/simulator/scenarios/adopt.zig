//! Two processes adopt a block that is parked once, and one of them parks it again.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const names = @import("../model/names.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "adopt", .setup = setup, .scripts = &.{ passOn, keep }, .preemptions = &.{ 2, 0 } };

var block: *blocks.Block = undefined;

fn setup(actors: []Actor) !void {
    block = (try blocks.allocate(&actors[0], 2048)).block;
    try names.park(&actors[0], block, null);
    try blocks.releaseAllOf(&actors[0]);
    try warm.caches(actors, &warm.directory);
}

fn passOn(actor: *Actor) !void {
    const held = try names.adopt(actor, block) orelse return;
    try names.park(actor, block, null);
    try blocks.release(actor, held);
}

fn keep(actor: *Actor) !void {
    _ = try names.adopt(actor, block);
}
