//! One process sums a pool's ledgers, as an acquirer or a drain does, while a buffer is charged to
//! one that dies and taken off by its recoverer. The sum must not miss the buffer that stays in use.

const shmpool = @import("shmpool");
const ledgers = shmpool.pool.ledgers;
const Actor = @import("../Actor.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "pool_total", .setup = setup, .scripts = &.{ acquireAndDie, recover, sum }, .preemptions = &.{ 1, 0 } };

const size = 16 << 10;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try pools.open(actor, .{ .sizes = &.{size}, .buffers_max = 2 });
    _ = try pools.tryAcquire(&actors[2], size);
}

fn acquireAndDie(actor: *Actor) !void {
    _ = try pools.tryAcquire(actor, size);
    scheduler.exit();
}

fn recover(actor: *Actor) !void {
    actor.recover();
}

fn sum(actor: *Actor) !void {
    const total = ledgers.total(actor.attachment, actor.pool.?.pool.number);
    scheduler.expect(total.buffers >= 1, "the sum of the ledgers misses a buffer in use", .{});
}
