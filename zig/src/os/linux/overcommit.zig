//! Zeros that cost nothing until they are touched, under strict overcommit. There the kernel charges a private writable
//! mapping for its whole length, whatever its flags, but a file in memory only for the pages that it holds.

const std = @import("std");
const errno = @import("../posix/errno.zig");
const limits = @import("../limits.zig");

const linux = std.os.linux;

var policy: std.atomic.Value(enum(u8) { unknown, lenient, strict }) = .init(.unknown);

fn isStrict() bool {
    if (policy.load(.monotonic) == .unknown) policy.store(if (readMode() == '2') .strict else .lenient, .monotonic);
    return policy.load(.monotonic) == .strict;
}

fn readMode() u8 {
    var mode: [1]u8 = .{'0'};
    const opened = linux.openat(linux.AT.FDCWD, "/proc/sys/vm/overcommit_memory", .{ .CLOEXEC = true }, 0);
    if (errno.of(opened) != .SUCCESS) return mode[0];
    defer _ = linux.close(@intCast(opened));
    _ = linux.read(@intCast(opened), &mode, 1);
    return mode[0];
}

/// Maps a nameless file of zeros over a range. Returns false if overcommit is not strict, or if that fails. A signal
/// handler may call this.
pub fn mapUnchargedZeros(start: [*]u8, length: usize) bool {
    if (!isStrict() or (limits.softLimit(.FSIZE) orelse length) < length) return false;
    const opened = linux.memfd_create("shmpool-zeros", linux.MFD.CLOEXEC);
    if (errno.of(opened) != .SUCCESS) return false;
    const descriptor: i32 = @intCast(opened);
    defer _ = linux.close(descriptor);
    if (linux.ftruncate(descriptor, @intCast(length)) != 0) return false;
    const flags: linux.MAP = .{ .TYPE = .SHARED, .FIXED = true };
    if (errno.of(linux.mmap(start, length, .{ .READ = true, .WRITE = true }, flags, descriptor, 0)) != .SUCCESS) return false;
    // A core dump would read every hole of the file, and so commit it.
    _ = linux.madvise(start, length, linux.MADV.DONTDUMP);
    return true;
}
