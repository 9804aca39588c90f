//! The system calls that `../posix` is written in, on macOS. `errno.of` reads their results.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const apple = @import("../platform.zig").apple;
const Status = @import("../posix/disk.zig").Status;
const errno = @import("../posix/errno.zig");

const c = std.c;

/// Converts what a C function returned to a result in Linux's form.
pub fn result(returned: isize) usize {
    return if (returned == -1) errno.failure(c.errno(returned)) else @bitCast(returned);
}

pub fn open(path: [*:0]const u8, flags: c.O, mode: c_uint) usize {
    return result(c.open(path, flags, mode));
}

pub fn close(descriptor: i32) usize {
    return result(c.close(descriptor));
}

/// A longer read or write would be refused, not shortened.
const transfer_max = 1 << 30;

pub fn pread(descriptor: i32, bytes: [*]u8, length: usize, offset: i64) usize {
    return result(c.pread(descriptor, bytes, @min(length, transfer_max), offset));
}

pub fn pwrite(descriptor: i32, bytes: [*]const u8, length: usize, offset: i64) usize {
    return result(c.pwrite(descriptor, bytes, @min(length, transfer_max), offset));
}

/// A `pwrite` that waits for the drive. The kernel drops a buffer that it fails to write later, and no sync reports it.
pub fn writeThrough(descriptor: i32, bytes: [*]const u8, length: usize, offset: i64) usize {
    return result(apple.writeThrough(descriptor, bytes[0..@min(length, transfer_max)], offset));
}

pub fn ftruncate(descriptor: i32, length: i64) usize {
    return result(c.ftruncate(descriptor, length));
}

pub fn fchmod(descriptor: i32, mode: u32) usize {
    return result(c.fchmod(descriptor, @intCast(mode & 0o7777)));
}

pub fn setGroup(descriptor: i32, group: c.gid_t) usize {
    const same_owner = std.math.maxInt(c.uid_t);
    return result(c.fchown(descriptor, same_owner, group));
}

pub fn unlink(path: [*:0]const u8) usize {
    return result(c.unlink(path));
}

pub fn readlink(path: [*:0]const u8, buffer: [*]u8, capacity: usize) usize {
    return result(c.readlink(path, buffer, capacity));
}

pub fn mmap(start: ?[*]u8, length: usize, protection: c.PROT, flags: c.MAP, descriptor: i32, offset: i64) usize {
    return result(@bitCast(@intFromPtr(c.mmap(@ptrCast(@alignCast(start)), length, protection, flags, descriptor, offset))));
}

pub fn munmap(start: [*]const u8, length: usize) usize {
    return result(c.munmap(@ptrCast(@alignCast(start)), length));
}

pub fn madvise(start: [*]u8, length: usize, advice: u32) usize {
    return result(c.madvise(@ptrCast(@alignCast(start)), length, advice));
}

/// macOS has no such advice, and writes no core dumps unless it is asked to.
pub fn keepOutOfDumps(_: [*]u8, _: usize) void {}

pub fn populate(_: [*]u8, _: usize) bool {
    return false;
}

pub fn setLock(descriptor: i32, lock: *c.Flock) usize {
    return result(c.fcntl(descriptor, apple.F_OFD_SETLK, lock));
}

pub fn findLock(descriptor: i32, lock: *c.Flock) usize {
    return result(c.fcntl(descriptor, apple.F_OFD_GETLK, lock));
}

fn isRefusal(outcome: usize) bool {
    return switch (errno.of(outcome)) {
        .OPNOTSUPP, .INVAL, .NOTTY => true,
        else => false,
    };
}

/// Syncs fully. It falls back to `fsync` only on a filesystem that has no full sync, and reports any other failure.
fn flush(descriptor: i32) usize {
    const outcome = result(apple.fullSync(descriptor));
    return if (isRefusal(outcome)) result(c.fsync(descriptor)) else outcome;
}

pub const syncFolder = flush;

/// Writes a range over itself and waits for the drive, because `msync` returns 0 even when its writes fail. Nobody else
/// may be writing to the range.
pub fn writeAgain(descriptor: i32, offset: u64, length: u64) usize {
    const piece = std.heap.c_allocator.alloc(u8, @min(length, 1 << 20)) catch return errno.failure(.NOMEM);
    defer std.heap.c_allocator.free(piece);
    var done: u64 = 0;
    while (done < length) {
        const at: i64 = @intCast(offset + done);
        const count = pread(descriptor, piece.ptr, @min(piece.len, length - done), at);
        if (errno.of(count) != .SUCCESS) return count;
        // The file has been cut short, so the range cannot reach the disk.
        if (count == 0) return errno.failure(.IO);
        const written = writeThrough(descriptor, piece.ptr, count, at);
        if (errno.of(written) != .SUCCESS) return written;
        if (written == 0) return errno.failure(.NOSPC);
        done += written;
    }
    return 0;
}

pub fn syncMapped(descriptor: i32, start: [*]u8, length: usize) usize {
    const outcome = result(c.msync(@ptrCast(@alignCast(start)), length, c.MSF.SYNC));
    return if (outcome == 0) flush(descriptor) else outcome;
}

/// Only `msync` is promised to find what was written through a mapping, so this maps the file in order to call it.
pub fn syncData(descriptor: i32) usize {
    var status: Status = undefined;
    const identified = identify(descriptor, &status);
    if (identified != 0) return identified;
    if (status.size == 0) return flush(descriptor);
    var mapped = mmap(null, status.size, .{ .READ = true, .WRITE = true }, .{ .TYPE = .SHARED }, descriptor, 0);
    if (errno.of(mapped) == .ACCES) mapped = mmap(null, status.size, .{ .READ = true }, .{ .TYPE = .SHARED }, descriptor, 0);
    if (errno.of(mapped) != .SUCCESS) return mapped;
    defer _ = munmap(@ptrFromInt(mapped), status.size);
    return syncMapped(descriptor, @ptrFromInt(mapped), status.size);
}

/// Adds bytes to a file of this size, and sets their space aside if the filesystem can.
pub fn extend(descriptor: i32, size: i64, added: i64) usize {
    const outcome = result(apple.preallocate(descriptor, added));
    return if (outcome == 0 or isRefusal(outcome)) ftruncate(descriptor, size + added) else outcome;
}

pub fn identify(descriptor: i32, status: *Status) usize {
    var found: apple.Stat = undefined;
    const outcome = result(apple.fstat(descriptor, &found));
    if (outcome == 0) status.* = .{
        .size = @intCast(found.size),
        .device = @as(u32, @bitCast(found.dev)),
        .inode = found.ino,
        .mode = found.mode & 0o777,
        .regular = c.S.ISREG(found.mode),
        .named = found.nlink != 0,
    };
    return outcome;
}

/// Every file starts with a name here, so callers make up a temporary one.
pub fn openUnnamed(_: [*:0]const u8) usize {
    return errno.failure(.OPNOTSUPP);
}

pub fn link(_: i32, _: [*:0]const u8) Error!void {
    return error.Unsupported;
}

pub fn rename(from: [*:0]const u8, to: [*:0]const u8, replace: bool) usize {
    return result(if (replace) c.rename(from, to) else apple.renameExclusive(from, to));
}
