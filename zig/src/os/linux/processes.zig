//! What /proc tells of other processes.

const std = @import("std");
const calls = @import("calls.zig");
const File = @import("File.zig");

const linux = std.os.linux;

fn statusOf(folder: i32, path: [*:0]const u8) ?linux.Statx {
    var found: linux.Statx = undefined;
    return if (linux.statx(folder, path, linux.AT.EMPTY_PATH, .{ .INO = true }, &found) == 0) found else null;
}

/// A number that identifies this process's pid namespace, or 0 if it is unknown.
pub fn namespace() u32 {
    return @truncate((statusOf(linux.AT.FDCWD, "/proc/self/ns/pid") orelse return 0).ino);
}

fn open(pid: u32, comptime name: []const u8) ?i32 {
    var path: [32]u8 = undefined;
    const result = calls.open(std.fmt.bufPrintZ(&path, "/proc/{d}/" ++ name, .{pid}) catch return null, .{ .CLOEXEC = true }, 0);
    return if (linux.errno(result) == .SUCCESS) @intCast(result) else null;
}

fn read(descriptor: i32, buffer: []u8) usize {
    const result = linux.read(descriptor, buffer.ptr, buffer.len);
    return if (linux.errno(result) == .SUCCESS) result else 0;
}

/// Whether a process has the file mapped. Only its own user and root can find that out.
fn hasMapped(pid: u32, file: File) bool {
    const status = statusOf(file.descriptor, "") orelse return false;
    var room: [64]u8 = undefined;
    const wanted = std.fmt.bufPrint(&room, " {x:0>2}:{x:0>2} {d} ", .{ status.dev_major, status.dev_minor, status.ino }) catch return false;
    const maps = open(pid, "maps") orelse return false;
    defer _ = calls.close(maps);
    var buffer: [8192]u8 = undefined;
    var kept: usize = 0;
    while (true) {
        const end = kept + read(maps, buffer[kept..]);
        if (end == kept) return false;
        if (std.mem.indexOf(u8, buffer[0..end], wanted) != null) return true;
        kept = @min(end, wanted.len);
        @memmove(buffer[0..kept], buffer[end - kept .. end]);
    }
}

/// Whether /proc shows this process's pid namespace. A process can be in one and see the /proc of another.
fn isProcOwn() bool {
    var buffer: [16]u8 = undefined;
    const length = calls.readlink("/proc/self", &buffer, buffer.len);
    return linux.errno(length) == .SUCCESS and (std.fmt.parseInt(i32, buffer[0..length], 10) catch 0) == linux.getpid();
}

/// The arguments of a living process that has the file mapped, each followed by a zero, as far as they fit. `pid`
/// belongs to the namespace `within`, which is 0 if unknown. Returns null if that pid may mean another process here.
pub fn command(pid: u32, within: u32, file: File, buffer: []u8) ?[]const u8 {
    if (!(if (within == 0) hasMapped(pid, file) else within == namespace() and isProcOwn())) return null;
    const descriptor = open(pid, "cmdline") orelse return null;
    defer _ = calls.close(descriptor);
    const length = read(descriptor, buffer);
    return if (length == 0) null else buffer[0..length];
}
