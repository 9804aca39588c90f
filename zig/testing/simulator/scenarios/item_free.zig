//! One process frees a token, one takes it and one borrows it.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const items = @import("../model/items.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "item_free", .setup = setup, .scripts = &.{ free, take, borrow }, .preemptions = &.{ 2, 0 } };

var item: *items.Item = undefined;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try items.open(actor, 1);
    item = try items.insert(&actors[0], .pool);
    try warm.caches(actors, &.{warm.link});
}

fn free(actor: *Actor) !void {
    try items.free(actor, item, .free);
}

fn take(actor: *Actor) !void {
    try items.free(actor, item, .take);
}

fn borrow(actor: *Actor) !void {
    try items.borrow(actor, item);
    try blocks.releaseAllOf(actor);
}
