//! A writer and a reader wait for ranges that overlap.

const Actor = @import("../Actor.zig");
const locks = @import("../model/locks.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "lock_order", .setup = setup, .scripts = &.{ write, read }, .preemptions = &.{ 2, 1 } };

fn setup(actors: []Actor) !void {
    try locks.setup(&actors[0]);
    try warm.caches(actors, &.{ 32, 48 });
}

fn write(actor: *Actor) !void {
    try locks.visit(actor, .{ .end = 4 });
}

fn read(actor: *Actor) !void {
    try locks.visit(actor, .{ .start = 2, .mode = .shared });
}
