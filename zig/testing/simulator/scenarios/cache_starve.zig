//! A value is replaced whenever a reader is in the middle of copying it. The read must end all the same.

const backend = @import("../backend.zig");
const Actor = @import("../Actor.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const turns = @import("../turns.zig");

pub const scenario: Scenario = .{ .name = "cache_starve", .setup = setup, .scripts = &.{ read, write }, .preemptions = &.{ 0, 0 } };

const size = 2048;
const copy_count_max = 3;

var copy_count: u32 = undefined;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try caches.open(actor, .{});
    try caches.set(&actors[1], 0, caches.fresh(size));
    copy_count = 0;
    backend.before_read = letWriterIn;
}

fn letWriterIn(bytes: []const u8) void {
    if (bytes.len != size) return;
    copy_count += 1;
    scheduler.expect(copy_count <= copy_count_max, "a read starts copy number {d}", .{copy_count});
    turns.letPass(1);
}

fn read(actor: *Actor) !void {
    _ = try caches.get(actor, 0);
}

fn write(actor: *Actor) !void {
    var turn: u32 = 1;
    while (turns.waitFor(turn)) : (turn = turns.pass() + 1) try caches.set(actor, 0, caches.fresh(size));
}
