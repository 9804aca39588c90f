//! One process insists on a new segment while the only attachment leaves. Being refused must not
//! keep the file alive.

const shmpool = @import("shmpool");
const segment_path = shmpool.core.segment_path;
const Actor = @import("../Actor.zig");
const files = @import("../files.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "create_new", .attached = false, .setup = setup, .scripts = &.{ leave, create }, .preemptions = &.{ 3, 0 } };

var done_count: u32 = undefined;

fn setup(actors: []Actor) !void {
    done_count = 0;
    try actors[0].attach();
    actors[1].options.create = .always;
}

fn leave(actor: *Actor) !void {
    if (actor.is_attached) actor.detach();
    done_count += 1;
    const path = try segment_path.of(Actor.segment_name);
    scheduler.expect(done_count < 2 or files.find(&path) == null, "the file outlived its last attachment", .{});
}

fn create(actor: *Actor) !void {
    actor.attach() catch |err| if (err != error.AlreadyExists) return err;
    try leave(actor);
}
