//! Translates the results of system calls to the library's errors.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;

/// The cause of this thread's latest failed system call.
pub threadlocal var last: std.c.E = .SUCCESS;

/// A result is a count, or an error's number negated, as Linux gives it.
pub fn of(result: usize) std.c.E {
    const signed: isize = @bitCast(result);
    return if (signed < 0 and signed > -4096) @enumFromInt(-signed) else .SUCCESS;
}

/// The result that stands for an error.
pub fn failure(code: std.c.E) usize {
    return 0 -% @as(usize, @intFromEnum(code));
}

/// For a system that lacks something. The code tells the host what, so that its message can say so.
pub fn refuse(code: std.c.E) error{Unsupported} {
    last = code;
    return error.Unsupported;
}

pub fn check(result: usize) Error!usize {
    const code = of(result);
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
