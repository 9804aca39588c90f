//! A process attaches and opens a pool after its peer has last listed whose ledgers to read. Both want
//! the one buffer that the pool allows.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "pool_newcomer", .setup = setup, .scripts = &.{ acquire, arrive }, .preemptions = &.{1} };

const sizes = [_]u64{ 16 << 10, 32 << 10 };
const options: pools.Options = .{ .sizes = &sizes, .buffers_max = 1 };

fn setup(actors: []Actor) !void {
    actors[1].detach();
    try pools.open(&actors[0], options);
    try blocks.release(&actors[0], try pools.tryAcquire(&actors[0], sizes[0]));
    try actors[1].attachUnannounced();
}

fn arrive(actor: *Actor) !void {
    try pools.open(actor, options);
    try acquire(actor);
}

fn acquire(actor: *Actor) !void {
    _ = pools.tryAcquire(actor, sizes[actor.process]) catch |err| if (err != error.WouldBlock) return err;
}
