//! `channel_lap`, with one process on the fast paths and one that works as the first release does.

const Actor = @import("../Actor.zig");
const channels = @import("../model/channels.zig");
const general = @import("channel_lap.zig").scenario;
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "fast_lap", .setup = setup, .scripts = general.scripts, .preemptions = general.preemptions };

fn setup(actors: []Actor) !void {
    try general.setup.?(actors);
    for (actors[0..1]) |*actor| channels.useFastPaths(actor);
}
