//! One process clears up an expired entry while another adds one beside it that will expire later. The
//! audit checks that a search would find it then.

const std = @import("std");
const Actor = @import("../Actor.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "cache_deadline", .setup = setup, .scripts = &.{ addExpired, addLasting }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try caches.open(actor, .{ .bytes_max = 4096 });
    try caches.set(&actors[1], 1, caches.fresh(0));
    try warm.caches(actors, &caches.block_sizes);
}

fn addExpired(actor: *Actor) !void {
    try caches.set(actor, 0, null);
}

fn addLasting(actor: *Actor) !void {
    try caches.setUntil(actor, 1, caches.fresh(0), scheduler.now + std.time.ns_per_day);
}
