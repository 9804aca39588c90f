//! Every error of the code for segments. `abi/convention.zig` gives each a number. Stores have their own, in
//! `store/errors.zig`.

pub const Error = error{
    /// The ring is full or empty, or the pool is at its limit. The caller may wait and try again.
    WouldBlock,
    BadArgument,
    /// The segment is at its ceiling.
    SegmentFull,
    /// The filesystem behind the segment is full.
    FilesystemFull,
    /// The area for names, references and rings is full.
    BookkeepingFull,
    TooManyAttachments,
    TooManyPools,
    TooManyKinds,
    TooManyReferences,
    StaleHandle,
    Closed,
    Ended,
    /// The channel is drained, and its last producer died.
    PeerDied,
    Draining,
    Removed,
    NotFound,
    AlreadyExists,
    PermissionDenied,
    ForeignOwner,
    Symlink,
    OtherVersion,
    OtherOptions,
    Corrupt,
    /// A peer that is removing the segment's file has been stopped.
    RemovalStalled,
    Unsupported,
    TooManyLocks,
    TooManySubscribers,
    /// A writer died while it had the range locked.
    Poisoned,
    Borrowed,
    Queued,
    /// The block is not an item of this pool.
    ForeignItem,
    /// The item belongs to its references and not to the pool.
    NotAToken,
    /// The item has another layout, or the cached value is not an integer.
    OtherType,
    /// A system call failed. `os.host.lastErrorName` has the cause.
    Io,
};
