//! A message of two parts is sent, and a receiver takes one part and drops the other.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const bundles = @import("../model/bundles.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "bundle", .setup = setup, .scripts = &.{ send, receive }, .preemptions = &.{ 2, 1 } };

var parts: [bundles.part_count]*blocks.Block = undefined;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try bundles.open(actor, false);
    for (&parts) |*part| part.* = (try blocks.allocate(&actors[0], 2048)).block;
    try warm.caches(actors, &bundles.block_sizes);
}

fn send(actor: *Actor) !void {
    try bundles.send(actor, parts);
    try blocks.releaseAllOf(actor);
}

fn receive(actor: *Actor) !void {
    bundles.receive(actor, 1) catch |err| if (err != error.WouldBlock) return err;
    actor.recover();
}
