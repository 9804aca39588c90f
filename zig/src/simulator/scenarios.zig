//! Every scenario. A new one is a file in `scenarios/` and a line here.

const std = @import("std");
const Scenario = @import("Scenario.zig");

pub const all = [_]Scenario{
    @import("scenarios/adopt.zig").scenario,
    @import("scenarios/allocate.zig").scenario,
    @import("scenarios/channel_end.zig").scenario,
    @import("scenarios/channel_lap.zig").scenario,
    @import("scenarios/channel_remove.zig").scenario,
    @import("scenarios/channel_three.zig").scenario,
    @import("scenarios/channel_wait.zig").scenario,
    @import("scenarios/create_new.zig").scenario,
    @import("scenarios/expire.zig").scenario,
    @import("scenarios/filesystem_full.zig").scenario,
    @import("scenarios/inherit.zig").scenario,
    @import("scenarios/mixed.zig").scenario,
    @import("scenarios/open_close.zig").scenario,
    @import("scenarios/open_objects.zig").scenario,
    @import("scenarios/pool_charge.zig").scenario,
    @import("scenarios/pool_drain.zig").scenario,
    @import("scenarios/pool_evict.zig").scenario,
    @import("scenarios/pool_limit.zig").scenario,
    @import("scenarios/pool_open.zig").scenario,
    @import("scenarios/pool_remove.zig").scenario,
    @import("scenarios/pool_slot.zig").scenario,
    @import("scenarios/pool_total.zig").scenario,
    @import("scenarios/publish.zig").scenario,
    @import("scenarios/publish_bucket.zig").scenario,
    @import("scenarios/publish_once.zig").scenario,
    @import("scenarios/raw_free.zig").scenario,
    @import("scenarios/recarve.zig").scenario,
    @import("scenarios/recover.zig").scenario,
    @import("scenarios/recover_acquire.zig").scenario,
    @import("scenarios/recover_allocate.zig").scenario,
    @import("scenarios/recover_send.zig").scenario,
    @import("scenarios/recover_wake.zig").scenario,
    @import("scenarios/redeliver.zig").scenario,
    @import("scenarios/redeliver_end.zig").scenario,
    @import("scenarios/share.zig").scenario,
    @import("scenarios/share_recover.zig").scenario,
    @import("scenarios/state.zig").scenario,
    @import("scenarios/trim.zig").scenario,
    @import("scenarios/verify.zig").scenario,
};

pub fn find(name: []const u8) ?*const Scenario {
    for (&all) |*scenario| {
        if (std.mem.eql(u8, scenario.name, name)) return scenario;
    }
    return null;
}
