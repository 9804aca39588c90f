//! Creates, opens, closes and removes pools.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const header = @import("../format/header.zig");
const pool_record = @import("../format/pool_record.zig");
const classes = @import("../heap/classes.zig");
const Heap = @import("../heap/Heap.zig");
const directory = @import("../names/directory.zig");
const objects = @import("../names/objects.zig");
const os = @import("../os/os.zig");
const recovery = @import("../core/recovery.zig");
const reference = @import("../core/reference.zig");
const Rounds = @import("../base/Rounds.zig");
const shared = @import("../base/shared.zig");
const wake = @import("../waking/wake.zig");
const eviction = @import("eviction.zig");
const items = @import("items.zig");
const ledgers = @import("ledgers.zig");
const Pool = @import("Pool.zig");

const Shared = shared.Shared;
const Place = Heap.Place;
const PoolRecord = pool_record.PoolRecord;

/// The block that the directory's entry for a pool refers to. While it lives it owns a pool record.
const PoolObject = extern struct { object: objects.Object, number: Shared(u32) };

pub const Maker = struct {
    settings: *const pool_record.Settings,
    description: []const u8 = "",
    keeps_oversize: bool = true,

    pub fn make(maker: Maker, self: *Attachment) Error!Place {
        if (!Pool.areValid(maker.settings)) return error.BadArgument;
        const place = try objects.create(self, PoolObject, maker.description);
        errdefer reference.release(self, place, .of(self)) catch {};
        const number = try claimRecord(self, place.handle) orelse found: {
            _ = recovery.run(self);
            break :found try claimRecord(self, place.handle) orelse return error.TooManyPools;
        };
        format(self, number, maker.settings);
        self.pool_records[number].oversize_freed_by.store(if (maker.keeps_oversize) 0 else place.handle);
        (try place.as(PoolObject)).number.store(number);
        place.setKind(.pool);
        return place;
    }
};

/// Claims a free pool record. A record is free once its object is gone and the last of its buffers has come back.
fn claimRecord(self: *Attachment, object: u64) Error!?u32 {
    var rounds: Rounds = .{};
    while (rounds.needsAnother()) for (&self.header.pool_owners, 0..) |*owner, index| {
        const number: u32 = @intCast(index);
        const seen = owner.load();
        rounds.note(seen);
        if (seen != 0 and (self.locateLive(seen) != null or eviction.trim(self, number, null).spans_left)) continue;
        // Commit first, because anyone may read a record that has ever had an owner, even one that died at once.
        if (seen == 0) try commit(self, number);
        if (owner.cas(seen, object)) return number;
    };
    return null;
}

fn commit(self: *Attachment, number: u32) Error!void {
    const summary_size: u64 = self.data.layout.summary_words * 8;
    const summaries = self.data.layout.summaries + classes.poolBin(number, 0) * summary_size;
    try self.file.commit(summaries, classes.bins_per_pool * summary_size);
    try self.file.commit(self.geometry.pools + @as(u64, number) * @sizeOf(PoolRecord), @sizeOf(PoolRecord));
}

fn format(self: *Attachment, number: u32, settings: *const pool_record.Settings) void {
    const record = &self.pool_records[number];
    const limited = settings.bytes_max != pool_record.unlimited or settings.buffers_max != pool_record.unlimited;
    shared.copy(std.mem.asBytes(&record.settings), std.mem.asBytes(settings));
    record.gate.store(if (limited) pool_record.gate_counted else 0);
    record.idle_bytes_max.store(settings.idle_bytes_max);
    shared.zero(std.mem.asBytes(&record.kinds));
    self.header.pool_reserved[number].store(0);
}

fn numberOf(self: *Attachment, object: Place) Error!u32 {
    const number = (try object.as(PoolObject)).number.load();
    const owns = number < header.pool_count_max and self.header.pool_owners[number].load() == object.handle;
    return if (owns) number else error.Corrupt;
}

pub const Opened = struct { pool: *Pool, link: Place, created: bool = false };

/// Opens a pool. If it does not exist, `maker` creates it, or the result is `NotFound` if that is null.
pub fn open(self: *Attachment, key: directory.Key, maker: ?Maker) Error!Opened {
    const opened = try objects.open(self, key, maker);
    errdefer reference.release(self, opened.link, .of(self)) catch {};
    const number = try numberOf(self, opened.object);
    const pool = self.pools[number] orelse made: {
        const pool = try os.createZeroed(Pool);
        errdefer os.destroy(pool);
        try pool.init(self, number, opened.object);
        break :made pool;
    };
    self.pools[number] = pool;
    pool.open_count += 1;
    _ = ledgers.own(self, number);
    if (pool.settings.pin != 0) self.startPinning();
    return .{ .pool = pool, .link = opened.link, .created = opened.created };
}

pub fn close(self: *Attachment, opened: Opened) Error!void {
    opened.pool.open_count -= 1;
    if (opened.pool.open_count == 0) {
        self.pools[opened.pool.number] = null;
        @memset(self.pool_classes[classes.poolBin(opened.pool.number, 0)..][0..classes.bins_per_pool], null);
        os.destroy(opened.pool);
    }
    try reference.release(self, opened.link, .of(self));
}

/// Does the part of a removal that is special to pools. Buffers still in use stay valid, and are evicted as they
/// return.
pub fn retire(self: *Attachment, object: Place) void {
    const number = numberOf(self, object) catch return;
    const mark = wake.owe(self, Pool.waitKey(number));
    self.pool_records[number].idle_bytes_max.store(0);
    _ = self.pool_records[number].gate.modify(.Or, pool_record.gate_removed);
    wake.notify(self, Pool.waitKey(number));
    self.record.journal.end(mark);
    var walk: Heap.BlockWalk = .init(&self.data, 0);
    walk.pool = number;
    while (walk.next()) |item| items.discardIfOrphaned(self, item.place);
    _ = eviction.trim(self, number, null);
}

/// Frees the empty spans of removed pools, which a death or a release during the removal can leave behind. The
/// allocator's sweeps would never free those of a pool of items.
pub fn trimRemoved(self: *Attachment) void {
    for (&self.header.pool_owners, 0..) |*owner, number| {
        if (owner.load() == 0 or self.header.pool_reserved[number].load() == 0) continue;
        if (self.pool_records[number].gate.load() & pool_record.gate_removed != 0) _ = eviction.trim(self, @intCast(number), null);
    }
}
