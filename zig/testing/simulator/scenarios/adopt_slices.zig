//! Two processes each park a slice of one block and adopt it again. Neither may get the other's.

const shmpool = @import("shmpool");
const Heap = shmpool.heap.Heap;
const directory = shmpool.names.directory;
const parking = shmpool.names.parking;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "adopt_slices", .setup = setup, .scripts = &.{ pass, pass }, .check = check, .preemptions = &.{ 2, 0 } };

var block: *blocks.Block = undefined;

fn setup(actors: []Actor) !void {
    block = (try blocks.allocate(&actors[0], 2048)).block;
    _ = try blocks.retain(&actors[1], block);
    try warm.caches(actors, &warm.directory);
}

fn pass(actor: *Actor) !void {
    const self = actor.attachment;
    const range: reference.Range = .{ .start = 16 * @as(u64, actor.process), .length = 16 };
    const adopted = try parking.adopt(self, try parking.park(self, block.handle, range, null));
    scheduler.expect((try reference.open(self, adopted)).start == range.start, "adopting gave another slice", .{});
    try reference.release(self, adopted, .of(self));
}

/// A process that died may have taken along the handle of its slice, which only looking finds.
pub fn check(auditor: *Actor) !void {
    if (scheduler.has_faults) {
        var walk: Heap.BlockWalk = .init(&auditor.attachment.system, 0);
        while (walk.next()) |item| {
            if (item.control.role == .listed and item.place.kind() == .link) _ = directory.discard(auditor.attachment, item.place);
        }
    }
}
