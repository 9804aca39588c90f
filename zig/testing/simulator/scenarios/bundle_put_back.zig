//! A receiver puts back a leased message that it has no room for, while another looks for one.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const bundles = @import("../model/bundles.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "bundle_put_back", .setup = setup, .scripts = &.{ putBack, receive }, .preemptions = &.{ 2, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try bundles.open(actor, true);
    try bundles.send(&actors[0], .{ (try blocks.allocate(&actors[0], 2048)).block, (try blocks.allocate(&actors[0], 2048)).block });
    try blocks.releaseAllOf(&actors[0]);
    try warm.caches(actors, &.{warm.link});
}

fn putBack(actor: *Actor) !void {
    bundles.putBack(actor) catch |err| if (err != error.WouldBlock) return err;
}

fn receive(actor: *Actor) !void {
    bundles.receive(actor, bundles.part_count) catch |err| if (err != error.WouldBlock) return err;
}
