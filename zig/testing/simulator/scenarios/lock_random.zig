//! Four processes lock, recover and leave with their locks, in an order drawn from the seed.

const std = @import("std");
const shmpool = @import("shmpool");
const os = shmpool.os.os;
const Actor = @import("../Actor.zig");
const locks = @import("../model/locks.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "lock_random", .setup = setup, .scripts = &.{ work, work, work, work }, .preemptions = &.{}, .seed_count = 1000 };

fn setup(actors: []Actor) !void {
    try locks.setup(&actors[0]);
}

fn work(actor: *Actor) !void {
    var generator: std.Random.DefaultPrng = .init(os.random());
    const random = generator.random();
    for (0..5) |_| {
        if (random.uintLessThan(u8, 4) != 0) {
            try locks.visit(actor, .atRandom(random));
            continue;
        }
        locks.attempt(actor, try locks.enqueue(actor, .atRandom(random))) catch |err| if (err != error.WouldBlock and err != error.Poisoned) return err;
        actor.detach();
        try actor.attach();
    }
}
