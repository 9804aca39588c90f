//! Two workers share a message of two parts, which comes back whole if the first dies with it.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const bundles = @import("../model/bundles.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "bundle_redeliver", .setup = setup, .scripts = &.{ work, work }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try bundles.open(actor, true);
    try bundles.send(&actors[0], .{ (try blocks.allocate(&actors[0], 2048)).block, (try blocks.allocate(&actors[0], 2048)).block });
    try blocks.releaseAllOf(&actors[0]);
    try warm.caches(actors, &.{warm.link});
}

fn work(actor: *Actor) !void {
    if (scheduler.has_faults) actor.recover();
    bundles.receive(actor, bundles.part_count) catch |err| if (err != error.WouldBlock) return err;
}
