//! Two processes are the first to lock one name, so each may make its anchor. They must exclude each other.

const shmpool = @import("shmpool");
const directory = shmpool.names.directory;
const locks = shmpool.locks.locks;
const named = shmpool.locks.named;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "lock_named", .setup = setup, .scripts = &.{ lock, lock }, .check = removeAnchors, .preemptions = &.{ 2, 0 } };

var holder: ?usize = undefined;

fn setup(actors: []Actor) !void {
    holder = null;
    try warm.caches(actors, &(warm.directory ++ .{ 8, 40 }));
}

fn lock(actor: *Actor) !void {
    const self = actor.attachment;
    const request = try locks.enqueue(self, try named.claimOf(self, "name", .exclusive));
    if (locks.attempt(self, request, true)) |_| {
        scheduler.use(.model, .write);
        scheduler.expect(holder == null or scheduler.stateOf(@intCast(holder.?)) == .dead, "two processes hold one name", .{});
        holder = actor.process;
        // This read gives the other process a step in which to come in.
        _ = try locks.isOpenToJoin(self, request);
        scheduler.use(.model, .write);
        holder = null;
    } else |err| if (err != error.WouldBlock) return err;
    try reference.release(self, request, .of(self));
}

fn removeAnchors(auditor: *Actor) !void {
    var count: u32 = 0;
    for (0..256) |number| count += @intFromBool(try directory.remove(auditor.attachment, .{ .space = .lock_anchor, .name = &.{@intCast(number)} }));
    scheduler.expect(count <= 1, "one name has {d} anchors", .{count});
}
