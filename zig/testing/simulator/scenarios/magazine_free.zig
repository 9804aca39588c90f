//! The owner frees a raw block into its magazine and allocates again, while one peer frees that block and another
//! retains it. It is freed once, and its slot is not used again under the peer that retained it.

const shmpool = @import("shmpool");
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const magazines = @import("../model/magazines.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "magazine_free", .setup = setup, .scripts = &.{ freeAndAllocate, free, retain }, .preemptions = &.{ 2, 1 } };

var block: *blocks.Block = undefined;
var free_count: u32 = undefined;

fn setup(actors: []Actor) !void {
    const held = try magazines.allocate(&actors[0], magazines.size);
    held.holder = null;
    block = held.block;
    free_count = 0;
    try warm.caches(actors[2..], &.{warm.link});
    shmpool.heap.magazine.open(&actors[0].attachment.data);
}

fn free(actor: *Actor) !void {
    free_count += @intFromBool(try magazines.tryFree(actor, block.handle));
    scheduler.expect(free_count <= 1, "a raw block was freed twice", .{});
}

fn freeAndAllocate(actor: *Actor) !void {
    try free(actor);
    try magazines.free(actor, try magazines.allocate(actor, magazines.size));
}

fn retain(actor: *Actor) !void {
    _ = try blocks.retain(actor, block);
}
