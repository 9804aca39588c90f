//! The small parts of a back end that are the same on every system.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const os = @import("../os.zig");
const calls = @import("../platform.zig").calls;
const check = @import("errno.zig").check;

pub const allocator = std.heap.c_allocator;

pub inline fn step(_: anytype, _: os.Access) void {}

pub fn createZeroed(comptime T: type) Error!*T {
    const flags: std.c.MAP = .{ .TYPE = .PRIVATE, .ANONYMOUS = true };
    return @ptrFromInt(try check(calls.mmap(null, @sizeOf(T), .{ .READ = true, .WRITE = true }, flags, -1, 0)));
}

pub fn destroy(pointer: anytype) void {
    _ = calls.munmap(@ptrCast(pointer), @sizeOf(@TypeOf(pointer.*)));
}

/// False if there was no such file.
pub fn unlink(path: *const os.Path) Error!bool {
    _ = check(calls.unlink(&path.bytes)) catch |err| return if (err == error.NotFound) false else err;
    return true;
}

pub fn timespec(nanoseconds: u64) std.c.timespec {
    return .{ .sec = @intCast(nanoseconds / std.time.ns_per_s), .nsec = @intCast(nanoseconds % std.time.ns_per_s) };
}

pub fn spin(count: u32) void {
    for (0..count) |_| std.atomic.spinLoopHint();
}

pub inline fn readClock(clock: std.c.clockid_t) u64 {
    var time: std.c.timespec = undefined;
    _ = std.c.clock_gettime(clock, &time);
    return @as(u64, @intCast(time.sec)) * std.time.ns_per_s + @as(u64, @intCast(time.nsec));
}
