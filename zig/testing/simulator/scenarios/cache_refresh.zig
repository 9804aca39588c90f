//! A value is replaced just before it expires. The key has a value throughout, and nobody may miss it.

const Actor = @import("../Actor.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "cache_refresh", .setup = setup, .scripts = &.{ read, refresh }, .preemptions = &.{1} };

const lifetime_ns = 3600_000_000_000;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try caches.open(actor, .{});
    try caches.setUntil(&actors[1], 0, .{ .number = 7 }, scheduler.now + lifetime_ns);
    try warm.caches(actors, &caches.block_sizes);
}

fn read(actor: *Actor) !void {
    try caches.borrow(actor, 0);
    try caches.setIf(actor, 0, .{ .number = 7 }, .{ .number = 7 });
}

fn refresh(actor: *Actor) !void {
    try caches.set(actor, 0, .{ .number = 7 });
    scheduler.use(.clock, .write);
    scheduler.now += 2 * lifetime_ns;
}
