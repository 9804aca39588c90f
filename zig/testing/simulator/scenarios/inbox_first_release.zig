//! As `inbox`, but the inbox is open and one peer is of the first release, so it wakes the sleeper without posting.

const shmpool = @import("shmpool");
const wake = shmpool.waking.wake;
const Actor = @import("../Actor.zig");
const inboxes = @import("../model/inboxes.zig");
const Scenario = @import("../Scenario.zig");
const states = @import("inbox.zig");

pub const scenario: Scenario = .{
    .name = "inbox_first_release",
    .setup = setup,
    .scripts = &.{ inboxes.serve, states.State(0).set, setAsFirstRelease },
    .preemptions = &.{ 1, 0 },
};

var sleeper: *Actor = undefined;

fn setup(actors: []Actor) !void {
    sleeper = &actors[0];
    try states.setup(actors);
    try inboxes.openEmpty(sleeper);
    actors[2].attachment.record.recovery_time.storeFenced(0);
}

/// The steps of that release's `transition`.
fn setAsFirstRelease(actor: *Actor) !void {
    const self = actor.attachment;
    const mark = self.record.journal.begin(.notify, 0, 0, .{});
    const word = &states.held[1].place.slot.detail;
    while (true) {
        const seen = word.load();
        var detail = seen;
        detail.state = states.ready;
        if (word.cas(seen, detail)) break;
    }
    wake.wakeUp(self, sleeper.attachment.record);
    self.record.journal.end(mark);
}
