//! Blocks a C thread until an operation succeeds. `waking/wake.zig` has the protocol.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const os = @import("../os/os.zig");
const recovery = @import("../core/recovery.zig");
const wake = @import("../waking/wake.zig");

/// How long to spin before sleeping, which is about what a sleep and a wake-up would cost.
const spin_ns = 20_000;
/// After this long the peer is probably not running, and may be waiting for this very core.
const yield_ns = 4_000;

/// Calls `attempt` until it gives anything but `WouldBlock`, or `timeout` milliseconds have passed.
pub inline fn until(self: *Attachment, wait_key: wake.Key, timeout: i64, comptime attempt: anytype, arguments: anytype) @TypeOf(@call(.auto, attempt, arguments)) {
    if (@call(.auto, attempt, arguments)) |result| return result else |err| if (err != error.WouldBlock or timeout == 0) return err;
    const start = os.now();
    var elapsed: u64 = 0;
    while (elapsed < spin_ns) : (elapsed = os.now() - start) {
        if (elapsed > yield_ns) os.host.yield() else os.spin(1);
        if (@call(.auto, attempt, arguments)) |result| return result else |err| if (err != error.WouldBlock) return err;
    }
    const deadline = if (timeout < 0) std.math.maxInt(u64) else start +| @as(u64, @intCast(timeout)) *| std.time.ns_per_ms;
    wake.join(self, wait_key);
    defer wake.leave(self, wait_key);
    while (true) {
        const epoch = wake.arm(self);
        const left = deadline -| os.now();
        // A dead attachment may hold what is waited for, so recover before giving up.
        if (left == 0) _ = recovery.run(self);
        if (@call(.auto, attempt, arguments)) |result| return result else |err| if (err != error.WouldBlock or left == 0) return err;
        if (wake.sleep(self, epoch, left) != .trouble) continue;
        try self.attend();
        _ = recovery.run(self);
    }
}
