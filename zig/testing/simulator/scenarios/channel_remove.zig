//! A redelivering channel is removed while a peer sends, receives and dies with a message.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "channel_remove", .setup = setup, .scripts = &.{ use, remove }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    try channels.open(&actors[0], .{ .capacity = 2, .redeliver = true });
    try channels.trySend(&actors[0], try blocks.allocate(&actors[0], 2048));
    _ = try blocks.allocate(&actors[0], 2048);
    try warm.caches(actors, &warm.directory);
}

fn use(actor: *Actor) !void {
    channels.trySend(actor, blocks.firstOf(actor).?) catch |err| if (err != error.Ended and err != error.Removed) return err;
    _ = channels.tryReceive(actor) catch |err| if (err != error.Ended and err != error.Removed and err != error.WouldBlock) return err;
    scheduler.exit();
}

fn remove(actor: *Actor) !void {
    try channels.remove(actor);
}
