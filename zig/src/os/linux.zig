//! The Linux back end.

const std = @import("std");
const common = @import("posix/common.zig");

const linux = std.os.linux;
const timespec = common.timespec;

pub const File = @import("linux/File.zig");
pub const Mapping = @import("posix/Mapping.zig");
pub const disk = @import("posix/disk.zig");
pub const host = @import("linux/host.zig");
pub const sendWakeUp = @import("linux/wake_socket.zig").sendWakeUp;
pub const barrier = @import("linux/barrier.zig");
pub const processes = @import("linux/processes.zig");
pub const availableMemory = @import("linux/memory.zig").available;
pub const allocator = common.allocator;
pub const createZeroed = common.createZeroed;
pub const destroy = common.destroy;
pub const spin = common.spin;
pub const step = common.step;
pub const unlink = common.unlink;

/// Locks pages as they are touched, so that pinning commits nothing.
pub fn pin(memory: []u8) bool {
    return linux.errno(linux.mlock2(memory.ptr, memory.len, .{ .ONFAULT = true })) == .SUCCESS;
}

/// A shared futex is keyed by file and offset, so it works across every kind of namespace.
pub fn wait(word: *const u32, expected: u32, timeout_ns: u64) void {
    _ = linux.futex_4arg(word, .{ .cmd = .WAIT, .private = false }, expected, &timespec(timeout_ns));
}

pub fn wakeAll(word: *const u32) void {
    _ = linux.futex_3arg(word, .{ .cmd = .WAKE, .private = false }, std.math.maxInt(i32));
}

pub fn pause(nanoseconds: u64) void {
    _ = linux.nanosleep(&timespec(nanoseconds), null);
}

pub fn now() u64 {
    return common.readClock(.MONOTONIC);
}

pub fn coarseNow() u64 {
    return common.readClock(.MONOTONIC_COARSE);
}

pub fn random() u64 {
    var value: u64 = 0;
    _ = linux.getrandom(std.mem.asBytes(&value), @sizeOf(u64), 0);
    return value ^ now();
}

pub fn processId() u32 {
    return @intCast(linux.getpid());
}

pub fn userId() u32 {
    return linux.geteuid();
}
