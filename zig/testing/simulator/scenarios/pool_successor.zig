//! One process leaves and another takes its place, so as many are attached as before. The newcomer returns a pool's one
//! buffer without ever opening the pool. Its peer asks for that buffer, and does not wait.

const shmpool = @import("shmpool");
const recovery = shmpool.core.recovery;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const history = @import("../model/history.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "pool_successor", .setup = setup, .scripts = &.{ tryAcquire, blocks.releaseAllOf }, .preemptions = &.{ 1, 0 } };

const size = 16 << 10;

fn setup(actors: []Actor) !void {
    actors[0].recover();
    actors[1].detach();
    try pools.open(&actors[0], .{ .sizes = &.{size}, .buffers_max = 1 });
    const held = try pools.tryAcquire(&actors[0], size);
    try actors[1].attachUnannounced();
    _ = reference.move(held.place, .of(actors[0].attachment), .of(actors[1].attachment));
    held.* = .{ .holder = 1, .place = actors[1].attachment.locate(held.block.handle).?, .block = held.block, .deliveries = 1 };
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
