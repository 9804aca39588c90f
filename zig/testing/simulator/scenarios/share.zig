//! Two processes add and drop references to one block while its first holder lets go.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "share", .setup = setup, .scripts = &.{ owner, borrower }, .preemptions = &.{ 3, 1 } };

var first: *blocks.Reference = undefined;

fn setup(actors: []Actor) !void {
    first = try blocks.allocate(&actors[0], 2048);
    try warm.caches(actors, &.{warm.link});
}

fn owner(actor: *Actor) !void {
    const second = (try blocks.retain(actor, first.block)).?;
    try blocks.release(actor, first);
    try blocks.release(actor, second);
}

fn borrower(actor: *Actor) !void {
    try blocks.release(actor, try blocks.retain(actor, first.block) orelse return);
}
