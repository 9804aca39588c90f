//! A dead process has a pool's only buffer. One process recovers from it while another tries the
//! pool without waiting, and is refused only if the recoverer has stalled.

const shmpool = @import("shmpool");
const recovery = shmpool.core.recovery;
const Actor = @import("../Actor.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{
    .name = "recover_acquire",
    .setup = setup,
    .scripts = &.{ recover, acquire, victim },
    .preemptions = &.{ 1, 0 },
};

const recoverer = 0;

fn setup(actors: []Actor) !void {
    for (actors[1..]) |*actor| try pools.open(actor, .{ .sizes = &.{32 << 10}, .buffers_max = 1 });
    _ = try pools.tryAcquire(&actors[2], 100);
    scheduler.kill(actors[2].process);
}

fn recover(actor: *Actor) !void {
    actor.recover();
}

/// As the bindings do: a refusal stands unless recovery reports a change.
fn acquire(actor: *Actor) !void {
    while (true) {
        if (pools.tryAcquire(actor, 100)) |_| return else |err| if (err != error.WouldBlock) return err;
        if (!recovery.run(actor.attachment).changed) break;
    }
    scheduler.expect(scheduler.stateOf(recoverer) == .stalled, "refused a buffer that only the dead held", .{});
}

fn victim(_: *Actor) !void {}
