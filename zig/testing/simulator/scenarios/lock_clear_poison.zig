//! Two processes recover different parts of a dead writer's range.

const Actor = @import("../Actor.zig");
const locks = @import("../model/locks.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "lock_clear_poison", .setup = setup, .scripts = &.{ clearMiddle, clearEnd, victim }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    try locks.setup(&actors[0]);
    try locks.attempt(&actors[2], try locks.enqueue(&actors[2], .{}));
    scheduler.kill(actors[2].process);
    actors[0].recover();
    try warm.caches(actors[0..2], &.{ 32, 48 });
}

fn clearMiddle(actor: *Actor) !void {
    try locks.visit(actor, .{ .start = 1, .end = 3, .recover = true });
}

fn clearEnd(actor: *Actor) !void {
    try locks.visit(actor, .{ .start = 4, .recover = true });
}

fn victim(_: *Actor) !void {}
