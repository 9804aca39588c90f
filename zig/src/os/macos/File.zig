//! A segment's file on macOS. It is a sparse file on the disk, because a POSIX shared memory object here has a name of
//! at most 31 bytes and can be neither locked nor listed.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const os = @import("../os.zig");
const apple = @import("../platform.zig").apple;
const check = @import("../posix/errno.zig").check;
const locks = @import("../posix/locks.zig");
const calls = @import("calls.zig");
const folder = @import("folder.zig");
const Tally = @import("../posix/Tally.zig");

const File = @This();

/// The process that makes a draft locks this otherwise unused byte, so that `folder.sweep` does not remove the draft.
const maker_byte = 1 << 40;

descriptor: i32,
/// The number in the name that the file was made under, or 0 if it was only opened.
draft: u64 = 0,

pub fn open(path: *const os.Path, mode: os.OpenMode) Error!File {
    try folder.requireMark();
    // NONBLOCK keeps a FIFO that someone put under the name from hanging the caller.
    const flags: std.c.O = .{ .ACCMODE = if (mode == .read_only) .RDONLY else .RDWR, .CLOEXEC = true, .NOFOLLOW = true, .NONBLOCK = true };
    return .{ .descriptor = @intCast(try check(calls.open(&path.bytes, flags, 0))) };
}

pub fn draftPath(draft: u64) os.Path {
    return .init(folder.draft_prefix, &std.fmt.hex(draft));
}

/// The file has a draft's name, which no segment can have. If this process is killed, the next one
/// that makes a segment removes it.
pub fn createUnnamed(mode: u32) Error!File {
    try folder.requireMark();
    folder.sweep();
    const draft = os.random() | 1;
    const flags: std.c.O = .{ .ACCMODE = .RDWR, .CLOEXEC = true, .CREAT = true, .EXCL = true };
    const opened = check(calls.open(&draftPath(draft).bytes, flags, 0o600)) catch |err| {
        return if (err == error.NotFound) error.Unsupported else err;
    };
    const file: File = .{ .descriptor = @intCast(opened), .draft = draft };
    errdefer file.close();
    if (!try file.tryLock(maker_byte, .shared)) return error.Io;
    // A new file has its directory's group here, and its maker's on Linux. The group matters only if the mode treats it
    // differently from other users.
    _ = check(calls.setGroup(file.descriptor, apple.groupId())) catch |err| if ((mode >> 3) & 7 != mode & 7) return err;
    // The mode is set separately from `open`, so that the umask does not apply.
    _ = try check(calls.fchmod(file.descriptor, mode));
    return file;
}

/// Returns false if the name is taken, or if a sweep removed the draft before it was locked. The caller then starts
/// again.
pub fn giveName(self: File, path: *const os.Path) Error!bool {
    _ = check(calls.rename(&draftPath(self.draft).bytes, &path.bytes, false)) catch |err| {
        return if (err == error.AlreadyExists or err == error.NotFound) false else err;
    };
    return true;
}

pub fn close(self: File) void {
    if (self.draft != 0) _ = calls.unlink(&draftPath(self.draft).bytes);
    _ = calls.close(self.descriptor);
}

fn stat(self: File) Error!apple.Stat {
    var found: apple.Stat = undefined;
    _ = try check(calls.result(apple.fstat(self.descriptor, &found)));
    return found;
}

fn sizeOf(found: apple.Stat) u64 {
    return @as(u64, @intCast(found.size)) -| Tally.tail_size;
}

/// Fails if the file has been cut short of `end`.
fn tally(self: File, end: u64) Error!Tally {
    const size = sizeOf(try self.stat());
    return if (end <= size) .{ .descriptor = self.descriptor, .start = size } else error.Corrupt;
}

pub fn status(self: File) Error!os.Status {
    const found = try self.stat();
    const size = sizeOf(found);
    const regular = std.c.S.ISREG(found.mode);
    return .{
        .size = size,
        .committed = if (regular) try Tally.count(.{ .descriptor = self.descriptor, .start = size }, 0, size) else 0,
        .owner = found.uid,
        .mode = found.mode & 0o777,
        .regular = regular,
        .named = found.nlink > 0,
    };
}

/// Whether the path still leads to this file.
pub fn hasName(self: File, path: *const os.Path) bool {
    const own = self.stat() catch return false;
    var named: apple.Stat = undefined;
    return apple.lstat(&path.bytes, &named) == 0 and own.ino == named.ino and own.dev == named.dev;
}

/// Sets the size. This works only on a new file.
pub fn resize(self: File, size: u64) Error!void {
    if (size > Tally.covered_max) return error.BadArgument;
    _ = try check(calls.ftruncate(self.descriptor, @intCast(size + Tally.tail_size)));
}

/// False if the file is too short.
pub fn read(self: File, offset: u64, bytes: []u8) Error!bool {
    return try check(calls.pread(self.descriptor, bytes.ptr, bytes.len, @intCast(offset))) == bytes.len;
}

pub fn write(self: File, offset: u64, bytes: []const u8) Error!void {
    if (try check(calls.pwrite(self.descriptor, bytes.ptr, bytes.len, @intCast(offset))) != bytes.len) return error.FilesystemFull;
}

/// Counts a range as in use, if the disk has room for it now. macOS has no call that sets space aside inside a file.
pub fn commit(self: File, offset: u64, length: u64) Error!void {
    if (length > self.roomLeft()) return error.FilesystemFull;
    try (try self.tally(offset + length)).add(offset, length);
}

/// Gives back a range of whole pages, which reads as zeros afterwards.
pub fn decommit(self: File, offset: u64, length: u64) void {
    const pages = self.tally(offset + length) catch return;
    if (apple.punchHole(self.descriptor, @intCast(offset), @intCast(length)) != 0) Tally.fill(self.descriptor, offset, length, 0) catch {};
    pages.remove(offset, length) catch {};
}

/// Whether anything from `start` up to `end` is committed. SEEK_DATA would miss pages that are not written out yet.
pub fn hasData(self: File, start: u64, end: u64) bool {
    const pages = self.tally(end) catch return false;
    return (pages.count(start, end) catch 0) != 0;
}

/// Free bytes in the file's filesystem.
pub fn roomLeft(self: File) u64 {
    return (apple.room(self.descriptor) orelse return std.math.maxInt(u64)).free;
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
