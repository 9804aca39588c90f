//! A process of the first release frees a detached buffer, and leaves the tally as it is. Its peer, which
//! has followed the tally so far, must not pass the limit.

const shmpool = @import("shmpool");
const ledgers = shmpool.pool.ledgers;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "pool_detach_upgrade", .setup = setup, .scripts = &.{ freeAsFirstRelease, acquire }, .preemptions = &.{ 2, 0 } };

const size = 16 << 10;

var held: *blocks.Reference = undefined;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try pools.open(actor, .{ .sizes = &.{size}, .buffers_max = 1 });
    held = try pools.tryAcquire(&actors[0], size);
    try pools.detach(&actors[0], held);
    _ = try pools.tryAcquire(&actors[1], size);
    actors[0].attachment.record.recovery_time.storeFenced(0);
}

/// The steps of that release's return of a buffer.
fn freeAsFirstRelease(actor: *Actor) !void {
    const self = actor.attachment;
    const number = actor.pool.?.pool.number;
    const place = held.place;
    held.holder = null;
    const ledger = ledgers.own(self, number);
    const without = ledgers.Amount.of(ledger).minus(.ofBuffer(size, size));
    const mark = ledgers.begin(&self.record.journal, number, place.handle, without);
    const seen = place.slot.control.load();
    _ = place.slot.control.cas(seen, .free(self.data.wrapGeneration(@as(u32, seen.generation) + 1), place.word.bin));
    without.writeFenced(ledger);
    self.record.journal.end(mark);
}

fn acquire(actor: *Actor) !void {
    _ = pools.tryAcquire(actor, size) catch |err| if (err != error.WouldBlock) return err;
}
