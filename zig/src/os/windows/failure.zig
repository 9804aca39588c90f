//! Translates Windows' error codes to the library's errors. Code that serves both segments and stores fails with
//! `Failed` and leaves the code in `last`.

const std = @import("std");
const SegmentError = @import("../../base/errors.zig").Error;
const StoreError = @import("../../store/errors.zig").Error;
const win32 = @import("win32.zig");

pub const Error = error{Failed};

/// Microsoft's names, without `ERROR_`.
pub const Code = enum(u32) {
    SUCCESS = 0,
    INVALID_FUNCTION = 1,
    FILE_NOT_FOUND = 2,
    PATH_NOT_FOUND = 3,
    ACCESS_DENIED = 5,
    NOT_ENOUGH_MEMORY = 8,
    OUTOFMEMORY = 14,
    INVALID_DRIVE = 15,
    WRITE_PROTECT = 19,
    NOT_READY = 21,
    SHARING_VIOLATION = 32,
    LOCK_VIOLATION = 33,
    HANDLE_EOF = 38,
    HANDLE_DISK_FULL = 39,
    NOT_SUPPORTED = 50,
    FILE_EXISTS = 80,
    INVALID_PARAMETER = 87,
    DISK_FULL = 112,
    INVALID_NAME = 123,
    BAD_PATHNAME = 161,
    ALREADY_EXISTS = 183,
    FILENAME_EXCED_RANGE = 206,
    FILE_TOO_LARGE = 223,
    DIRECTORY = 267,
    DELETE_PENDING = 303,
    DIRECTORY_NOT_SUPPORTED = 336,
    IO_PENDING = 997,
    IO_DEVICE = 1117,
    USER_MAPPED_FILE = 1224,
    DISK_QUOTA_EXCEEDED = 1295,
    NO_SYSTEM_RESOURCES = 1450,
    COMMITMENT_LIMIT = 1455,
    _,
};

/// The cause of this thread's latest failed system call.
pub threadlocal var last: Code = .SUCCESS;
threadlocal var name_buffer: [32]u8 = undefined;

pub fn lastName() []const u8 {
    if (std.enums.tagName(Code, last)) |name| return std.fmt.bufPrint(&name_buffer, "ERROR_{s}", .{name}) catch name;
    return std.fmt.bufPrint(&name_buffer, "error {d}", .{@intFromEnum(last)}) catch unreachable;
}

pub fn because(code: Code) Error {
    last = code;
    return error.Failed;
}

/// Sets `last`. Call it straight after the call that failed.
pub fn note() void {
    last = @enumFromInt(win32.GetLastError());
}

pub fn fromSystem() Error {
    note();
    return error.Failed;
}

pub fn check(result: win32.BOOL) Error!void {
    if (result == 0) return fromSystem();
}

pub fn checkHandle(handle: win32.HANDLE) Error!win32.HANDLE {
    return if (handle == win32.INVALID_HANDLE_VALUE) fromSystem() else handle;
}

pub fn forSegment() SegmentError {
    return switch (forStore()) {
        error.NotFound, error.AlreadyExists, error.PermissionDenied, error.Unsupported => |same| same,
        error.DiskFull => error.FilesystemFull,
        error.NotAFile => error.Corrupt,
        else => error.Io,
    };
}

pub fn forStore() StoreError {
    return switch (last) {
        .FILE_NOT_FOUND, .PATH_NOT_FOUND, .INVALID_DRIVE, .NOT_READY, .DIRECTORY, .DELETE_PENDING, .INVALID_NAME, .BAD_PATHNAME => error.NotFound,
        .FILE_EXISTS, .ALREADY_EXISTS => error.AlreadyExists,
        .ACCESS_DENIED, .WRITE_PROTECT => error.PermissionDenied,
        .DISK_FULL, .HANDLE_DISK_FULL, .DISK_QUOTA_EXCEEDED, .FILE_TOO_LARGE => error.DiskFull,
        .DIRECTORY_NOT_SUPPORTED => error.NotAFile,
        .NOT_ENOUGH_MEMORY, .OUTOFMEMORY, .NO_SYSTEM_RESOURCES, .COMMITMENT_LIMIT => error.OutOfMemory,
        .FILENAME_EXCED_RANGE => error.PathTooLong,
        .NOT_SUPPORTED, .INVALID_FUNCTION => error.Unsupported,
        else => error.Io,
    };
}
