//! The system calls with which a worker process follows the process that started it. Windows has neither signals nor
//! process groups, so the worker's JavaScript asks whether the pool has ended, and a job holds what the worker starts.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const failure = @import("failure.zig");
const win32 = @import("win32.zig");

const STD_INPUT_HANDLE = -10;
const look_interval_ms = 25;

/// The process between the pool and this one, if the pool's command is a wrapper.
var wrapper: ?win32.HANDLE = null;

/// Returns a handle of standard input, which programs that this one starts do not inherit.
pub fn takeInput() Error!i32 {
    const DUPLICATE_SAME_ACCESS, const HANDLE_FLAG_INHERIT = .{ 2, 1 };
    const own = win32.GetCurrentProcess();
    const input = win32.GetStdHandle(STD_INPUT_HANDLE) orelse return error.Io;
    var taken: win32.HANDLE = undefined;
    failure.check(win32.DuplicateHandle(own, input, own, &taken, 0, 0, DUPLICATE_SAME_ACCESS)) catch return error.Io;
    _ = win32.SetHandleInformation(input, HANDLE_FLAG_INHERIT, 0);
    // The runtime keeps its own copy of the handle. A read from that now fails at once, and does not wait for ever.
    const PIPE_NOWAIT: u32 = 1;
    _ = win32.SetNamedPipeHandleState(taken, &PIPE_NOWAIT, null, null);
    const empty = win32.CreateFileW(std.unicode.utf8ToUtf16LeStringLiteral("NUL"), win32.GENERIC_READ, win32.share_all, null, win32.OPEN_EXISTING, 0, null);
    if (empty != win32.INVALID_HANDLE_VALUE) _ = win32.SetStdHandle(STD_INPUT_HANDLE, empty);
    // A worker shares the pool's console, so that its output shows. Ctrl+C there is the pool's business.
    _ = win32.SetConsoleCtrlHandler(ignoreKeys, 1);
    findWrapper(taken);
    enterJob();
    return @intCast(@intFromPtr(taken));
}

fn ignoreKeys(event: u32) callconv(.c) win32.BOOL {
    const CTRL_BREAK_EVENT = 1;
    return @intFromBool(event <= CTRL_BREAK_EVENT);
}

fn findWrapper(pipe: win32.HANDLE) void {
    var pool: u32 = 0;
    var basics: extern struct { others: [5]usize, parent: usize } = undefined;
    if (win32.GetNamedPipeServerProcessId(pipe, &pool) == 0) return;
    if (win32.NtQueryInformationProcess(win32.GetCurrentProcess(), 0, &basics, @sizeOf(@TypeOf(basics)), null) < 0) return;
    if (basics.parent != pool) wrapper = win32.OpenProcess(win32.SYNCHRONIZE, 0, @truncate(basics.parent));
}

/// Only this process has a handle of the job, so its end is also that of the processes that it has started.
fn enterJob() void {
    const JobObjectExtendedLimitInformation, const JOB_OBJECT_LIMIT_BREAKAWAY_OK, const JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE = .{ 9, 0x800, 0x2000 };
    const limits: extern struct { times: [2]u64 = @splat(0), flags: u32, others: [15]u64 = @splat(0) } = .{
        .flags = JOB_OBJECT_LIMIT_BREAKAWAY_OK | JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE,
    };
    const job = win32.CreateJobObjectW(null, null) orelse return;
    if (win32.SetInformationJobObject(job, JobObjectExtendedLimitInformation, &limits, @sizeOf(@TypeOf(limits))) != 0) {
        _ = win32.AssignProcessToJobObject(job, win32.GetCurrentProcess());
    }
}

/// Returns once the other end is closed. It does not block in a read, because the runtime's own calls on standard input
/// would queue up behind that.
pub fn awaitEnd(descriptor: i32) void {
    const pipe: win32.HANDLE = @ptrFromInt(@as(usize, @intCast(descriptor)));
    var unread: u32 = 0;
    while (win32.PeekNamedPipe(pipe, null, 0, null, &unread, null) != 0) win32.Sleep(look_interval_ms);
}

/// Whether a wrapper started this process and has ended.
pub fn isLeaderGone() bool {
    return win32.WaitForSingleObject(wrapper orelse return false, 0) == win32.WAIT_OBJECT_0;
}

/// Returns if this process is still there after the given milliseconds.
pub fn askToEnd(grace_ms: u32) void {
    win32.Sleep(grace_ms);
}

pub fn killSelf() void {
    _ = win32.TerminateProcess(win32.GetCurrentProcess(), 1);
}
