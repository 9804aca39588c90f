//! A pool of items is removed while a peer stores, frees and grows it.

const Actor = @import("../Actor.zig");
const items = @import("../model/items.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "item_remove", .setup = setup, .scripts = &.{ use, remove }, .preemptions = &.{ 2, 0 } };

var item: *items.Item = undefined;

fn setup(actors: []Actor) !void {
    try items.open(&actors[0], null);
    item = try items.insert(&actors[0], .pool);
    try warm.caches(actors, &.{warm.link});
}

fn use(actor: *Actor) !void {
    _ = items.insert(actor, .pool) catch |err| if (err != error.Removed) return err;
    try items.free(actor, item, .free);
    try items.grow(actor);
}

fn remove(actor: *Actor) !void {
    try items.remove(actor);
}
