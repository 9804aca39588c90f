//! Blocks a C thread until an operation succeeds. `waking/wake.zig` has the protocol.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const os = @import("../os/os.zig");
const recovery = @import("../core/recovery.zig");
const wake = @import("../waking/wake.zig");
const descriptor = @import("descriptor.zig");
const Gate = @import("Gate.zig");

/// How long to spin before sleeping, which is about what a sleep and a wake-up would cost.
const spin_ns = 20_000;
/// After this long the peer is probably not running, and may be waiting for this very core.
const yield_ns = 4_000;

pub const Condition = struct {
    key: wake.Key,
    /// Whether a peer's death can let the operation go on. A call that does not wait then looks for one.
    depends_on_peers: bool = false,
};

/// Calls `attempt` until it gives anything but `WouldBlock`, or `timeout` milliseconds have passed.
pub inline fn until(self: *Attachment, condition: Condition, timeout: i64, comptime attempt: anytype, arguments: anytype) @TypeOf(@call(.auto, attempt, arguments)) {
    if (@call(.auto, attempt, arguments)) |result| return result else |err| if (err != error.WouldBlock) return err;
    if (timeout != 0) if (wait(self, condition.key, timeout, attempt, arguments)) |result| return result else |err| if (err != error.WouldBlock) return err;
    // Deaths make the descriptor readable too, so a program that watches it need not pay for looking.
    const tries_again = if (descriptor.isWatched(self))
        descriptor.include(self, condition.key)
    else
        timeout == 0 and condition.depends_on_peers and recovery.run(self).changed;
    return if (tries_again) @call(.auto, attempt, arguments) else error.WouldBlock;
}

inline fn wait(self: *Attachment, wait_key: wake.Key, timeout: i64, comptime attempt: anytype, arguments: anytype) @TypeOf(@call(.auto, attempt, arguments)) {
    const start = os.now();
    var elapsed: u64 = 0;
    while (elapsed < spin_ns) : (elapsed = os.now() - start) {
        if (elapsed > yield_ns) os.host.yield() else os.spin(1);
        if (@call(.auto, attempt, arguments)) |result| return result else |err| if (err != error.WouldBlock) return err;
    }
    const deadline = if (timeout < 0) std.math.maxInt(u64) else start +| @as(u64, @intCast(timeout)) *| std.time.ns_per_ms;
    wake.join(self, wait_key);
    defer wake.leave(self, wait_key);
    // The watcher sleeps on the futex word too, so it passes these wake-ups on to the descriptor.
    wake.stopUsingSocket(self);
    while (true) {
        const epoch = wake.arm(self);
        if (Gate.isShutting(self)) return error.Closed;
        const left = deadline -| os.now();
        // A dead attachment may hold what is waited for, so recover before giving up.
        if (left == 0) _ = recovery.run(self);
        if (@call(.auto, attempt, arguments)) |result| return result else |err| if (err != error.WouldBlock or left == 0) return err;
        if (wake.sleep(self, epoch, left) != .trouble) continue;
        try self.attend();
        _ = recovery.run(self);
    }
}
