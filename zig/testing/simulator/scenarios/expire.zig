//! A parked block runs out of time while another is being parked. Neither may stay for ever.

const shmpool = @import("shmpool");
const parking = shmpool.names.parking;
const Actor = @import("../Actor.zig");
const blocks = @import("../model/blocks.zig");
const names = @import("../model/names.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "expire", .setup = setup, .scripts = &.{ park, expire }, .check = check, .preemptions = &.{ 2, 0 } };

const ttl_ns = 1000;

fn setup(actors: []Actor) !void {
    try park(&actors[0]);
    scheduler.sleep(null, ttl_ns);
}

fn park(actor: *Actor) !void {
    const held = try blocks.allocate(actor, 2048);
    try names.park(actor, held.block, ttl_ns);
    try blocks.release(actor, held);
}

fn expire(actor: *Actor) !void {
    parking.expireIfDue(actor.attachment);
}

fn check(auditor: *Actor) !void {
    scheduler.sleep(null, ttl_ns);
    try expire(auditor);
    for (blocks.all.items()) |block| {
        scheduler.expect(auditor.attachment.locateLive(block.handle) == null, "block {d} did not expire", .{block.handle});
    }
}
