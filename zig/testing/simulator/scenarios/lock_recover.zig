//! A reader waits behind a dead writer, while a third process recovers from it.

const Actor = @import("../Actor.zig");
const locks = @import("../model/locks.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "lock_recover", .setup = setup, .scripts = &.{ read, recover, victim }, .preemptions = &.{ 0, 0 } };

fn setup(actors: []Actor) !void {
    try locks.setup(&actors[0]);
    try locks.attempt(&actors[2], try locks.enqueue(&actors[2], .{}));
    scheduler.kill(actors[2].process);
}

fn read(actor: *Actor) !void {
    try locks.visit(actor, .{ .mode = .shared });
}

fn recover(actor: *Actor) !void {
    actor.recover();
}

fn victim(_: *Actor) !void {}
