//! The filesystem has room for one more block, and two processes want one.

const shmpool = @import("shmpool");
const Record = shmpool.format.record.Record;
const Actor = @import("../Actor.zig");
const files = @import("../files.zig");
const blocks = @import("../model/blocks.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{
    .name = "filesystem_full",
    .size = 128 << 10,
    .setup = setup,
    .scripts = &.{ allocate, allocate },
    .check = check,
    .preemptions = &.{ 1, 0 },
};

const size = 32 << 10;

var capacity: u64 = undefined;

fn setup(actors: []Actor) !void {
    _ = try blocks.allocate(&actors[0], size);
    capacity = files.used() + size;
    files.capacity = capacity;
}

fn allocate(actor: *Actor) !void {
    const held = blocks.allocate(actor, size) catch |err| return if (err != error.FilesystemFull) err;
    try blocks.release(actor, held);
}

/// No attempt that failed or was cut short has used up the room.
fn check(auditor: *Actor) !void {
    files.capacity = capacity + @sizeOf(Record);
    _ = try blocks.allocate(auditor, size);
}
