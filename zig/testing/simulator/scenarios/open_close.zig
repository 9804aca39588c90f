//! Two processes create, join and leave a segment that goes with its last attachment. Those that
//! are attached at one time must be on the file that has the name.

const Actor = @import("../Actor.zig");
const files = @import("../files.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "open_close", .attached = false, .setup = setup, .scripts = &.{ visit, visit }, .preemptions = &.{ 2, 1 } };

var left_count: u32 = undefined;

fn setup(_: []Actor) !void {
    left_count = 0;
}

fn visit(actor: *Actor) !void {
    actor.attach() catch |err| {
        // Only a peer that is stopped in the act of removing the file may keep others out.
        return if (err != error.RemovalStalled or scheduler.stateOf(1 - actor.process) != .stalled) err;
    };
    const path = actor.attachment.path;
    scheduler.expect(actor.attachment.file.hasName(&path), "the segment lost its name while in use", .{});
    actor.detach();
    left_count += 1;
    scheduler.expect(left_count < 2 or files.find(&path) == null, "the file outlived its last attachment", .{});
}
