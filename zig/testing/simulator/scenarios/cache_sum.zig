//! In the middle of each of a writer's first sums of the ledgers, one peer adds a value again and again
//! and another deletes it. The cache is never near full, so nothing may be evicted.

const shmpool = @import("shmpool");
const Cache = shmpool.cache.Cache;
const Actor = @import("../Actor.zig");
const backend = @import("../backend.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");
const turns = @import("../turns.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "cache_sum", .setup = setup, .scripts = &.{ write, delete, add }, .preemptions = &.{0} };

const round_count = 5;

var adders_amount: usize = undefined;
var interruptions_left: u32 = undefined;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try caches.open(actor, .{ .bytes_max = 9 << 10 });
    try caches.set(&actors[0], 0, caches.fresh(0));
    try warm.caches(actors, &caches.block_sizes);
    const cache: Cache = try .at(actors[2].attachment, actors[2].opened.cache.?.object.handle);
    adders_amount = @intFromPtr(&cache.ledger(actors[2].attachment).balance.amount);
    interruptions_left = 3;
    backend.before_read = letPeersIn;
}

fn letPeersIn(bytes: []const u8) void {
    if (@intFromPtr(bytes.ptr) != adders_amount or interruptions_left == 0) return;
    interruptions_left -= 1;
    turns.letPass(2 * round_count);
}

fn write(actor: *Actor) !void {
    try caches.set(actor, 1, caches.fresh(0));
}

/// The turn of the peer's step in a round, counted over all interruptions.
fn turnOf(round: usize, step: u32) u32 {
    return @intCast(2 * round + round / round_count + step);
}

fn add(actor: *Actor) !void {
    var round: usize = 0;
    while (turns.waitFor(turnOf(round, 1))) : (round += 1) {
        try caches.set(actor, 2, caches.fresh(2048));
        _ = turns.pass();
    }
}

fn delete(actor: *Actor) !void {
    var round: usize = 0;
    while (turns.waitFor(turnOf(round, 2))) : (round += 1) {
        try caches.delete(actor, 2);
        _ = turns.pass();
    }
}
