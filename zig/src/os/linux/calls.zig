//! The system calls that `../posix` is written in, on Linux. `errno.of` reads their results.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const Status = @import("../posix/disk.zig").Status;
const check = @import("../posix/errno.zig").check;

const linux = std.os.linux;

pub const open = linux.open;
pub const close = linux.close;
pub const pread = linux.pread;
pub const pwrite = linux.pwrite;
pub const ftruncate = linux.ftruncate;
pub const fchmod = linux.fchmod;
pub const unlink = linux.unlink;
pub const readlink = linux.readlink;
pub const mmap = linux.mmap;
pub const munmap = linux.munmap;
pub const madvise = linux.madvise;
pub const syncData = linux.fdatasync;
pub const syncFolder = linux.fsync;
pub const mapUnchargedZeros = @import("overcommit.zig").mapUnchargedZeros;

pub fn syncMapped(_: i32, start: [*]u8, length: usize) usize {
    return linux.msync(start, length, linux.MSF.SYNC);
}

/// How many bytes an ordinary user can still take on the file's filesystem, or 0 if it does not say.
pub fn freeSpace(descriptor: i32) u64 {
    var found: @import("directory.zig").Statfs = undefined;
    return if (linux.syscall2(.fstatfs, @intCast(descriptor), @intFromPtr(&found)) == 0) found.available *| found.block_size else 0;
}

pub fn keepOutOfDumps(start: [*]u8, length: usize) void {
    _ = linux.madvise(start, length, linux.MADV.DONTDUMP);
}

/// Whether mapped memory can now be written without a fault. Always false before Linux 5.14.
pub fn populate(start: [*]u8, length: usize) bool {
    const populate_write = 23;
    return linux.madvise(start, length, populate_write) == 0 and !isAdviceIgnored();
}

var advice: std.atomic.Value(enum(u8) { unknown, followed, ignored }) = .init(.unknown);

/// qemu's user mode reports success for advice that it ignores, after which the fault guard would retry one access for
/// ever. Linux refuses advice that does not exist. A signal handler may call this.
fn isAdviceIgnored() bool {
    if (advice.load(.monotonic) == .unknown) {
        const no_such_advice = std.math.maxInt(i32);
        advice.store(if (linux.syscall3(.madvise, 0, 0, no_such_advice) == 0) .ignored else .followed, .monotonic);
    }
    return advice.load(.monotonic) == .ignored;
}

pub fn setLock(descriptor: i32, lock: *std.c.Flock) usize {
    return linux.fcntl(descriptor, linux.F.OFD_SETLK, @intFromPtr(lock));
}

pub fn findLock(descriptor: i32, lock: *std.c.Flock) usize {
    return linux.fcntl(descriptor, linux.F.OFD_GETLK, @intFromPtr(lock));
}

/// Adds bytes to a file of this size, and sets their space aside.
pub fn extend(descriptor: i32, size: i64, added: i64) usize {
    return linux.fallocate(descriptor, 0, size, added);
}

/// Sets the space of a range aside, and leaves the file's size as it is.
pub fn setAside(descriptor: i32, offset: i64, length: i64) usize {
    return linux.fallocate(descriptor, linux.FALLOC.FL_KEEP_SIZE, offset, length);
}

pub fn identify(descriptor: i32, status: *Status) usize {
    var found: linux.Statx = undefined;
    // Times are left out, because asking for them would make the next write update the inode's timestamps.
    const wanted: linux.STATX = .{ .TYPE = true, .MODE = true, .INO = true, .SIZE = true, .NLINK = true };
    const result = linux.statx(descriptor, "", linux.AT.EMPTY_PATH, wanted, &found);
    if (result == 0) status.* = .{
        .size = found.size,
        .device = @as(u64, found.dev_major) << 32 | found.dev_minor,
        .inode = found.ino,
        .mode = found.mode & 0o777,
        .regular = linux.S.ISREG(found.mode),
        .named = found.nlink != 0,
    };
    return result;
}

pub fn openUnnamed(folder: [*:0]const u8) usize {
    return linux.open(folder, .{ .ACCMODE = .RDWR, .CLOEXEC = true, .TMPFILE = true, .DIRECTORY = true }, 0o600);
}

/// Names a file from `openUnnamed`.
pub fn link(descriptor: i32, path: [*:0]const u8) Error!void {
    var buffer: [32]u8 = undefined;
    const source = std.fmt.bufPrintZ(&buffer, "/proc/self/fd/{d}", .{descriptor}) catch unreachable;
    var result = linux.linkat(linux.AT.FDCWD, source, linux.AT.FDCWD, path, linux.AT.SYMLINK_FOLLOW);
    // Without /proc, recent kernels and privileged callers can link the descriptor itself.
    if (linux.errno(result) == .NOENT) result = linux.linkat(descriptor, "", linux.AT.FDCWD, path, linux.AT.EMPTY_PATH);
    _ = check(result) catch |err| return if (err == error.NotFound) error.Unsupported else err;
}

pub fn rename(from: [*:0]const u8, to: [*:0]const u8, replace: bool) usize {
    return linux.renameat2(linux.AT.FDCWD, from, linux.AT.FDCWD, to, .{ .NOREPLACE = !replace });
}
