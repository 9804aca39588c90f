//! `os/macos/apple.zig` made of Linux's calls, so that the rest of the macOS back end can run there.

const std = @import("std");
const shmpool = @import("shmpool");
const real = shmpool.os.linux;
const errno = shmpool.os.posix_errno;

const linux = std.os.linux;

pub const directory = "/var/tmp";
pub const clock: std.c.clockid_t = .MONOTONIC;
pub const F_OFD_SETLK = linux.F.OFD_SETLK;
pub const F_OFD_GETLK = linux.F.OFD_GETLK;
pub const opendir = std.c.opendir;
pub const room = real.host.filesystemRoom;
pub const random = real.random;
/// Bun for Linux leaves through `quick_exit`.
pub const installExitHooks = real.host.installExitHooks;

/// Plays a filesystem that has no holes, preallocation or full sync.
pub var is_plain = false;
/// Plays a macOS from before 14.4, which cannot sleep on a word.
pub var is_old = false;
/// Plays a drive that fails to write the byte at this offset of any file. As on macOS, `msync` does not tell.
pub var bad_offset: ?i64 = null;
/// Plays a process of this group, so that a new file starts with another group than its maker's.
pub var group: ?u32 = null;

/// Plays a filesystem that ignores case.
pub fn foldCase(name: []u8) void {
    for (name) |*byte| byte.* = std.ascii.toLower(byte.*);
}

pub fn groupId() u32 {
    return group orelse linux.getegid();
}

fn asInC(result: usize) c_int {
    if (errno.of(result) == .SUCCESS) return 0;
    std.c._errno().* = @intFromEnum(errno.of(result));
    return -1;
}

fn unlessPlain(comptime call: anytype, arguments: anytype) c_int {
    return asInC(if (is_plain) errno.failure(.OPNOTSUPP) else @call(.auto, call, arguments));
}

pub const Stat = struct { dev: i32, ino: u64, mode: u16, nlink: u32, uid: u32, gid: u32, size: i64 };

fn stat(descriptor: i32, path: [*:0]const u8, flags: u32, found: *Stat) c_int {
    var all: linux.Statx = undefined;
    if (asInC(linux.statx(descriptor, path, flags, .BASIC_STATS, &all)) != 0) return -1;
    const device: i32 = @bitCast(all.dev_major << 20 | all.dev_minor);
    found.* = .{ .dev = device, .ino = all.ino, .mode = all.mode, .nlink = all.nlink, .uid = all.uid, .gid = all.gid, .size = @intCast(all.size) };
    return 0;
}

pub fn fstat(descriptor: i32, found: *Stat) c_int {
    return stat(descriptor, "", linux.AT.EMPTY_PATH, found);
}

pub fn lstat(path: [*:0]const u8, found: *Stat) c_int {
    return stat(linux.AT.FDCWD, path, linux.AT.SYMLINK_NOFOLLOW, found);
}

pub fn renameExclusive(from: [*:0]const u8, to: [*:0]const u8) c_int {
    return asInC(shmpool.os.linux_calls.rename(from, to, false));
}

pub fn punchHole(descriptor: i32, offset: i64, length: i64) c_int {
    return unlessPlain(linux.fallocate, .{ descriptor, linux.FALLOC.FL_KEEP_SIZE | linux.FALLOC.FL_PUNCH_HOLE, offset, length });
}

pub fn preallocate(descriptor: i32, length: i64) c_int {
    var found: Stat = undefined;
    if (fstat(descriptor, &found) != 0) return -1;
    return unlessPlain(linux.fallocate, .{ descriptor, linux.FALLOC.FL_KEEP_SIZE, found.size, length });
}

pub fn fullSync(descriptor: i32) c_int {
    return unlessPlain(linux.fsync, .{descriptor});
}

pub fn writeThrough(descriptor: i32, bytes: []const u8, offset: i64) isize {
    if (bad_offset) |bad| if (bad >= offset and bad - offset < bytes.len) return asInC(errno.failure(.IO));
    return std.c.pwrite(descriptor, bytes.ptr, bytes.len, offset);
}

pub fn wakeAll(word: *const u32) void {
    if (!is_old) real.wakeAll(word);
}

pub fn wait(word: *const u32, expected: u32, timeout_ns: u64) ?c_int {
    if (is_old) return null;
    real.wait(word, expected, timeout_ns);
    return 0;
}

pub fn bootId(buffer: *[64]u8) ?[]const u8 {
    const descriptor: i32 = @intCast(errno.check(linux.open("/proc/sys/kernel/random/boot_id", .{}, 0)) catch return null);
    defer _ = linux.close(descriptor);
    return buffer[0 .. errno.check(linux.read(descriptor, buffer, buffer.len)) catch return null];
}
