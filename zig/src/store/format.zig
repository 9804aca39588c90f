//! The layout of a store's file. `docs/internals/store-format.md` describes it, and it does not change
//! without a new `version`.

const std = @import("std");

const Atomic = std.atomic.Value;
const assert = std.debug.assert;

pub const version = 1;
pub const magic = "shmpool store\r\n\x00".*;

pub const page_size = 4096;
pub const line_size = 64;

pub const anchor_offsets = [2]u64{ 512, 1024 };
pub const control_offset = page_size;
pub const heap_offset = 2 * page_size;

pub const capacity_min = 4 * page_size;
/// This leaves room for the heap's checksums within 32-bit offsets.
pub const capacity_max = (4 << 30) - (8 << 20);
pub const sequence_max = 1 << 60;
pub const slot_count = 480;

pub fn hash(seed: u64, bytes: []const u8) u64 {
    return std.hash.XxHash3.hash(seed, bytes);
}

/// The checksum of a struct whose last field stores it.
pub fn checksumOf(value: anytype) u64 {
    return hash(0, std.mem.asBytes(value)[0 .. @sizeOf(@TypeOf(value.*)) - 8]);
}

/// A page's checksum is the sum of those of its lines, so a commit pays only for the lines that it changed.
pub inline fn lineChecksum(line: u32, bytes: *const [line_size]u8) u32 {
    return @truncate(std.hash.XxHash3.hash(line, bytes));
}

pub fn pageChecksum(page: u32, bytes: *const [page_size]u8) u32 {
    const lines = page_size / line_size;
    var sum: u32 = 0;
    for (0..lines) |line| sum +%= lineChecksum(@intCast(page * lines + line), bytes[line * line_size ..][0..line_size]);
    return sum;
}

pub fn wholePages(length: u64) u64 {
    return std.mem.alignForward(u64, length, page_size);
}

/// The length of a heap together with the checksums that follow it.
pub fn imageLength(capacity: u64) u64 {
    return capacity + wholePages(capacity / page_size * 4);
}

/// Written once, at offset 0.
pub const Identity = extern struct {
    magic: [16]u8 = magic,
    version: u32 = version,
    reserved: u32 = 0,
    id: [2]u64,
    checksum: u64 = 0,
};

/// Says where the log is and which state it starts from. There are two copies.
pub const Anchor = extern struct {
    /// The sequence of the last commit that the image on disk holds.
    sequence: u64,
    image_length: u64,
    log_offset: u64,
    /// Seeds the records' checksums, and is new whenever the log starts over.
    salt: u64,
    checksum: u64 = 0,

    pub fn isValid(self: *const Anchor) bool {
        return self.checksum == checksumOf(self) and self.sequence < sequence_max and
            self.image_length >= imageLength(capacity_min) and self.image_length <= imageLength(capacity_max) and
            self.log_offset >= heap_offset + self.image_length and self.log_offset < sequence_max and self.log_offset % page_size == 0;
    }
};

pub const Kind = enum(u8) {
    plain = 1,
    /// The record counts only if another follows it, or if the store that its `Partner` names has committed the
    /// transaction.
    prepared = 2,
    _,
};

/// The header of each record of the log. `Change`s follow it, after a `Partner` if it is prepared.
pub const Record = extern struct {
    /// The checksum of the rest of the record.
    checksum: u64,
    sequence: u64,
    /// The record's length, including this header.
    length: u64,
    /// The low half of the previous record's checksum, or 0 for the first.
    previous: u32,
    /// Tells a header from other bytes without reading the record.
    seal: u32,
    /// How many records before this one were not known to be on disk.
    unsynced: u32,
    kind: Kind,
    /// Keeps a record that was lost from being mistaken for the one that replaced it.
    nonce: [3]u8,

    pub inline fn sealFor(salt: u64, sequence: u64) u32 {
        return @truncate(std.hash.XxHash3.hash(salt, std.mem.asBytes(&sequence)));
    }
};

/// One changed range of the image. `length` bytes follow, unless the `zeros` bit is set in `length`. Both fields are
/// otherwise multiples of 8.
pub const Change = extern struct {
    offset: u32,
    length: u32,

    pub const zeros = 1;
};

/// Names the store that decides a prepared record. That store's path and this store's follow, padded together to a
/// multiple of 8.
pub const Partner = extern struct {
    id: [2]u64,
    transaction: u64,
    path_length: u32,
    own_path_length: u32,
};

/// A transaction that this store has committed and another may still ask about.
pub const Decision = extern struct { asker: u64, transaction: u64 };

/// The control page, through which the processes that have the file open coordinate. It means nothing once the last
/// writer is gone.
pub const Control = extern struct {
    /// A random number that is new each time a writer opens a file which has no other writer. It is 0 after a clean
    /// close.
    session: Atomic(u64),
    /// The sequence of the last commit.
    head: Atomic(u64),
    /// An `Attempt`, while the log may hold a record beyond the head.
    attempt: Atomic(u64),
    /// The slot that holds the write lock, or 0. Anyone may set the bit `sleepers` in it.
    write_lock: Atomic(u32),
    /// A slot that has waited long for the write lock, and that others let go first.
    next: Atomic(u32),

    // Only the holder of the write lock uses the fields from here up to the pins.

    /// The checksum of the anchor that the next four fields are about.
    anchor: u64,
    /// How much of the log's space has been written before.
    log_room: u64,
    synced_length: u64,
    /// After a checkpoint has failed, the length of the log at which to try again.
    retry_length: u64,
    synced_sequence: u64,
    /// Not 0 if a sync may have failed, so that the log beyond `synced_length` must be written again.
    suspect: Atomic(u64),
    /// The session, once a sync has failed in it. The first release does not set it.
    failed_session: u64,
    reserved: [168]u8,

    /// For each slot from 1 up: one more than the sequence that it is reading, or 0 if it is not reading.
    pins: [slot_count]Atomic(u64),

    pub const sleepers = 1 << 31;
};

pub const Attempt = packed struct(u64) {
    /// The slot that is committing to several stores, or one of the values below.
    author: u16,
    nonce: u48,

    pub const single = 0xffff;
    pub const abandoned = 0xfffe;
};

/// The bytes on which file locks are taken. They lie far beyond the end of the file.
pub const lock = struct {
    /// Shared by all who have the file open.
    pub const present = 1 << 61;
    /// Held while a writer arrives or leaves.
    pub const gate = present + 1;
    /// Shared by the writers, for as long as the control page is valid.
    pub const member = present + 2;
    /// A slot's owner holds this byte plus the slot's number.
    pub const slots = present + 16;
    /// Readers without a slot share this byte plus the sequence that they are reading.
    pub const pins = 1 << 62;
};

pub const bin_count = 256;

/// The start of the heap.
pub const Head = extern struct {
    /// Where the heap ends and its checksums start.
    capacity: u32,
    /// The end of the pages that have contents and checksums.
    extent: u32,
    /// Where the blocks end.
    top: u32,
    /// Bytes of blocks in use, with their headers.
    used: u32,
    /// Counts allocations, for stamps.
    serial: u32,
    /// These three are blocks, or 0.
    root: u32,
    schema: u32,
    decisions: u32,
    /// A bit for each bin that is not empty.
    filled: [bin_count / 64]u64,
    hash_key: [16]u8,
    bins: [bin_count]u32,
};

/// Two parts of the first page that are zero in every committed state.
pub const zeros_offset = 2048;
pub const scratch_offset = 3072;
pub const scratch_size = 1024;

comptime {
    assert(@import("builtin").cpu.arch.endian() == .little);
    assert(@sizeOf(Identity) == 48 and @sizeOf(Anchor) == 40 and @sizeOf(Record) == 40 and @sizeOf(Partner) == 32);
    assert(@sizeOf(Control) == page_size and @offsetOf(Control, "pins") == 256);
    assert(@sizeOf(Head) == 1104 and imageLength(capacity_max) < 1 << 32);
}
