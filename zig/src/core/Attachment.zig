//! One thread's private state for an open segment. `lifecycle.zig` makes and ends it.

const Error = @import("../base/errors.zig").Error;
const regions = @import("../format/geometry.zig");
const format = @import("../format/header.zig");
const PoolRecord = @import("../format/pool_record.zig").PoolRecord;
const Record = @import("../format/record.zig").Record;
const Heap = @import("../heap/Heap.zig");
const Inbox = @import("../waking/inbox.zig").State;
const LockOutline = @import("../locks/Outline.zig");
const os = @import("../os/os.zig");
const Backoff = @import("../pool/eviction.zig").Backoff;
const Pool = @import("../pool/Pool.zig");
const Roster = @import("Roster.zig");

const Attachment = @This();

mapping: os.Mapping,
header: *format.Header,
/// Indexed by attachment number.
records: *[format.attachment_count_max + 1]Record,
pool_records: *[format.pool_count_max]PoolRecord,
number: format.Owner,
record: *Record,
file: os.File,
path: os.Path,
/// A private copy, checked when the file was opened.
identity: format.Identity,
geometry: regions.Geometry,
created: bool,
/// The file was cut short under the mapping; nothing works any more.
broken: bool,
/// It has been a producer of some channel.
has_produced: bool,
/// The host has said that it ends in good order, so its producers finish and do not die.
exits_well: bool,
/// How many messages of redelivering channels it has released by leaving.
dropped_lease_count: u64,
/// Recovery allocates, and allocation recovers: this breaks the circle.
recovering: bool,
/// Bounds the recursion of releasing, which damage could make circular.
release_depth: u8,
/// Counts users' blocks freed on the long path, for recovery's report.
freed_count: u64,
/// The header's `departure_count` at the end of the last recovery run.
departures_seen: u32,
/// How many records were in use then.
attached_seen: u32,
/// Transfers with a time limit to go before this attachment looks for expired ones.
parks_until_expiry: u32,
/// The same for new entries of caches.
writes_until_tidying: u32,
pin: Pin,
/// How many waits of this attachment are in each set of sleepers.
wait_counts: [format.sleeper_set_count]u32,
inbox: Inbox,
/// Of the long queues of locks that were last searched, by their buckets.
lock_outlines: [8]?*LockOutline,
/// The pools that this attachment has open, by number.
pools: [format.pool_count_max]?*Pool,
/// Their classes, by bin.
pool_classes: [regions.bin_count]?*Pool.Class,
eviction_backoffs: [format.pool_count_max]Backoff,
/// For the caches that were last written to, by a hash of their handles.
cache_rosters: [16]Roster,
data: Heap,
system: Heap,

const Pin = struct { wanted: bool, failed: bool, page_count: u32, patch_count: u32 };

/// Finds the slot that a handle of either heap names.
pub inline fn locate(self: *Attachment, handle: u64) ?Heap.Place {
    return (if (handle & Heap.system_bit == 0) &self.data else &self.system).locate(handle);
}

/// As `locate`, but only if the block is alive.
pub inline fn locateLive(self: *Attachment, handle: u64) ?Heap.Place {
    const place = self.locate(handle) orelse return null;
    return if (place.live() != null) place else null;
}

/// The highest attachment number ever used.
pub inline fn numberLast(self: *const Attachment) u32 {
    return @min(self.header.attachment_last.load(), format.attachment_count_max);
}

/// The records of all attachment numbers ever used.
pub inline fn recordsUsed(self: *const Attachment) []Record {
    return self.records[1 .. self.numberLast() + 1];
}

pub fn committed(self: *const Attachment) u64 {
    return (self.file.status() catch return 0).committed;
}

/// Whether `attend` has work to do before the next operation.
pub inline fn needsAttention(self: *const Attachment) bool {
    return self.mapping.isPatched() or self.broken or self.pin.wanted;
}

pub fn startPinning(self: *Attachment) void {
    self.pin.wanted = true;
    self.mapping.disturb();
}

/// Undoes what the fault guard patched into the mapping, and extends the pin.
pub fn attend(self: *Attachment) Error!void {
    if (self.mapping.isPatched() and !self.mapping.restore()) self.broken = true;
    if (self.broken) return error.Corrupt;
    // Mapping the file again drops the pin.
    if (self.pin.patch_count != self.mapping.patchCount()) self.pin.page_count = 0;
    self.pin.patch_count = self.mapping.patchCount();
    if (self.pin.wanted and !self.pin.failed and self.pin.page_count < @max(1, self.data.frontier())) {
        self.pin.page_count = @max(1, self.data.frontier());
        self.pin.failed = !os.pin(self.data.data[0 .. self.pin.page_count * regions.page_size]);
    }
}
