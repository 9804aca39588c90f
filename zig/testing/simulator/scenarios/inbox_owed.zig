//! An event loop with an open inbox waits for a message, a buffer and a lock. The peer that has them
//! may stop between any change and its post.

const shmpool = @import("shmpool");
const Channel = shmpool.channel.Channel;
const Claim = shmpool.locks.locks.Claim;
const Error = shmpool.base.errors.Error;
const Pool = shmpool.pool.Pool;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const inboxes = @import("../model/inboxes.zig");
const locks = @import("../model/locks.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "inbox_owed", .setup = setup, .scripts = &.{ serve, give }, .preemptions = &.{ 1, 0 } };

var message: *blocks.Reference = undefined;
var buffer: *blocks.Reference = undefined;
var waits: [3]inboxes.Wait = undefined;

fn setup(actors: []Actor) !void {
    try locks.setup(&actors[1]);
    // A waiter joins the wait key of the request in its way, which depends on that request's range.
    const obstacle: Claim = .{ .subject = locks.subject.?, .end = locks.byte_count, .mode = .shared };
    for (actors) |*actor| {
        try channels.open(actor, .{ .capacity = 1, .redeliver = false });
        try pools.open(actor, .{ .sizes = &.{2048}, .buffers_max = 1 });
    }
    message = try blocks.allocate(&actors[1], 2048);
    buffer = try pools.tryAcquire(&actors[1], 2048);
    try locks.attempt(&actors[1], try locks.enqueue(&actors[1], .{ .mode = .shared }));
    _ = try locks.enqueue(&actors[0], .{});
    waits = .{
        .{ .wait_key = Channel.waitKey(actors[0].channel.?.object.handle, .receivers), .attempt = receive },
        .{ .wait_key = Pool.waitKey(actors[0].pool.?.pool.number), .attempt = acquire },
        .{ .wait_key = obstacle.waitKey(), .attempt = lock },
    };
    inboxes.begin(&actors[0], &waits);
    try inboxes.openEmpty(&actors[0]);
}

fn serve(actor: *Actor) !void {
    try inboxes.serve(actor);
    inboxes.expectIdleUntried();
}

fn give(actor: *Actor) !void {
    try channels.trySend(actor, message);
    try blocks.release(actor, buffer);
    try locks.release(actor, locks.firstOf(actor).?);
}

fn receive(actor: *Actor) Error!void {
    _ = try channels.tryReceive(actor);
}

fn acquire(actor: *Actor) Error!void {
    _ = try pools.tryAcquire(actor, 2048);
}

fn lock(actor: *Actor) Error!void {
    try locks.attempt(actor, locks.firstOf(actor).?);
}
