//! Two processes ask to reset a segment that a killed one left. They must meet on one that is new.

const Actor = @import("../Actor.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "reset", .setup = setup, .scripts = &.{ open, open, open }, .attached = false, .preemptions = &.{ 2, 2 } };

var old_seed: u64 = undefined;

fn setup(actors: []Actor) !void {
    try actors[2].attach();
    old_seed = actors[2].attachment.identity.seed;
    scheduler.kill(2);
    for (actors) |*actor| actor.options.reset = true;
}

fn open(actor: *Actor) !void {
    actor.attach() catch |err| {
        return if (err != error.RemovalStalled or scheduler.stateOf(1 - actor.process) != .stalled) err;
    };
    const attachment = actor.attachment;
    scheduler.expect(attachment.identity.seed != old_seed, "the abandoned segment was joined", .{});
    scheduler.expect(attachment.file.hasName(&attachment.path), "a segment in use was reset", .{});
}
