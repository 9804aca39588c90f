//! The header at the start of a segment's file: its identity, and the words that all attachments share.

const std = @import("std");
const Error = @import("../base/errors.zig").Error;
const Shared = @import("../base/shared.zig").Shared;
const Item = @import("../core/table.zig").Item;
const geometry = @import("geometry.zig");

pub const magic = "shmpool\x00".*;
pub const format_version = 1;
/// The same format in a Linux file that has a tally in its tail. The first release would call that file's size damage.
pub const format_version_tallied = 101;
pub const name_length_max = 200;

/// Attachments are numbered from 1; 0 means nobody.
pub const Owner = u9;
pub const attachment_count_max = std.math.maxInt(Owner);
pub const pool_count_max = 60;
pub const bucket_count = 1024;
pub const lock_bucket_count = 512;
pub const sleeper_set_count = 64;

/// Written once, before the file has a name. Every format keeps `magic` and `version` in place.
pub const Identity = extern struct {
    magic: [8]u8 = magic,
    version: u32 = format_version,
    keep: u16,
    name_length: u16,
    size: u64,
    /// A random number that gives the first generations and salts the hash of names.
    seed: u64,
    name: [name_length_max]u8,
    /// A hash of the id of the boot in which the file was made. It is 0 unless the file could outlast that boot.
    boot: u64 = 0,
    reserved: [8]u8 = @splat(0),
    checksum: u64 = 0,

    comptime {
        std.debug.assert(@sizeOf(Identity) == 256);
    }

    pub fn digest(self: *const Identity) u64 {
        return std.hash.Fnv1a_64.hash(std.mem.asBytes(self)[0..@offsetOf(Identity, "checksum")]);
    }

    pub fn check(self: *const Identity) Error!void {
        if (!std.mem.eql(u8, &self.magic, &magic)) return error.Corrupt;
        if (self.version != format_version and self.version != format_version_tallied) return error.OtherVersion;
        if (self.checksum != self.digest() or self.name_length > name_length_max) return error.Corrupt;
        if (self.size == 0 or self.size > geometry.segment_size_max) return error.Corrupt;
    }
};

pub const HeapHeader = extern struct {
    /// Pages below this have their records committed. It only grows, and anyone may raise it.
    frontier: Shared(u32),
    /// Where the search for spans that have long been empty continues. It is a hint that anyone may write.
    sweep_cursor: Shared(u32),
};

/// A set of sleepers: a bit for each attachment that waits on one of the set's wait keys. Only that attachment or its
/// recoverer changes the bit.
pub const Sleepers = [(attachment_count_max + 1) / 64]Shared(u64);

/// A bitmap of the waits that an attachment should try again. Wakers set bits and the attachment clears them.
pub const Inbox = [256]Shared(u64);

/// Where an attachment's inbox is. The inboxes fill the end of the header's padding, and each is committed when it is
/// first opened.
pub fn inboxOffset(number: usize) u64 {
    return geometry.alignment_max - (attachment_count_max + 1 - number) * @sizeOf(Inbox);
}

pub const Header = extern struct {
    identity: Identity,
    data: HeapHeader,
    system: HeapHeader,
    /// The highest number that an attachment has ever had. It only grows.
    attachment_last: Shared(u32),
    /// Raised each time that the references of a departed attachment have been dealt with, and by each requeue.
    departure_count: Shared(u32),
    /// No parked block expires before this time, or none at all if it is 0. It is a hint that recovery rebuilds.
    expiry_next: Shared(u64),
    /// Raised by each recoverer before it releases anything.
    recovery_count: Shared(u32),
    /// Raised by each attachment just after its record says attached. The first release does not raise it.
    arrival_count: Shared(u32),
    /// When a sleeper last asked the kernel who is alive, so that the others need not.
    liveness_check_time: Shared(u64) align(64),
    /// The object that owns each pool record. Once that handle is stale, a CAS takes the record.
    pool_owners: [pool_count_max]Shared(u64) align(64),
    /// The bytes of buffers in each pool's spans. It is a hint that decides when eviction starts.
    pool_reserved: [pool_count_max]Shared(u64) align(64),
    sleeper_sets: [sleeper_set_count]Sleepers align(64),
    /// The heads of the directory. Anyone replaces one, by CAS.
    buckets: [bucket_count]Shared(Item),
    /// The heads of the lock queues, which are replaced in the same way.
    lock_buckets: [lock_bucket_count]Shared(Item),

    comptime {
        std.debug.assert(@offsetOf(Header, "buckets") == 5504 and @sizeOf(Header) == 17792);
    }
};
