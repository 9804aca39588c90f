//! `channel_end` on the fast paths, where the sender can lose its cell to the seal.

const Actor = @import("../Actor.zig");
const channels = @import("../model/channels.zig");
const general = @import("channel_end.zig").scenario;
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "fast_end", .setup = setup, .scripts = general.scripts, .preemptions = general.preemptions };

fn setup(actors: []Actor) !void {
    try general.setup.?(actors);
    for (actors) |*actor| channels.useFastPaths(actor);
}
