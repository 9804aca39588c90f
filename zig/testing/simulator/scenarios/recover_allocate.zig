//! A dead process has the only room there is. One process recovers from it while another asks for
//! that room, and is refused only if the recoverer has stalled.

const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{
    .name = "recover_allocate",
    .size = 128 << 10,
    .setup = setup,
    .scripts = &.{ recover, allocate, victim },
    .preemptions = &.{ 2, 0 },
};

const recoverer = 0;
const size = 96 << 10;

fn setup(actors: []Actor) !void {
    _ = try blocks.allocate(&actors[2], size);
    scheduler.kill(actors[2].process);
}

fn recover(actor: *Actor) !void {
    actor.recover();
}

fn allocate(actor: *Actor) !void {
    _ = blocks.allocate(actor, size) catch |err| {
        if (err != error.SegmentFull) return err;
        scheduler.expect(scheduler.stateOf(recoverer) == .stalled, "refused memory that only the dead held", .{});
    };
}

fn victim(_: *Actor) !void {}
