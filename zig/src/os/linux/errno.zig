//! From the results of system calls to the library's errors.

const std = @import("std");
const Error = @import("../../errors.zig").Error;

/// The cause of this thread's latest failed system call.
pub threadlocal var last: std.os.linux.E = .SUCCESS;

pub fn check(result: usize) Error!usize {
    const code = std.os.linux.errno(result);
    if (code == .SUCCESS) return result;
    last = code;
    return switch (code) {
        .NOENT => error.NotFound,
        .EXIST => error.AlreadyExists,
        .ACCES, .PERM, .ROFS => error.PermissionDenied,
        .LOOP => error.Symlink,
        .NOSPC, .DQUOT => error.FilesystemFull,
        .ISDIR, .NXIO => error.Corrupt,
        .OPNOTSUPP, .NOSYS => error.Unsupported,
        else => error.Io,
    };
}
