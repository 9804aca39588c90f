//! The filesystem has room for one more block, and two processes want one.

const Actor = @import("../Actor.zig");
const files = @import("../files.zig");
const blocks = @import("../model/blocks.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{
    .name = "filesystem_full",
    .size = 128 << 10,
    .setup = setup,
    .scripts = &.{ allocate, allocate },
    .preemptions = &.{ 1, 0 },
};

const size = 32 << 10;

fn setup(actors: []Actor) !void {
    _ = try blocks.allocate(&actors[0], size);
    files.capacity = files.used() + size;
}

fn allocate(actor: *Actor) !void {
    const held = blocks.allocate(actor, size) catch |err| return if (err != error.FilesystemFull) err;
    try blocks.release(actor, held);
}
