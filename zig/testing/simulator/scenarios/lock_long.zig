//! In a queue that is long enough for an outline, a reader asks for poisoned bytes while a writer recovers those beside them.

const shmpool = @import("shmpool");
const locks = shmpool.locks.locks;
const Actor = @import("../Actor.zig");
const model = @import("../model/locks.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "lock_long", .setup = setup, .scripts = &.{ recover, read }, .preemptions = &.{ 1, 0 } };

fn setup(actors: []Actor) !void {
    try model.setup(&actors[0]);
    const writer = try model.enqueue(&actors[0], .{});
    try model.attempt(&actors[0], writer);
    actors[0].detach();
    try actors[0].attach();
    for (0..12) |index| try locks.leaveNote(actors[0].attachment, model.subject.?, .{ .start = index });
    try warm.caches(actors, &.{ 48, 128, 144, 160 });
}

fn recover(actor: *Actor) !void {
    try model.visit(actor, .{ .end = 2, .recover = true });
}

fn read(actor: *Actor) !void {
    try model.visit(actor, .{ .start = 3, .mode = .shared });
}
