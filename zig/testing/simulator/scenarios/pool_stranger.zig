//! A process attaches late and returns a pool's one buffer without ever opening the pool. Its peer, which
//! has not been reading that ledger, waits for the buffer.

const shmpool = @import("shmpool");
const Error = shmpool.base.errors.Error;
const Pool = shmpool.pool.Pool;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const history = @import("../model/history.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "pool_stranger", .setup = setup, .scripts = &.{ acquire, blocks.releaseAllOf }, .preemptions = &.{ 2, 0 } };

pub const size = 16 << 10;

pub fn setup(actors: []Actor) !void {
    actors[1].detach();
    try pools.open(&actors[0], .{ .sizes = &.{size}, .buffers_max = 1 });
    const held = try pools.tryAcquire(&actors[0], size);
    try actors[1].attachUnannounced();
    _ = reference.move(held.place, .of(actors[0].attachment), .of(actors[1].attachment));
    held.* = .{ .holder = 1, .place = actors[1].attachment.locate(held.block.handle).?, .block = held.block, .deliveries = 1 };
}

/// Not through the model, since the first attempt may be refused. The wait checks that a later one is not.
fn acquire(actor: *Actor) !void {
    const pool = actor.pool.?.pool;
    const buffer = actor.wait(Pool.waitKey(pool.number), attempt, .{actor}) catch |err| {
        const may_be_held = err == error.WouldBlock and blocks.references.items()[0].release.ended == history.never;
        return if (!may_be_held) err;
    };
    _ = try blocks.admit(actor, buffer.place.handle, size);
}

fn attempt(actor: *Actor) Error!Pool.Buffer {
    return actor.pool.?.pool.acquire(actor.attachment, size, 0);
}
