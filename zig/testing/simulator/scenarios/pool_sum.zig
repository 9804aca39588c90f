//! Two peers take turns to hold one buffer, and during each of an acquirer's first sums each has it when
//! its ledger is read. The pool has room for two, so the acquirer may not be refused.

const Actor = @import("../Actor.zig");
const backend = @import("../backend.zig");
const blocks = @import("../model/blocks.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");
const turns = @import("../turns.zig");

pub const scenario: Scenario = .{ .name = "pool_sum", .setup = setup, .scripts = &.{ acquire, alternate, alternate }, .preemptions = &.{0} };

const size = 16 << 10;
const handover_count = 7;

var counts: [2]usize = undefined;
var handovers: u32 = undefined;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try pools.open(actor, .{ .sizes = &.{size}, .buffers_max = 2 });
    for (actors[1..], &counts) |*actor, *word| word.* = @intFromPtr(&actor.attachment.record.ledgers[actor.pool.?.pool.number].counts);
    try acquire(&actors[1]);
    handovers = 0;
    backend.before_read = handOver;
}

fn handOver(bytes: []const u8) void {
    if (handovers == handover_count or @intFromPtr(bytes.ptr) != counts[(handovers + 1) % 2]) return;
    handovers += 1;
    turns.letPass(2);
}

fn acquire(actor: *Actor) !void {
    _ = pools.tryAcquire(actor, size) catch |err| if (err != error.WouldBlock) return err;
}

/// A handover is three turns: the acquirer's, the holder's release and the other's acquire.
fn alternate(actor: *Actor) !void {
    for (0..handover_count) |handover| {
        const is_holder = handover % 2 + 1 == actor.process;
        if (!turns.waitFor(@intCast(3 * handover + 2 - @intFromBool(is_holder)))) return;
        if (is_holder) try blocks.releaseAllOf(actor) else try acquire(actor);
        _ = turns.pass();
    }
}
