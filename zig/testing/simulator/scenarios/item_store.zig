//! Two processes store into a pool with room for one, and one of them then walks it.

const Actor = @import("../Actor.zig");
const items = @import("../model/items.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "item_store", .setup = setup, .scripts = &.{ store, storeAndScan }, .preemptions = &.{ 3, 1 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try items.open(actor, 1);
    // The slot has had an item before.
    try items.free(&actors[0], try items.insert(&actors[0], .pool), .free);
}

fn store(actor: *Actor) !void {
    _ = items.insert(actor, .pool) catch |err| if (err != error.WouldBlock) return err;
}

fn storeAndScan(actor: *Actor) !void {
    try store(actor);
    try items.scan(actor);
}
