//! Everything that can go wrong. `abi/convention.zig` gives each a number.

pub const Error = error{
    /// Not a failure: the ring is full or empty, or the pool is at its limit.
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
    /// The item has another layout, or the cached value is no integer.
    OtherType,
    /// `os.host.lastErrorName` has the cause.
    Io,
};
