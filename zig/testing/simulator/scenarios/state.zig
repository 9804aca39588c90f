//! One process changes a block's state. Another links to the block, which rewrites the same word,
//! and waits for the change.

const shmpool = @import("shmpool");
const block = shmpool.core.block;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "state", .setup = setup, .scripts = &.{ change, watch }, .preemptions = &.{ 3, 1 } };

const ready = 49;

var first: *blocks.Reference = undefined;

fn setup(actors: []Actor) !void {
    first = try blocks.allocate(&actors[0], 2048);
    _ = try blocks.retain(&actors[1], first.block);
}

fn change(actor: *Actor) !void {
    scheduler.expect(block.transition(actor.attachment, first.place, 1, ready) == 1, "the state was not fresh", .{});
}

fn watch(actor: *Actor) !void {
    _ = try blocks.retain(actor, first.block);
    actor.wait(block.waitKey(first.block.handle, ready), expectReady, .{}) catch {
        scheduler.expect(scheduler.stateOf(0) != .finished, "a change of state was lost", .{});
    };
}

fn expectReady() error{WouldBlock}!void {
    if (block.state(first.place) != ready) return error.WouldBlock;
}
