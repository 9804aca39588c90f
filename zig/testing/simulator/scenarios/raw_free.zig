//! Two processes free one raw block and allocate again. The handle works once, whoever has the slot
//! by then.

const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "raw_free", .setup = setup, .scripts = &.{ free, free }, .preemptions = &.{ 3, 1 } };

const size = 2048;

var handle: u64 = undefined;
var free_count: u32 = undefined;

fn setup(actors: []Actor) !void {
    handle = try allocation.allocate(actors[0].attachment, size, .raw);
    free_count = 0;
}

fn free(actor: *Actor) !void {
    reference.release(actor.attachment, actor.attachment.locate(handle).?, .{ .role = .raw }) catch |err| {
        return if (err != error.StaleHandle) err;
    };
    free_count += 1;
    scheduler.expect(free_count == 1, "a raw block was freed twice", .{});
    const again = try allocation.allocate(actor.attachment, size, .raw);
    try reference.release(actor.attachment, actor.attachment.locate(again).?, .{ .role = .raw });
}
