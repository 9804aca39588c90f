//! A peer requeues a message whenever a process looks for departures. Sums and refusals must come to an end all the same.

const Actor = @import("../Actor.zig");
const backend = @import("../backend.zig");
const blocks = @import("../model/blocks.zig");
const channels = @import("../model/channels.zig");
const items = @import("../model/items.zig");
const pools = @import("../model/pools.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const turns = @import("../turns.zig");

pub const scenario: Scenario = .{ .name = "requeue_starve", .setup = setup, .scripts = &.{ ask, disturb }, .preemptions = &.{0}, .has_faults = false, .seed_count = 0 };

const size = 2048;
const requeue_count_max = 20;

var item: *items.Item = undefined;
var job: *blocks.Reference = undefined;
var watched: usize = undefined;
var requeues: u32 = undefined;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try pools.open(actor, .{ .sizes = &.{size} });
    actors[1].pool.?.pool.setDraining(actors[1].attachment, true);
    for (actors) |*actor| try items.open(actor, 1);
    item = try items.insert(&actors[0], .pool);
    try items.borrow(&actors[1], item);
    try channels.open(&actors[1], .{ .capacity = 1, .redeliver = true });
    try channels.trySend(&actors[1], try blocks.allocate(&actors[1], size));
    job = try channels.tryReceive(&actors[1]);
    watched = @intFromPtr(&actors[0].attachment.header.departure_count);
    requeues = 0;
    backend.before_read = letRequeue;
}

fn letRequeue(bytes: []const u8) void {
    if (requeues == requeue_count_max or @intFromPtr(bytes.ptr) != watched) return;
    requeues += 1;
    turns.letPass(1);
}

fn ask(actor: *Actor) !void {
    if (pools.tryAcquire(actor, size)) |_| scheduler.fail("a draining pool gave out a buffer", .{}) else |err| if (err != error.Draining) return err;
    try items.free(actor, item, .free);
    scheduler.expect(requeues > 0 and requeues < requeue_count_max, "two refusals met {d} requeues", .{requeues});
    requeues = requeue_count_max;
}

fn disturb(actor: *Actor) !void {
    for (0..requeue_count_max) |count| {
        if (!turns.waitFor(@intCast(2 * count + 1))) return;
        try channels.requeue(actor, job);
        job = try channels.tryReceive(actor);
        _ = turns.pass();
    }
}
