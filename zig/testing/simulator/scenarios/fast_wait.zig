//! `channel_wait` on the fast paths.

const Actor = @import("../Actor.zig");
const channels = @import("../model/channels.zig");
const general = @import("channel_wait.zig").scenario;
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "fast_wait", .setup = setup, .scripts = general.scripts, .preemptions = general.preemptions };

fn setup(actors: []Actor) !void {
    try general.setup.?(actors);
    for (actors) |*actor| channels.useFastPaths(actor);
}
