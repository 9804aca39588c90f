//! Both heaps are trimmed under two processes' hints, and another file fills the filesystem. Each
//! follows its hints into holes, makes room from a span that is empty, and builds there.

const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const Actor = @import("../Actor.zig");
const files = @import("../files.zig");
const blocks = @import("../model/blocks.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "full_after_trim", .size = 256 << 10, .setup = setup, .scripts = &.{ use, use }, .preemptions = &.{ 1, 0 } };

const size = 896;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| _ = try blocks.retain(actor, (try blocks.allocate(actor, size)).block);
    const ballast = try blocks.allocate(&actors[0], 96 << 10);
    for (blocks.references.items()) |*held| if (held != ballast) try blocks.release(&actors[held.holder.?], held);
    _ = allocation.trim(actors[0].attachment, true);
    try blocks.release(&actors[0], ballast);
    files.capacity = files.used();
}

fn use(actor: *Actor) !void {
    const held = blocks.allocate(actor, size) catch |err| return if (!allocation.isShortage(err)) err;
    _ = blocks.retain(actor, held.block) catch |err| if (!allocation.isShortage(err)) return err;
    try blocks.releaseAllOf(actor);
}
