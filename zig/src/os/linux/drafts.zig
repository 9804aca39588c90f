//! New files on a filesystem without `O_TMPFILE`. Each has a draft's name, which no segment can have, until it is whole.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const os = @import("../os.zig");
const errno = @import("../posix/errno.zig");
const locks = @import("../posix/locks.zig");
const File = @import("File.zig");
const host = @import("host.zig");

const check = errno.check;
const linux = std.os.linux;

const prefix = "shmpool~";
/// A draft's maker locks this otherwise unused byte, so that nobody takes the draft for abandoned.
const maker_byte = 1 << 40;

fn pathOf(draft: u32) os.Path {
    return .init(prefix, &std.fmt.hex(draft));
}

/// Also removes this user's drafts whose makers were killed.
pub fn create() Error!File {
    host.listFiles(prefix, {}, removeIfAbandoned) catch {};
    const draft = @as(u32, @truncate(os.random())) | 1;
    const flags: linux.O = .{ .ACCMODE = .RDWR, .CLOEXEC = true, .CREAT = true, .EXCL = true };
    const file: File = .{ .descriptor = @intCast(try check(linux.open(&pathOf(draft).bytes, flags, 0o600))), .draft = draft };
    errdefer file.close();
    if (!try file.tryLock(maker_byte, .shared)) return error.Io;
    return file;
}

fn removeIfAbandoned(_: void, path: *const os.Path) void {
    const file = File.open(path, .read_only) catch return;
    defer file.close();
    const status = file.status() catch return;
    if (status.regular and status.owner == os.userId() and !file.isLocked(maker_byte)) _ = linux.unlink(&path.bytes);
}

/// Returns false if the name is taken, or if a peer removed the draft before it was locked. The caller then starts
/// again.
pub fn giveName(file: File, path: *const os.Path) Error!bool {
    const result = linux.renameat2(linux.AT.FDCWD, &pathOf(file.draft).bytes, linux.AT.FDCWD, &path.bytes, .{ .NOREPLACE = true });
    _ = check(result) catch |err| {
        if (err == error.AlreadyExists or err == error.NotFound) return false;
        return if (errno.last == .INVAL) errno.refuse(.OPNOTSUPP) else err;
    };
    locks.unlock(file.descriptor, maker_byte);
    return true;
}

/// Removes a draft that has not been given its name.
pub fn discard(file: File) void {
    _ = linux.unlink(&pathOf(file.draft).bytes);
}
