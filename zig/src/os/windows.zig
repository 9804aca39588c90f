//! The Windows back end. docs/windows.md lists what it takes on trust.

const std = @import("std");
const Error = @import("../base/errors.zig").Error;
const common = @import("posix/common.zig");
const failure = @import("windows/failure.zig");
const futex = @import("windows/futex.zig");
const process = @import("windows/process.zig");
const security = @import("windows/security.zig");
const win32 = @import("windows/win32.zig");

pub const File = @import("windows/File.zig");
pub const Mapping = @import("windows/Mapping.zig");
pub const disk = @import("windows/disk.zig");
pub const host = @import("windows/host.zig");
pub const allocator = common.allocator;
pub const spin = common.spin;
pub const step = common.step;
pub const unlink = File.unlink;
pub const wait = futex.wait;
pub const wakeAll = futex.wake;
pub const wakes_one_mapping = true;
pub const isLastThread = process.isLastThread;
pub const now = process.now;
pub const pause = process.pause;
pub const random = process.random;
pub const effectiveMode = security.effectiveMode;
pub const userId = security.userId;

pub fn createZeroed(comptime T: type) Error!*T {
    const address = win32.VirtualAlloc(0, @sizeOf(T), win32.MEM_RESERVE | win32.MEM_COMMIT, win32.PAGE_READWRITE);
    if (address != 0) return @ptrFromInt(address);
    failure.note();
    return error.Io;
}

pub fn destroy(pointer: anytype) void {
    _ = win32.VirtualFree(@intFromPtr(pointer), 0, win32.MEM_RELEASE);
}

/// Brings every page of the range into memory at once. A process can lock no more than its smallest working set, so
/// that is raised in steps until the range fits.
pub fn pin(memory: []u8) bool {
    const own = win32.GetCurrentProcess();
    var raised: usize = 0;
    while (memory.len > 0 and win32.VirtualLock(@intFromPtr(memory.ptr), memory.len) == 0) {
        const ERROR_WORKING_SET_QUOTA = 1453;
        if (win32.GetLastError() != ERROR_WORKING_SET_QUOTA or raised > memory.len) return false;
        const more = @max(1 << 20, raised);
        var least: usize = 0;
        var most: usize = 0;
        if (win32.GetProcessWorkingSetSize(own, &least, &most) == 0 or win32.SetProcessWorkingSetSize(own, least + more, most + more) == 0) return false;
        raised += more;
    }
    return true;
}

pub fn processId() u32 {
    return win32.GetCurrentProcessId();
}
