//! What the exported library needs of the process it is loaded into.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const Path = @import("../Path.zig");
const directory = @import("directory.zig");
const failure = @import("failure.zig");
const process = @import("process.zig");
const WidePath = @import("WidePath.zig");
const win32 = @import("win32.zig");

pub const attachment_count_max = 4096;
pub const Mutex = process.Mutex;
pub const Signal = @import("Signal.zig");
pub const ThreadHook = process.ThreadHook;
pub const lastErrorName = failure.lastName;
pub const startThread = process.startThread;

pub fn cpuCount() u32 {
    const ALL_PROCESSOR_GROUPS = 0xffff;
    return @max(1, win32.GetActiveProcessorCount(ALL_PROCESSOR_GROUPS));
}

pub fn threadId() usize {
    return win32.GetCurrentThreadId();
}

/// A number that no other living thread has, and that is never 0: the address of the thread's environment block.
pub inline fn threadMark() usize {
    return asm ("movq %%gs:0x30, %[mark]"
        : [mark] "=r" (-> usize),
    );
}

pub const Task = u0;

pub fn currentTask() Task {
    return 0;
}

/// As on Linux, but by a guess at the time: two of the scheduler's turns.
pub fn awaitProgress(_: Task) void {
    if (!process.isLastThread()) win32.Sleep(64);
}

pub fn yield() void {
    _ = win32.SwitchToThread();
}

var thread_hook: ThreadHook = undefined;
var exit_hook: ?*const fn () callconv(.c) void = null;

/// The library's entry point. `atexit` would not do, because Zig starts a DLL without the C runtime's own entry point.
pub fn DllMain(_: std.os.windows.HINSTANCE, reason: u32, _: *anyopaque) callconv(.winapi) std.os.windows.BOOL {
    const DLL_PROCESS_DETACH = 0;
    if (reason == DLL_PROCESS_DETACH) if (exit_hook) |hook| hook();
    return .TRUE;
}

/// Call once. `process_ends` runs when the library is unloaded, which is in `ExitProcess`.
pub fn installExitHooks(process_ends: *const fn () callconv(.c) void, thread_ends: *const fn (*anyopaque) callconv(.c) void) void {
    thread_hook = .init(thread_ends);
    exit_hook = process_ends;
}

/// Asks for the thread hook to run when the calling thread ends.
pub fn watchThisThread() void {
    thread_hook.arm();
}

pub const Room = struct { free: u64, total: u64 };

/// The space that this user has in a folder's filesystem.
pub fn roomOf(folder: []const u8) ?Room {
    var room: Room = undefined;
    const wide = WidePath.of(folder) catch return null;
    return if (win32.GetDiskFreeSpaceExW(&wide.units, &room.free, &room.total, null) != 0) room else null;
}

/// The space of the segments' directory.
pub fn filesystemRoom(_: @TypeOf(null)) ?Room {
    return roomOf(WidePath.folderOf(std.mem.sliceTo(&Path.init("", "").bytes, 0)));
}

/// Calls `visit(context, path)` for each segment's file of this boot that starts with `prefix`.
pub fn listFiles(prefix: []const u8, context: anytype, comptime visit: anytype) Error!void {
    var walk: directory.Walk = try .init();
    defer walk.deinit();
    while (walk.next()) |entry| {
        if (entry.is_segment and std.mem.startsWith(u8, entry.name, prefix)) visit(context, &Path.init("", entry.name));
    }
}

/// The words of this process's command line, with zeros between them. An argument with a space in it counts as several.
/// Null if they do not fit.
pub fn commandLine(buffer: []u8) ?[]const u8 {
    const line = WidePath.narrow(buffer, std.mem.span(win32.GetCommandLineW())) catch return null;
    for (line) |*byte| if (byte.* == ' ' or byte.* == '\t' or byte.* == '"') {
        byte.* = 0;
    };
    return line;
}
