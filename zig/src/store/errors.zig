//! Everything that can go wrong with a store.

const std = @import("std");

pub const Error = error{
    /// Someone else has the write lock, or is opening or closing the file. The caller may try again.
    Busy,
    BadArgument,
    /// The offset is not that of a raw block.
    BadBlock,
    /// The heap is at its limit.
    Full,
    DiskFull,
    OutOfMemory,
    /// The pages that the log has changed do not fit in the memory that is available.
    LogTooLarge,
    TooManyHandles,
    Closed,
    NotFound,
    AlreadyExists,
    PermissionDenied,
    NotAFile,
    PathTooLong,
    /// Others have the file open, so it cannot be replaced.
    InUse,
    /// `detail` has the version.
    OtherVersion,
    /// `detail` says what is wrong.
    Corrupt,
    /// `detail` has the path of the store that knows whether the last transaction was committed.
    PartnerMissing,
    Unsupported,
    /// The file has no name left, so what is written to it ends with its last handle.
    Unlinked,
    /// After a failed sync, the file no longer has all the commits that were not yet durable.
    Lost,
    /// A system call failed. `os.host.lastErrorName` has the cause.
    Io,
};

threadlocal var buffer: [4200]u8 = undefined;
threadlocal var length: usize = 0;

/// More about this thread's latest error.
pub fn detail() []const u8 {
    return buffer[0..length];
}

pub noinline fn explained(err: Error, comptime pattern: []const u8, values: anytype) Error {
    length = if (std.fmt.bufPrint(&buffer, pattern, values)) |text| text.len else |_| buffer.len;
    return err;
}

pub fn corrupt(comptime pattern: []const u8, values: anytype) Error {
    return explained(error.Corrupt, pattern, values);
}
