//! A segment's file on Linux, in the tmpfs at /dev/shm.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const os = @import("../os.zig");
const errno = @import("../posix/errno.zig");
const locks = @import("../posix/locks.zig");
const calls = @import("calls.zig");

const File = @This();
const check = errno.check;
const linux = std.os.linux;

/// tmpfs undoes a whole `fallocate` that a signal interrupts, so large ones go in pieces.
const commit_piece = 4 << 20;

descriptor: i32,

pub fn open(path: *const os.Path, mode: os.OpenMode) Error!File {
    // NONBLOCK keeps a FIFO that someone put under the name from hanging the caller.
    const flags: linux.O = .{ .ACCMODE = if (mode == .read_only) .RDONLY else .RDWR, .CLOEXEC = true, .NOFOLLOW = true, .NONBLOCK = true };
    return .{ .descriptor = @intCast(try check(linux.open(&path.bytes, flags, 0))) };
}

pub fn createUnnamed(mode: u32) Error!File {
    const result = check(calls.openUnnamed(os.Path.directory)) catch |err| {
        return if (err == error.NotFound or err == error.Corrupt) error.Unsupported else err;
    };
    const file: File = .{ .descriptor = @intCast(result) };
    errdefer file.close();
    // The mode is set separately from `open`, so that the umask does not apply.
    _ = try check(linux.fchmod(file.descriptor, mode));
    return file;
}

/// False if the name is taken.
pub fn giveName(self: File, path: *const os.Path) Error!bool {
    calls.link(self.descriptor, &path.bytes) catch |err| return if (err == error.AlreadyExists) false else err;
    return true;
}

pub fn close(self: File) void {
    _ = linux.close(self.descriptor);
}

fn statx(descriptor: i32, path: [*:0]const u8, flags: u32) Error!linux.Statx {
    var result: linux.Statx = undefined;
    _ = try check(linux.statx(descriptor, path, flags, .BASIC_STATS, &result));
    return result;
}

pub fn status(self: File) Error!os.Status {
    const found = try statx(self.descriptor, "", linux.AT.EMPTY_PATH);
    return .{
        .size = found.size,
        .committed = found.blocks * 512,
        .owner = found.uid,
        .mode = found.mode & 0o777,
        .regular = linux.S.ISREG(found.mode),
        .named = found.nlink > 0,
    };
}

/// Whether the path still leads to this file.
pub fn hasName(self: File, path: *const os.Path) bool {
    const own = statx(self.descriptor, "", linux.AT.EMPTY_PATH) catch return false;
    const named = statx(linux.AT.FDCWD, &path.bytes, linux.AT.SYMLINK_NOFOLLOW) catch return false;
    return own.ino == named.ino and own.dev_major == named.dev_major and own.dev_minor == named.dev_minor;
}

pub fn resize(self: File, size: u64) Error!void {
    _ = try check(linux.ftruncate(self.descriptor, @intCast(size)));
}

/// False if the file is too short.
pub fn read(self: File, offset: u64, bytes: []u8) Error!bool {
    return try check(linux.pread(self.descriptor, bytes.ptr, bytes.len, @intCast(offset))) == bytes.len;
}

pub fn write(self: File, offset: u64, bytes: []const u8) Error!void {
    if (try check(linux.pwrite(self.descriptor, bytes.ptr, bytes.len, @intCast(offset))) != bytes.len) return error.FilesystemFull;
}

/// Backs a range with memory. What is already there stays as it is.
pub fn commit(self: File, offset: u64, length: u64) Error!void {
    var done: u64 = 0;
    while (done < length) {
        const piece = @min(length - done, commit_piece);
        const result = linux.fallocate(self.descriptor, linux.FALLOC.FL_KEEP_SIZE, @intCast(offset + done), piece);
        if (linux.errno(result) == .INTR) continue;
        if (linux.errno(result) == .NOMEM) return error.FilesystemFull;
        _ = try check(result);
        done += piece;
    }
}

pub fn decommit(self: File, offset: u64, length: u64) void {
    const mode = linux.FALLOC.FL_KEEP_SIZE | linux.FALLOC.FL_PUNCH_HOLE;
    _ = linux.fallocate(self.descriptor, mode, @intCast(offset), @intCast(length));
}

/// Whether anything from `start` up to `end` has been touched.
pub fn hasData(self: File, start: u64, end: u64) bool {
    const seek_data = 3;
    return (check(linux.lseek(self.descriptor, @intCast(start), seek_data)) catch return false) < end;
}

/// Free bytes in the file's filesystem.
pub fn roomLeft(self: File) u64 {
    return (os.host.filesystemRoom(self.descriptor) orelse return std.math.maxInt(u64)).free;
}

pub fn tryLock(self: File, byte: u64, kind: os.Lock) Error!bool {
    return locks.tryLock(self.descriptor, byte, kind);
}

pub fn unlock(self: File, byte: u64) void {
    locks.unlock(self.descriptor, byte);
}

pub fn isShared(self: File, byte: u64) bool {
    return locks.isShared(self.descriptor, byte);
}

pub fn isLocked(self: File, byte: u64) bool {
    return locks.isLocked(self.descriptor, byte, 1);
}
