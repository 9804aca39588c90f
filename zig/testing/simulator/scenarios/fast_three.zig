//! `channel_three`, with the receiver and one of the senders on the fast paths.

const Actor = @import("../Actor.zig");
const channels = @import("../model/channels.zig");
const general = @import("channel_three.zig").scenario;
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "fast_three", .setup = setup, .scripts = general.scripts, .preemptions = general.preemptions, .seed_count = 1000 };

fn setup(actors: []Actor) !void {
    try general.setup.?(actors);
    for (actors[1..]) |*actor| channels.useFastPaths(actor);
}
