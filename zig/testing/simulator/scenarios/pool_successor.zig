//! One process leaves and another takes its place, so as many are attached as before. The newcomer returns a pool's one
//! buffer without ever opening the pool. Its peer asks for that buffer, and does not wait.

const shmpool = @import("shmpool");
const recovery = shmpool.core.recovery;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const history = @import("../model/history.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const stranger = @import("pool_stranger.zig");

pub const scenario: Scenario = .{ .name = "pool_successor", .setup = setup, .scripts = &.{ tryAcquire, blocks.releaseAllOf }, .preemptions = &.{ 1, 0 } };

const size = stranger.size;

fn setup(actors: []Actor) !void {
    actors[0].recover();
    try stranger.setup(actors);
}

/// As the bindings do it: a refusal counts unless recovery then reports a change, which earns one more attempt.
fn tryAcquire(actor: *Actor) !void {
    scheduler.use(.model, .read);
    const was_returned = blocks.references.items()[0].release.ended != history.never;
    const pool = actor.pool.?.pool;
    for (0..2) |_| {
        if (pool.acquire(actor.attachment, size, 0)) |buffer| {
            _ = try blocks.admit(actor, buffer.place.handle, size);
            return;
        } else |err| if (err != error.WouldBlock) return err;
        if (!recovery.run(actor.attachment).changed) break;
    }
    scheduler.expect(!was_returned, "the pool refused, though its buffer had been returned", .{});
}
