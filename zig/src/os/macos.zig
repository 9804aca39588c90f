//! The macOS back end. docs/platforms.md lists what it takes on trust.

const std = @import("std");
const apple = @import("platform.zig").apple;
const common = @import("posix/common.zig");

const c = std.c;

pub const File = @import("macos/File.zig");
pub const Mapping = @import("posix/Mapping.zig");
pub const disk = @import("posix/disk.zig");
pub const host = @import("macos/host.zig");
pub const allocator = common.allocator;
pub const createZeroed = common.createZeroed;
pub const destroy = common.destroy;
pub const spin = common.spin;
pub const step = common.step;
pub const unlink = common.unlink;
pub const wakeAll = apple.wakeAll;
pub const random = apple.random;

/// Unlike on Linux, this brings every page of the range into memory at once.
pub fn pin(memory: []u8) bool {
    return c.mlock(@ptrCast(@alignCast(memory.ptr)), memory.len) == 0;
}

pub fn wait(word: *const u32, expected: u32, timeout_ns: u64) void {
    // The kernel refuses a timeout of 0, and a word that is paged out, which this load brings back.
    if (timeout_ns == 0 or @atomicLoad(u32, word, .seq_cst) != expected) return;
    switch (c.errno(apple.wait(word, expected, timeout_ns) orelse return poll(word, expected, timeout_ns))) {
        .SUCCESS, .TIMEDOUT, .INTR => {},
        // The caller will try again, which must not become a busy loop.
        else => pause(@min(timeout_ns, std.time.ns_per_ms)),
    }
}

/// Waits on a system that cannot sleep on a word. The pauses grow, so that a short wait ends soon and a long one costs
/// little.
fn poll(word: *const u32, expected: u32, timeout_ns: u64) void {
    const start = now();
    var interval: u64 = 50 * std.time.ns_per_us;
    while (@atomicLoad(u32, word, .seq_cst) == expected) : (interval = @min(2 * interval, 4 * std.time.ns_per_ms)) {
        const left = timeout_ns -| (now() - start);
        if (left == 0) return;
        pause(@min(left, interval));
    }
}

pub fn pause(nanoseconds: u64) void {
    _ = c.nanosleep(&common.timespec(nanoseconds), null);
}

pub fn now() u64 {
    return common.readClock(apple.clock);
}

pub fn processId() u32 {
    return @intCast(c.getpid());
}

pub fn userId() u32 {
    return c.geteuid();
}
