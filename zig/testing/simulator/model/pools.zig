//! One buffer pool. The buffers that the living hold never pass its limits, and a request is refused
//! only if at some instant there was no room beside the buffers in use, being taken or being returned.

const shmpool = @import("shmpool");
const Attachment = shmpool.core.Attachment;
const Error = shmpool.base.errors.Error;
const pool_record = shmpool.format.pool_record;
const Heap = shmpool.heap.Heap;
const objects = shmpool.names.objects;
const detaching = shmpool.pool.detaching;
const Pool = shmpool.pool.Pool;
const registry = shmpool.pool.registry;
const usage = shmpool.pool.usage;
const Actor = @import("../Actor.zig");
const schedule = @import("../schedule.zig");
const scheduler = @import("../scheduler.zig");
const blocks = @import("blocks.zig");
const history = @import("history.zig");

const name = "pool";

pub const Options = struct {
    sizes: []const u64,
    buffers_max: u64 = pool_record.unlimited,
    bytes_max: u64 = pool_record.unlimited,
    idle_bytes_max: u64 = pool_record.unlimited,
};

const Demand = struct {
    buffers: u64 = 0,
    bytes: u64 = 0,

    fn add(self: *Demand, bytes: u64) void {
        self.buffers += 1;
        self.bytes += bytes;
    }
};

/// An acquire that is under way, or whose process died in it, and the most that was wanted at once meanwhile.
const Request = struct { bytes: u64, peak: Demand = .{} };

var is_used = false;
var openers: [schedule.process_count_max + 1]?*Actor = @splat(null);
var requests: [schedule.process_count_max + 1]?Request = @splat(null);

/// The buffers whose `detach` has returned.
var detached: [8]u64 = undefined;
var detached_count: usize = 0;

fn isDetached(handle: u64) bool {
    for (detached[0..detached_count]) |other| if (other == handle) return true;
    return false;
}

pub fn reset() void {
    requests = @splat(null);
    detached_count = 0;
    openers = @splat(null);
    is_used = false;
}

pub fn open(actor: *Actor, options: Options) Error!void {
    scheduler.log("opens the pool", .{});
    is_used = true;
    openers[actor.process] = actor;
    var settings: pool_record.Settings = .{
        .bytes_max = options.bytes_max,
        .buffers_max = options.buffers_max,
        .idle_bytes_max = options.idle_bytes_max,
        .trim_interval = 0,
        .zero = 0,
        .pin = 0,
        .class_count = options.sizes.len,
        .sizes = @splat(0),
    };
    @memcpy(settings.sizes[0..options.sizes.len], options.sizes);
    actor.pool = try registry.open(actor.attachment, .{ .space = .pool, .name = name }, .{ .settings = &settings });
}

pub fn close(actor: *Actor) Error!void {
    const opened = actor.pool orelse return;
    actor.pool = null;
    try registry.close(actor.attachment, opened);
}

/// Demand rises only when a request begins, so this sees every peak.
fn measureDemand(attachment: *Attachment, pool: *Pool) void {
    var demand: Demand = .{};
    var walk: Heap.BlockWalk = .init(&attachment.data, 0);
    walk.pool = pool.number;
    while (walk.next()) |buffer| if (!isDetached(buffer.place.handle)) demand.add(buffer.place.capacity());
    for (requests) |other| demand.add((other orelse continue).bytes);
    for (attachment.recordsUsed()) |*record| {
        if (record.journal.mark.load().operation == .account) demand.add(pool.size_max);
    }
    for (&requests) |*other| if (other.*) |*found| {
        found.peak = .{ .buffers = @max(found.peak.buffers, demand.buffers), .bytes = @max(found.peak.bytes, demand.bytes) };
    };
}

/// Whether a detached buffer was being released at some time after `since`. Within that call it may count again.
fn wasFreeingDetached(since: u32) bool {
    for (blocks.references.items()) |*held| {
        if (isDetached(held.block.handle) and held.release.began != history.never and held.release.ended > since) return true;
    }
    return false;
}

fn request(actor: *Actor, pool: *Pool, size: u64) Error!u64 {
    const own = &requests[actor.process];
    own.* = .{ .bytes = if (size > pool.size_max) size else pool.requestFor(size).shape.slotSize() };
    defer own.* = null;
    scheduler.undisturbed(measureDemand, .{ actor.attachment, pool });
    const began = history.next();
    const buffer = pool.acquire(actor.attachment, size, 0) catch |err| {
        const peak = own.*.?.peak;
        const was_full = peak.buffers > pool.settings.buffers_max or peak.bytes > pool.settings.bytes_max;
        scheduler.expect(err != error.WouldBlock or was_full or wasFreeingDetached(began), "the pool refused, though at most {d} buffers of {d} bytes were wanted", .{ peak.buffers, peak.bytes });
        return err;
    };
    return buffer.place.handle;
}

pub fn tryAcquire(actor: *Actor, size: u64) Error!*blocks.Reference {
    scheduler.log("acquires {d} bytes", .{size});
    const pool = actor.pool.?.pool;
    const held = try blocks.admit(actor, try request(actor, pool, size), size);
    held.block.pool = pool.object;
    var buffers: u64 = 0;
    var bytes: u64 = 0;
    for (blocks.all.items()) |*block| {
        if (block.pool != pool.object or !blocks.isHeld(block)) continue;
        buffers += 1;
        bytes += block.size;
    }
    scheduler.expect(buffers <= pool.settings.buffers_max and bytes <= pool.settings.bytes_max, "the pool has {d} buffers of {d} bytes in use", .{ buffers, bytes });
    return held;
}

pub fn acquire(actor: *Actor, size: u64) Error!*blocks.Reference {
    return actor.wait(Pool.waitKey(actor.pool.?.pool.number), tryAcquire, .{ actor, size });
}

/// From its start the buffer need not count against the limits, and from its end it must not.
pub fn detach(actor: *Actor, held: *blocks.Reference) Error!void {
    scheduler.log("detaches buffer {d}", .{held.block.handle});
    held.block.pool = null;
    try detaching.detach(actor.pool.?.pool, actor.attachment, held.block.handle);
    detached[detached_count] = held.block.handle;
    detached_count += 1;
}

/// While it is being returned it may count again, as any buffer does.
pub fn releaseDetached(actor: *Actor, held: *blocks.Reference) Error!void {
    for (detached[0..detached_count]) |*handle| {
        if (handle.* == held.block.handle) handle.* = 0;
    }
    scheduler.undisturbed(measureDemand, .{ actor.attachment, actor.pool.?.pool });
    try blocks.release(actor, held);
}

/// Whatever a survivor had learnt of the detached buffers, it now counts exactly those that are marked.
pub fn expectExactRoom(auditor: *Actor) !void {
    for (openers) |opener| {
        const actor = opener orelse continue;
        if (actor == auditor or scheduler.stateOf(actor.process) == .dead) continue;
        const pool = actor.pool.?.pool;
        const share = pool.detached.share(actor.attachment, pool.number);
        const found = usage.census(auditor.attachment, pool.number).detached;
        scheduler.expect(share.buffers == found.buffers and share.bytes == found.bytes, "process {d} counts {any} as detached, but there is {any}", .{ actor.process, share, found });
    }
}

pub fn remove(actor: *Actor) Error!void {
    scheduler.log("removes the pool", .{});
    _ = try objects.remove(actor.attachment, .{ .space = .pool, .name = name });
}

pub fn audit(auditor: *Actor) Error!void {
    try close(auditor);
    if (is_used) try remove(auditor);
}
