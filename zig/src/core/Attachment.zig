//! An attachment: one thread's private state for an open segment. `lifecycle.zig` creates and destroys it.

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
const Pace = @import("../channel/pacing.zig").Pace;
const Pool = @import("../pool/Pool.zig");
const Spares = @import("Spares.zig");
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
/// A private copy of the file's identity, which was checked when the file was opened.
identity: format.Identity,
geometry: regions.Geometry,
created: bool,
/// Whether the file was cut short under the mapping. Every call fails from then on.
broken: bool,
/// Whether this attachment has ever been a producer of a channel.
has_produced: bool,
/// Whether the host has said that it is exiting normally. Its producers then count as finished and not as dead.
exits_well: bool,
/// How many messages of redelivering channels it has released by leaving.
dropped_lease_count: u64,
/// Set during recovery. Recovery allocates and allocation recovers, and this flag stops that recursion.
recovering: bool,
/// Bounds the recursion of releasing, which in a damaged segment could go on for ever.
release_depth: u8,
/// Counts the users' blocks that were freed on the slow path, for recovery's report.
freed_count: u64,
/// The header's `departure_count` at the end of the last recovery run.
departures_seen: u32,
/// How many more transfers with a time limit this attachment makes before it looks for expired ones.
parks_until_expiry: u32,
/// How many more cache entries with a time limit it adds before it looks for expired ones.
writes_until_tidying: u32,
pin: Pin,
/// How many waits of this attachment are in each set of sleepers.
wait_counts: [format.sleeper_set_count]u32,
inbox: Inbox,
/// Whether it has woken a peer since the host last asked.
has_woken: bool,
/// The number of the peer that it woke last, or 0.
last_woken: u32,
pace: Pace,
/// Private copies of the long lock queues that were searched last, indexed by bucket.
lock_outlines: [8]?*LockOutline,
/// The pools that this attachment has open, by number.
pools: [format.pool_count_max]?*Pool,
/// The size classes of those pools, by bin.
pool_classes: [regions.bin_count]?*Pool.Class,
eviction_backoffs: [format.pool_count_max]Backoff,
/// The rosters of the caches that were written to last, indexed by a hash of the cache's handle.
cache_rosters: [16]Roster,
spares: Spares,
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
    return os.committedOf(self.file) catch 0;
}

/// Whether `attend` has work to do before the next operation.
pub inline fn needsAttention(self: *const Attachment) bool {
    return self.mapping.isPatched() or self.broken or self.pin.wanted;
}

pub fn startPinning(self: *Attachment) void {
    self.pin.wanted = true;
    self.mapping.disturb();
}

/// Undoes what the fault guard patched into the mapping, and if pinning was asked for, pins the pages added since.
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
