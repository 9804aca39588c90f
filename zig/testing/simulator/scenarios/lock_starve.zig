//! A neighbour changes a long queue whenever a reader looks at one of the requests in it. The reader must not start again each time.

const shmpool = @import("shmpool");
const locks = shmpool.locks.locks;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const backend = @import("../backend.zig");
const model = @import("../model/locks.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const turns = @import("../turns.zig");

pub const scenario: Scenario = .{ .name = "lock_starve", .setup = setup, .scripts = &.{ read, disturb }, .preemptions = &.{0}, .has_faults = false, .seed_count = 0 };

const change_count_max = 6;

var watched: usize = undefined;
var changes: u32 = undefined;

fn setup(actors: []Actor) !void {
    try model.setup(&actors[0]);
    for (0..12) |_| watched = @intFromPtr(try (try model.enqueue(&actors[1], .{ .mode = .shared })).place.as(u64));
    changes = 0;
    backend.before_read = letChange;
}

fn letChange(bytes: []const u8) void {
    if (changes == change_count_max or @intFromPtr(bytes.ptr) != watched) return;
    changes += 1;
    turns.letPass(1);
}

fn read(actor: *Actor) !void {
    try model.visit(actor, .{ .mode = .shared });
    scheduler.expect(changes > 0 and changes < change_count_max, "a search of the queue met {d} changes", .{changes});
    changes = change_count_max;
}

fn disturb(actor: *Actor) !void {
    for (0..change_count_max) |change| {
        if (!turns.waitFor(@intCast(2 * change + 1))) return;
        const place = try locks.enqueue(actor.attachment, .{ .subject = model.subject.?, .start = 100, .end = 101, .mode = .shared });
        try reference.release(actor.attachment, place, .of(actor.attachment));
        _ = turns.pass();
    }
}
