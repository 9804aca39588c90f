//! Translates the library's errors, which are free to change, to the statuses of C, which are not.

const Error = @import("../base/errors.zig").Error;
const Status = @import("api.zig").Status;

pub fn of(err: Error) Status {
    return switch (err) {
        error.BadArgument => .bad_argument,
        error.SegmentFull, error.FilesystemFull, error.BookkeepingFull => .out_of_memory,
        error.TooManyAttachments, error.TooManyReferences, error.TooManyPools, error.TooManySubscribers => .exhausted,
        error.StaleHandle => .stale_handle,
        error.Closed, error.Removed, error.Draining => .closed,
        error.Ended => .ended,
        error.PeerDied => .peer_died,
        error.NotFound => .not_found,
        error.AlreadyExists => .already_exists,
        error.PermissionDenied, error.ForeignOwner, error.Symlink => .permission_denied,
        error.OtherVersion, error.OtherOptions => .incompatible,
        error.Corrupt => .corrupt,
        error.WouldBlock, error.RemovalStalled => .timeout,
        error.Unsupported => .unsupported,
        // All others but `Io` come from structures that C cannot open.
        else => .io,
    };
}

pub fn describe(status: Status) [*:0]const u8 {
    return switch (status) {
        .ok => "Success",
        .bad_argument => "An argument is NULL or out of range, or a name is not 1 to 200 bytes of UTF-8",
        .out_of_memory => "The segment or its filesystem is full: release blocks, or enlarge it",
        .exhausted => "There are too many attachments, pools, subscribers, or references to one block: give some up",
        .stale_handle => "The block has been freed or the call has ended, or it is not this caller's to give up",
        .closed => "The segment or what was opened in it has been closed or removed, or the pool is draining: open it again",
        .ended => "The channel has ended",
        .not_found => "Nothing has that name or key, or the server has no such method",
        .already_exists => "The name is taken: remove it, or use another",
        .permission_denied => "The segment's file is closed to this user, is another user's or is a symbolic link",
        .incompatible => "The options contradict the stored ones, or another release of shmpool made the segment",
        .corrupt => "The segment's file is damaged or is not a segment: remove it with `shmpool rm`",
        .timeout => "The time ran out: try again, or allow longer",
        .unsupported => "The system has no place for segments: `shmpool doctor` says what is missing",
        .io => "A system call failed: check the process's limits (ulimit -n, -v and -f)",
        .peer_died => "The channel's last producer died, or the call's server did: try again once another has started",
        .wrong_thread => "Another thread is in a call on this attachment, or opened it for itself alone: open one for each thread",
        .thrown => "The handler failed: the call's data is its error",
        _ => "Not a status of this release of shmpool",
    };
}
