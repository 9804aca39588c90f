//! The checker runs while a peer goes through every kind of change, and must find nothing.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "verify", .size = 256 << 10, .setup = setup, .scripts = &.{ work, check }, .preemptions = &.{ 1, 0 }, .seed_count = 500 };

fn setup(actors: []Actor) !void {
    try channels.open(&actors[0], .{ .capacity = 1, .redeliver = true });
    try pools.open(&actors[0], .{ .sizes = &.{32 << 10}, .idle_bytes_max = 0 });
}

fn work(actor: *Actor) !void {
    try channels.trySend(actor, try pools.tryAcquire(actor, 100));
    try blocks.release(actor, try channels.tryReceive(actor));
    try channels.close(actor);
    try channels.remove(actor);
}

fn check(actor: *Actor) !void {
    actor.expectSound();
}
