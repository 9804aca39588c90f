//! A pool is drained while a peer frees one detached buffer and detaches the last that is in use.

const shmpool = @import("shmpool");
const detaching = shmpool.pool.detaching;
const Pool = shmpool.pool.Pool;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "pool_detach_drain", .setup = setup, .scripts = &.{ drain, use }, .preemptions = &.{ 2, 0 } };

const size = 32 << 10;

var held: [2]*blocks.Reference = undefined;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try pools.open(actor, .{ .sizes = &.{size} });
    for (&held) |*buffer| buffer.* = try pools.tryAcquire(&actors[1], size);
    try pools.detach(&actors[1], held[0]);
}

fn drain(actor: *Actor) !void {
    const pool = actor.pool.?.pool;
    pool.setDraining(actor.attachment, true);
    actor.wait(Pool.waitKey(pool.number), expectIdle, .{actor}) catch return;
    for (blocks.all.items()) |*buffer| scheduler.expect(buffer.pool == null or !blocks.isHeld(buffer), "a drained pool has a buffer in use", .{});
}

fn expectIdle(actor: *Actor) error{WouldBlock}!void {
    if (detaching.inUse(actor.attachment, actor.pool.?.pool.number).buffers != 0) return error.WouldBlock;
}

fn use(actor: *Actor) !void {
    try blocks.release(actor, held[0]);
    try pools.detach(actor, held[1]);
}
