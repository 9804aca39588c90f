//! Three processes allocate and free raw blocks with their magazines open, trim, recover and verify.

const std = @import("std");
const shmpool = @import("shmpool");
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const magazines = @import("../model/magazines.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "magazine_random", .scripts = &.{ work, work, work }, .preemptions = &.{} };

fn work(actor: *Actor) !void {
    var generator: std.Random.DefaultPrng = .init(shmpool.os.os.random());
    const random = generator.random();
    for (0..24) |_| {
        // A recall closes it.
        shmpool.heap.magazine.open(&actor.attachment.data);
        switch (random.uintLessThan(u8, 12)) {
            0...4 => _ = magazines.allocate(actor, magazines.size - random.uintLessThan(u64, 128)) catch |err| {
                // A peer that stalls while it trims keeps the free pages.
                if (err != error.SegmentFull or !scheduler.has_faults) return err;
            },
            5...8 => if (blocks.firstOf(actor)) |held| try magazines.free(actor, held),
            9 => _ = shmpool.core.allocation.trim(actor.attachment, true),
            10 => actor.recover(),
            else => actor.expectSound(),
        }
    }
    while (blocks.firstOf(actor)) |held| try magazines.free(actor, held);
}
