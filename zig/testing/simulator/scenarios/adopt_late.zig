//! A transfer has expired. One process parks a slice of its block, and another comes for it too late. That one may not get the slice.

const shmpool = @import("shmpool");
const parking = shmpool.names.parking;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");
const adopt_slices = @import("adopt_slices.zig");

pub const scenario: Scenario = .{ .name = "adopt_late", .setup = setup, .scripts = &.{ pass, come }, .check = adopt_slices.check, .preemptions = &.{ 2, 0 } };

var block: *blocks.Block = undefined;

fn setup(actors: []Actor) !void {
    block = (try blocks.allocate(&actors[0], 2048)).block;
    _ = try blocks.retain(&actors[1], block);
    try warm.caches(actors, &warm.directory);
    try warm.caches(actors, &.{48});
    _ = try parking.park(actors[0].attachment, block.handle, .{}, 0);
}

fn pass(actor: *Actor) !void {
    const self = actor.attachment;
    const adopted = try parking.adopt(self, try parking.park(self, block.handle, .{ .length = 16 }, null));
    try reference.release(self, adopted, .of(self));
}

fn come(actor: *Actor) !void {
    for (0..2) |_| {
        if (parking.adopt(actor.attachment, block.handle)) |_| scheduler.fail("a late adopter got a slice", .{}) else |err| {
            if (err != error.StaleHandle and err != error.AlreadyExists) return err;
        }
    }
}
