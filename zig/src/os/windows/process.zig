//! Threads, clocks and hooks in the process that the library is loaded into.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const failure = @import("failure.zig");
const win32 = @import("win32.zig");

/// Whether the process is exiting and its other threads are gone. Windows ends them, wherever they are, before it runs
/// a library's exit hooks. So those hooks must not wait for another thread.
pub fn isLastThread() bool {
    return win32.RtlDllShutdownInProgress() != 0;
}

/// A mutex for the threads of one process.
pub const Mutex = struct {
    inner: usize = 0,

    pub fn lock(self: *Mutex) void {
        if (!isLastThread()) win32.AcquireSRWLockExclusive(&self.inner);
    }

    pub fn unlock(self: *Mutex) void {
        if (!isLastThread()) win32.ReleaseSRWLockExclusive(&self.inner);
    }
};

/// The performance counter, which all processes share.
pub fn now() u64 {
    var ticks: u64 = 0;
    var frequency: u64 = 1;
    _ = win32.QueryPerformanceCounter(&ticks);
    _ = win32.QueryPerformanceFrequency(&frequency);
    if (frequency == 10_000_000) return ticks * 100;
    return ticks / frequency * std.time.ns_per_s + ticks % frequency * std.time.ns_per_s / frequency;
}

/// Rounds up, and never gives `INFINITE`.
pub fn toMilliseconds(nanoseconds: u64) u32 {
    return @min((nanoseconds +| std.time.ns_per_ms - 1) / std.time.ns_per_ms, win32.INFINITE - 1);
}

/// It uses a timer of high resolution, because `Sleep` lasts until the next tick of 15.6 ms.
pub fn pause(nanoseconds: u64) void {
    const CREATE_WAITABLE_TIMER_HIGH_RESOLUTION, const TIMER_MODIFY_STATE = .{ 2, 2 };
    const timer = win32.CreateWaitableTimerExW(null, null, CREATE_WAITABLE_TIMER_HIGH_RESOLUTION, win32.SYNCHRONIZE | TIMER_MODIFY_STATE) orelse {
        return win32.Sleep(toMilliseconds(nanoseconds));
    };
    defer _ = win32.CloseHandle(timer);
    const due = -@as(i64, @intCast(nanoseconds / 100 + 1));
    if (win32.SetWaitableTimer(timer, &due, 0, 0, 0, 0) != 0) _ = win32.WaitForSingleObject(timer, win32.INFINITE);
}

pub fn random() u64 {
    var value = @as(u64, win32.GetCurrentProcessId()) << 40;
    // By then the system's generator may have been unloaded.
    if (!isLastThread()) _ = win32.SystemFunction036(&value, @sizeOf(u64));
    return value ^ now();
}

/// Keeps the library loaded. Deno closes a library when the Worker that opened it ends, but the hooks and the fault
/// guard must outlive that.
pub fn keepLoaded() void {
    const GET_MODULE_HANDLE_EX_FLAG_PIN, const GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS = .{ 1, 4 };
    var module: ?win32.HANDLE = null;
    _ = win32.GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_PIN | GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, &keepLoaded, &module);
}

/// A function that runs when a thread that has armed it ends, but not when the process does.
pub const ThreadHook = struct {
    index: u32,
    thread_ends: *const fn (*anyopaque) callconv(.c) void,

    pub fn init(thread_ends: *const fn (*anyopaque) callconv(.c) void) ThreadHook {
        keepLoaded();
        return .{ .index = win32.FlsAlloc(run), .thread_ends = thread_ends };
    }

    /// `self` must not move afterwards.
    pub fn arm(self: *ThreadHook) void {
        _ = win32.FlsSetValue(self.index, self);
    }

    fn run(value: ?*anyopaque) callconv(.c) void {
        const self: *ThreadHook = @ptrCast(@alignCast(value orelse return));
        if (!isLastThread()) self.thread_ends(self);
    }
};

pub fn startThread(entry: *const fn (?*anyopaque) callconv(.c) ?*anyopaque, argument: *anyopaque) Error!void {
    keepLoaded();
    const thread = win32.CreateThread(null, 0, entry, argument, 0, null) orelse {
        failure.note();
        return error.Io;
    };
    _ = win32.CloseHandle(thread);
}
