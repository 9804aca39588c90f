//! A pool without limits is drained while a peer acquires. Once the drain is done nobody has a
//! buffer, and the pool opens again if the drainer dies.

const shmpool = @import("shmpool");
const ledgers = shmpool.pool.ledgers;
const Pool = shmpool.pool.Pool;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "pool_drain", .setup = setup, .scripts = &.{ drain, use }, .check = check, .preemptions = &.{ 2, 0 } };

const size = 16 << 10;
const options: pools.Options = .{ .sizes = &.{size} };

var is_drained: bool = undefined;

fn setup(actors: []Actor) !void {
    is_drained = false;
    for (actors) |*actor| try pools.open(actor, options);
    try blocks.release(&actors[1], try pools.tryAcquire(&actors[1], size));
}

fn drain(actor: *Actor) !void {
    const pool = actor.pool.?.pool;
    pool.setDraining(actor.attachment, true);
    actor.wait(Pool.waitKey(pool.number), expectIdle, .{actor}) catch return;
    is_drained = true;
    for (blocks.all.items()) |*buffer| scheduler.expect(!blocks.isHeld(buffer), "a drained pool has a buffer in use", .{});
}

fn expectIdle(actor: *Actor) error{WouldBlock}!void {
    if (ledgers.total(actor.attachment, actor.pool.?.pool.number).buffers != 0) return error.WouldBlock;
}

fn use(actor: *Actor) !void {
    const held = pools.tryAcquire(actor, size) catch |err| return if (err != error.Draining) err;
    scheduler.expect(!is_drained or scheduler.stateOf(0) == .dead, "a drained pool gave out a buffer", .{});
    try blocks.release(actor, held);
}

fn check(auditor: *Actor) !void {
    try pools.open(auditor, options);
    const is_open = if (pools.tryAcquire(auditor, size)) |_| true else |_| false;
    scheduler.expect(is_open == (scheduler.stateOf(0) == .dead), "a drain must last exactly as long as its drainer", .{});
}
