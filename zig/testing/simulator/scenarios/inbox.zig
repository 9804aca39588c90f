//! An event loop waits for two states. It opens its inbox at its first wake-up, while peers set them.

const shmpool = @import("shmpool");
const block = shmpool.core.block;
const Error = shmpool.base.errors.Error;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const inboxes = @import("../model/inboxes.zig");
const Scenario = @import("../Scenario.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "inbox", .setup = setup, .scripts = &.{ inboxes.serve, State(0).set, State(1).set }, .preemptions = &.{ 2, 0 } };

pub const ready = 49;

pub var held: [2]*blocks.Reference = undefined;
var waits: [2]inboxes.Wait = undefined;

pub fn setup(actors: []Actor) !void {
    inline for (&held, &waits, 0..) |*reference, *wait, index| {
        reference.* = try blocks.allocate(&actors[0], 2048);
        _ = try blocks.retain(&actors[1 + index], reference.*.block);
        wait.* = .{ .wait_key = block.waitKey(reference.*.block.handle, ready), .attempt = State(index).expectReady };
    }
    inboxes.begin(&actors[0], &waits);
    // The sizes of a table for two waits and for three.
    try warm.caches(actors[0..1], &.{ 48, 72 });
}

pub fn State(comptime index: usize) type {
    return struct {
        pub fn set(actor: *Actor) !void {
            _ = block.transition(actor.attachment, held[index].place, null, ready);
        }

        fn expectReady(_: *Actor) Error!void {
            if (block.state(held[index].place) != ready) return error.WouldBlock;
        }
    };
}
