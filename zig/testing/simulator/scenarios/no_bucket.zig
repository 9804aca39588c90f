//! With no memory for a new bucket, two processes delete the same key and end their locks, and one
//! then clears the cache.

const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const Actor = @import("../Actor.zig");
const files = @import("../files.zig");
const caches = @import("../model/caches.zig");
const locks = @import("../model/locks.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{
    .name = "no_bucket",
    .setup = setup,
    .scripts = &.{ delete, deleteAndClear, hoard },
    .check = check,
    .preemptions = &.{},
    .seed_count = 300,
};

const hoarder = 2;

fn setup(actors: []Actor) !void {
    try locks.setup(&actors[hoarder]);
    for (actors, 0..) |*actor, which| {
        try caches.open(actor, .{});
        try caches.set(actor, which, caches.fresh(2048));
        _ = try locks.enqueue(actor, .{ .mode = .shared });
    }
    files.capacity = files.used();
    while (allocation.allocateSystem(actors[hoarder].attachment, 32, allocation.alignment_default)) |_| {} else |err| {
        if (err != error.FilesystemFull) return err;
    }
}

fn delete(actor: *Actor) !void {
    try caches.delete(actor, 0);
    try locks.close(actor);
}

fn deleteAndClear(actor: *Actor) !void {
    try delete(actor);
    try caches.clear(actor);
}

fn hoard(_: *Actor) !void {}

fn check(auditor: *Actor) !void {
    scheduler.kill(hoarder);
    auditor.recover();
}
