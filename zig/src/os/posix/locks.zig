//! Locks on bytes of a file. They belong to the open file description, so the kernel drops them when
//! the process dies, two attachments of one process exclude each other, and no pid is involved.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const os = @import("../os.zig");
const calls = @import("../platform.zig").calls;
const errno = @import("errno.zig");

const F = std.c.F;

fn range(first: u64, count: u64, kind: i16) std.c.Flock {
    var lock = std.mem.zeroes(std.c.Flock);
    lock.type = kind;
    lock.whence = std.c.SEEK.SET;
    lock.start = @bitCast(first);
    lock.len = @bitCast(count);
    return lock;
}

/// False if someone else holds a lock that conflicts.
pub fn tryLock(descriptor: i32, byte: u64, kind: os.Lock) Error!bool {
    var lock = range(byte, 1, if (kind == .shared) F.RDLCK else F.WRLCK);
    const result = calls.setLock(descriptor, &lock);
    if (errno.of(result) == .AGAIN or errno.of(result) == .ACCES) return false;
    _ = try errno.check(result);
    return true;
}

pub fn unlock(descriptor: i32, byte: u64) void {
    var lock = range(byte, 1, F.UNLCK);
    _ = calls.setLock(descriptor, &lock);
}

/// Whether someone else has a shared lock on the byte. It is true if the system cannot tell.
pub fn isShared(descriptor: i32, byte: u64) bool {
    var lock = range(byte, 1, F.WRLCK);
    _ = errno.check(calls.findLock(descriptor, &lock)) catch return true;
    return lock.type == F.RDLCK;
}

/// Whether someone else locks any of `count` bytes. It is true if the system cannot tell, so that nobody is wrongly
/// taken for dead.
pub fn isLocked(descriptor: i32, first: u64, count: u64) bool {
    var lock = range(first, count, F.WRLCK);
    _ = errno.check(calls.findLock(descriptor, &lock)) catch return true;
    return lock.type != F.UNLCK;
}
