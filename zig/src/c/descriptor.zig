//! The descriptor that an event loop polls. It is the watcher's (`abi/Watcher.zig`), as for JavaScript's promises.
//!
//! Each round of the loop starts with `watch`, which arms the futex word. A call that then finds nothing joins its wait
//! key and tries once more. So whatever changes after that try makes the descriptor readable. Nothing else asks the
//! watcher, because a later epoch would replace one whose wake-up it has yet to report.

const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const header = @import("../format/header.zig");
const recovery = @import("../core/recovery.zig");
const wake = @import("../waking/wake.zig");
const Watcher = @import("../abi/Watcher.zig");
const Local = @import("Local.zig");

pub fn watch(self: *Attachment, descriptor: *c_int) Error!void {
    const session = Local.sessionOf(self);
    if (!isWatched(self)) _ = try Watcher.start(session, true);
    const sets = &Local.of(self).watched_sets;
    while (sets.* != 0) : (sets.* &= sets.* - 1) wake.leave(self, @ctz(sets.*));
    const signal = &session.watcher.signal;
    var has_trouble = false;
    while (signal.read()) |outcome| has_trouble = has_trouble or outcome == @intFromEnum(wake.Outcome.trouble);
    if (has_trouble) {
        try self.attend();
        _ = recovery.run(self);
    }
    // A wake-up that comes before the request needs no report, because the caller is about to try everything.
    while (!Watcher.ask(session, wake.arm(self))) {}
    descriptor.* = signal.reader;
}

pub inline fn isWatched(self: *Attachment) bool {
    return Local.sessionOf(self).watcher.started;
}

/// Joins a key until the next `watch`, and returns false if that had been done already. An attachment of C has no inbox,
/// so only the key's set of sleepers matters.
pub fn include(self: *Attachment, wait_key: wake.Key) bool {
    const sets = &Local.of(self).watched_sets;
    const set: u6 = @intCast(wait_key % header.sleeper_set_count);
    if (sets.* >> set & 1 != 0) return false;
    sets.* |= @as(u64, 1) << set;
    wake.join(self, set);
    return true;
}

pub fn close(self: *Attachment) void {
    if (isWatched(self)) Local.sessionOf(self).watcher.signal.closeReader();
}
