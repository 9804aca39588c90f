//! Every attachment number is in use, so a newcomer takes over that of a process that dies.

const Actor = @import("../Actor.zig");
const files = @import("../files.zig");
const channels = @import("../model/channels.zig");
const names = @import("../model/names.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "inherit", .setup = setup, .scripts = &.{ work, arrive }, .preemptions = &.{ 0, 0 }, .seed_count = 500 };

fn setup(actors: []Actor) !void {
    actors[1].detach();
    files.lock_byte_max = 1;
    try channels.open(&actors[0], .{ .capacity = 2, .redeliver = true });
    try pools.open(&actors[0], .{ .sizes = &.{32 << 10}, .buffers_max = 4 });
}

fn work(actor: *Actor) !void {
    try channels.trySend(actor, try pools.tryAcquire(actor, 100));
    _ = try names.publish(actor, "name", (try channels.tryReceive(actor)).block, false);
    scheduler.exit();
}

fn arrive(actor: *Actor) !void {
    actor.attach() catch |err| if (err != error.TooManyAttachments) return err;
}
