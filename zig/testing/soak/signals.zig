//! Signals that a process orders for itself. A timer's interrupt finds it at any instruction, whereas
//! a signal from another process on a busy machine would mostly find it waiting for a core.

const std = @import("std");

const linux = std.os.linux;

/// Set once this process has a timer.
var timer: ?i32 = null;

/// The kernel's `sigevent`, for a plain signal.
const Event = extern struct { value: usize = 0, signal: i32, notify: i32 = 0, padding: [12]i32 = @splat(0) };

/// Has the kernel send this process a signal after a time, in place of any that was ordered before.
pub fn arm(signal: linux.SIG, nanoseconds: u64) void {
    disarm();
    var id: i32 = undefined;
    const event: Event = .{ .signal = @intCast(@intFromEnum(signal)) };
    check(linux.syscall3(.timer_create, @intFromEnum(linux.CLOCK.MONOTONIC), @intFromPtr(&event), @intFromPtr(&id)));
    timer = id;
    const time: linux.itimerspec = .{ .it_interval = timespecOf(0), .it_value = timespecOf(@max(1, nanoseconds)) };
    check(linux.syscall4(.timer_settime, @intCast(id), 0, @intFromPtr(&time), 0));
}

pub fn disarm() void {
    const id = timer orelse return;
    timer = null;
    _ = linux.syscall1(.timer_delete, @intCast(id));
}

pub fn handle(signal: linux.SIG, handler: *const fn (linux.SIG) callconv(.c) void) void {
    std.posix.sigaction(signal, &.{ .handler = .{ .handler = handler }, .mask = std.posix.sigemptyset(), .flags = linux.SA.RESTART }, null);
}

pub fn pause(nanoseconds: u64) void {
    _ = linux.nanosleep(&timespecOf(nanoseconds), null);
}

pub fn now() u64 {
    var time: linux.timespec = undefined;
    _ = linux.clock_gettime(.MONOTONIC, &time);
    return @intCast(time.sec * std.time.ns_per_s + time.nsec);
}

fn timespecOf(nanoseconds: u64) linux.timespec {
    return .{ .sec = @intCast(nanoseconds / std.time.ns_per_s), .nsec = @intCast(nanoseconds % std.time.ns_per_s) };
}

fn check(result: usize) void {
    if (linux.errno(result) != .SUCCESS) std.debug.panic("cannot set a timer: {t}", .{linux.errno(result)});
}
