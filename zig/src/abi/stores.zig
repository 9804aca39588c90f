//! Exports for stores. Each returns a double, which is a `Status` if it is negative. Offsets and
//! sizes are doubles too, because Bun is slow to pass a `u32` above 2^31.

const std = @import("std");
const os = @import("../os/os.zig");
const compaction = @import("../store/compaction.zig");
const errors = @import("../store/errors.zig");
const files = @import("../store/files.zig");
const format = @import("../store/format.zig");
const heap = @import("../store/heap.zig");
const Image = @import("../store/Image.zig");
const maps = @import("../store/map.zig");
const membership = @import("../store/membership.zig");
const pacing = @import("../store/pacing.zig");
const Packer = @import("../store/Packer.zig");
const snapshot = @import("../store/snapshot.zig");
const Store = @import("../store/Store.zig");
const transaction = @import("../store/transaction.zig");
const write_lock = @import("../store/write_lock.zig");
const convention = @import("convention.zig");
const handles = @import("store_handles.zig");

const copyText = convention.copyText;
const double = convention.double;
const Error = errors.Error;

const Status = enum(i32) {
    Busy = -1,
    BadArgument = -2,
    BadBlock = -3,
    Full = -4,
    DiskFull = -5,
    OutOfMemory = -6,
    TooManyHandles = -7,
    Closed = -8,
    NotFound = -9,
    AlreadyExists = -10,
    PermissionDenied = -11,
    NotAFile = -12,
    PathTooLong = -13,
    InUse = -14,
    OtherVersion = -15,
    Corrupt = -16,
    PartnerMissing = -17,
    Unsupported = -18,
    Io = -19,
    Unlinked = -20,
    Lost = -21,
    LogTooLarge = -22,
};

/// What `open` tells the host: three addresses, and the device and inode that identify the file.
const Description = extern struct { heap: f64, saved: f64, checked: f64, device: f64, inode_high: f64, inode_low: f64 };

/// An enum of the offsets of a struct's fields.
fn Offsets(comptime T: type) type {
    const names = std.meta.fieldNames(T);
    var values: [names.len]u32 = undefined;
    for (names, &values) |name, *value| value.* = @offsetOf(T, name);
    return @Enum(u32, .exhaustive, names, &values);
}

pub const tables = .{
    .StoreStatus = Status,
    .StoreDescription = Description,
    .StoreOpening = files.Opening,
    .StoreFairness = write_lock.Fairness,
    .StoreBlockKind = heap.Kind,
    .StorePartKind = Packer.Kind,
    .StoreHead = Offsets(format.Head),
    .StoreMapField = Offsets(maps.Map),
    .StoreEntryField = Offsets(maps.Entry),
    .STORE_MAP_SIZE = @sizeOf(maps.Map),
    .STORE_ENTRY_SIZE = @sizeOf(maps.Entry),
    .STORE_FORMAT_VERSION = format.version,
    .STORE_SIZE_MIN = format.capacity_min,
    .STORE_SIZE_MAX = format.capacity_max,
    .STORE_WRITER_COUNT_MAX = format.slot_count,
    .STORE_ATOMIC_COUNT_MAX = transaction.store_count_max,
    .STORE_ZEROS = format.zeros_offset,
    .STORE_SCRATCH = format.scratch_offset,
    .STORE_SCRATCH_SIZE = format.scratch_size,
};

noinline fn failure(store: ?*Store, err: Error) f64 {
    var cause = err;
    if (store) |open_store| {
        // If the file has been cut short, report that, because the call's own error came from reading garbage.
        open_store.checkFile() catch |damage| {
            cause = damage;
        };
        if (cause == error.Corrupt) open_store.damaged = true;
    }
    return switch (cause) {
        inline else => |known| @intFromEnum(@field(Status, @errorName(known))),
    };
}

const Needs = enum { nothing, idle, snapshot, transaction };

/// Calls `function` with the store, or its image, and the arguments. Doubles become integers.
inline fn call(id: u32, comptime needs: Needs, comptime function: anytype, arguments: anytype) f64 {
    const store = handles.find(id) catch |err| return failure(null, err);
    const allowed = switch (needs) {
        .nothing => true,
        .idle => store.state == .idle,
        .snapshot => store.state != .idle,
        .transaction => store.state == .writing,
    };
    if (!allowed) return failure(store, error.BadArgument);
    var inner: std.meta.ArgsTuple(@TypeOf(function)) = undefined;
    inner[0] = if (@TypeOf(inner[0]) == *Image) &store.image else store;
    inline for (arguments, 1..) |argument, index| {
        const Wanted = @TypeOf(inner[index]);
        inner[index] = if (@TypeOf(argument) == f64)
            std.math.cast(Wanted, convention.integer(argument) catch return failure(store, error.BadArgument)) orelse return failure(store, error.BadArgument)
        else if (@typeInfo(Wanted) == .@"enum")
            std.enums.fromInt(Wanted, argument) orelse return failure(store, error.BadArgument)
        else
            argument;
    }
    const result = @call(.auto, function, inner) catch |err| return failure(store, err);
    return if (@TypeOf(result) == void) 0 else double(result);
}

/// Writes more about this thread's latest failure, and returns its length.
pub fn detail(text: [*]u8, capacity: u32) f64 {
    return copyText(text[0..capacity], errors.detail());
}

/// The longest that `open` waits for a checkpoint. The other handles may be read-only or stopped, and never run one.
const checkpoint_wait_ms = 30_000;

/// Opens a store as an observer, returns its id and fills a `Description`. `mode` is negative if left out. `timeout` is
/// in milliseconds, and limits the wait for a checkpoint.
pub fn open(path: [*]const u8, length: u32, opening: u32, mode: f64, size_max: f64, timeout: f64, description: [*]f64) f64 {
    return double(tryOpen(path[0..length], opening, mode, size_max, timeout, @ptrCast(description)) catch |err| return failure(null, err));
}

fn tryOpen(path: []const u8, opening: u32, mode: f64, size_max: f64, timeout: f64, description: *Description) Error!u32 {
    if (!(mode <= 0o777 and size_max >= format.capacity_min and size_max <= format.capacity_max)) return error.BadArgument;
    const how = std.enums.fromInt(files.Opening, opening) orelse return error.BadArgument;
    const patience_ns = std.math.lossyCast(u64, @min(timeout, checkpoint_wait_ms) * std.time.ns_per_ms);
    const store = try files.open(path, how, if (mode < 0) null else @intFromFloat(mode), patience_ns);
    errdefer files.close(store) catch {};
    store.image.capacity_limit = std.mem.alignBackward(u32, @intFromFloat(size_max), format.page_size);
    const status = try store.file.status();
    description.* = .{
        .heap = double(@intFromPtr(store.image.base)),
        .saved = double(@intFromPtr(&store.image.tables.saved)),
        .checked = double(@intFromPtr(&store.image.tables.checked)),
        .device = double(status.device),
        .inode_high = double(status.inode >> 32),
        .inode_low = double(status.inode & 0xffffffff),
    };
    return handles.register(store);
}

/// Writes the absolute path, and returns its length.
pub fn resolved_path(id: u32, text: [*]u8, capacity: u32) f64 {
    return copyText(text[0..capacity], (handles.find(id) catch |err| return failure(null, err)).path());
}

/// Returns 1 if the log is a long one that no checkpoint has ended, in which case the host goes on as after `commit`.
pub fn join(id: u32) f64 {
    return call(id, .idle, joinWriters, .{});
}

fn joinWriters(store: *Store) Error!u32 {
    try membership.join(store);
    return @intFromBool(pacing.holdsManyCopies(store));
}

/// Sleeps briefly. The host calls it between two tries of `open` or `join`.
pub fn pause() void {
    os.pause(500 * std.time.ns_per_us);
}

pub fn remove_if_blank(id: u32) f64 {
    return call(id, .idle, files.removeIfBlank, .{});
}

/// Closes the store, even if it then reports a failure.
pub fn close(id: u32) f64 {
    handles.close(id) catch |err| return failure(null, err);
    return 0;
}

/// Returns a number that stays the same for as long as some writer has the file open, or 0 if none has.
pub fn session(id: u32) f64 {
    const store = handles.find(id) catch |err| return failure(null, err);
    return if (store.slot == 0 and !store.file.isLocked(format.lock.member, 1)) 0 else store.sessionNumber();
}

pub fn begin_read(id: u32) f64 {
    return call(id, .idle, snapshot.beginRead, .{});
}

/// As `begin_read`, but reads the file again and ignores what this handle remembers of it.
pub fn begin_read_afresh(id: u32) f64 {
    return call(id, .idle, readAfresh, .{});
}

fn readAfresh(store: *Store) Error!void {
    store.stale = true;
    try snapshot.beginRead(store);
}

/// Ends a read, or rolls a transaction back. Fails if what they saw cannot be trusted.
pub fn end(id: u32) f64 {
    return call(id, .snapshot, endEither, .{});
}

fn endEither(store: *Store) Error!void {
    if (store.state == .reading) return snapshot.endRead(store);
    transaction.rollback(store);
    try store.checkFile();
}

pub fn begin(id: u32, timeout_us: u32, fairness: u32) f64 {
    return call(id, .idle, beginAsWriter, .{ @as(u64, timeout_us) * std.time.ns_per_us, fairness });
}

fn beginAsWriter(store: *Store, timeout_ns: u64, fairness: write_lock.Fairness) Error!void {
    return if (store.slot == 0) error.BadArgument else transaction.begin(store, timeout_ns, fairness);
}

/// Returns 1 if it has added to an extended log, or ended one and kept its copies. The host then calls `wind_down` once
/// such commits have stopped.
pub fn commit(id: u32, durable: u32) f64 {
    return call(id, .transaction, commitOne, .{durable != 0});
}

fn commitOne(store: *Store, durable: bool) Error!u32 {
    const before = store.position.sequence;
    try transaction.commit(store, durable);
    return @intFromBool(needsWindingDown(store, before));
}

/// A transaction that changed nothing does not count, or a program that polls would keep the log extended for ever.
inline fn needsWindingDown(store: *const Store, sequence_before: u64) bool {
    return store.pace.is_extended and store.position.sequence != sequence_before;
}

/// Takes one step towards ending an extended log, and returns 1 if more are needed. `Busy` means to try again later.
pub fn wind_down(id: u32) f64 {
    return call(id, .idle, windDown, .{});
}

fn windDown(store: *Store) Error!u32 {
    if (!pacing.holdsManyCopies(store)) return 0;
    try beginAsWriter(store, 0, .barging);
    defer transaction.rollback(store);
    try pacing.windDown(store);
    return @intFromBool(store.pace.is_extended);
}

/// Returns 1 if `commit` would for any of the stores.
pub fn commit_all(ids: [*]const f64, count: u32, durable: u32) f64 {
    var stores: [transaction.store_count_max]*Store = undefined;
    var sequences: [stores.len]u64 = undefined;
    if (count > stores.len) return failure(null, error.BadArgument);
    for (ids[0..count], stores[0..count], sequences[0..count]) |id, *store, *sequence| {
        store.* = handles.find(std.math.lossyCast(u32, id)) catch |err| return failure(null, err);
        if (store.*.state != .writing) return failure(null, error.BadArgument);
        sequence.* = store.*.position.sequence;
    }
    transaction.commitAll(stores[0..count], durable != 0) catch |err| return failure(null, err);
    for (stores[0..count], sequences[0..count]) |store, before| if (needsWindingDown(store, before)) return 1;
    return 0;
}

pub fn flush(id: u32) f64 {
    return call(id, .transaction, transaction.flush, .{});
}

/// `parts` has five `u32` for each `Packer.Part`.
pub fn backup(id: u32, path: [*]const u8, length: u32, parts: [*]const u8, part_count: u32) f64 {
    return call(id, .snapshot, files.backup, .{ path[0..length], partsAt(parts, part_count) });
}

/// The first step of a compaction.
pub fn pack(id: u32, parts: [*]const u8, part_count: u32, patience_us: u32) f64 {
    return call(id, .transaction, compaction.pack, .{ partsAt(parts, part_count), @as(u64, patience_us) * std.time.ns_per_us });
}

/// The second step of a compaction.
pub fn trim(id: u32, patience_us: u32) f64 {
    return call(id, .transaction, compaction.trim, .{@as(u64, patience_us) * std.time.ns_per_us});
}

fn partsAt(bytes: [*]const u8, count: u32) Packer.Parts {
    return @as([*]align(1) const Packer.Part, @ptrCast(bytes))[0..count];
}

pub fn audit(id: u32) f64 {
    return call(id, .snapshot, files.audit, .{});
}

pub fn check(id: u32, offset: f64, size: f64) f64 {
    return call(id, .snapshot, checkRange, .{ offset, size });
}

fn checkRange(image: *Image, offset: u64, size: u64) Error!void {
    return image.check(offset, size);
}

pub fn touch(id: u32, offset: f64, size: f64) f64 {
    return call(id, .transaction, Image.touch, .{ offset, size });
}

/// Allocates a block. Its payload is zeroed, and may be written without `touch`.
pub fn alloc(id: u32, size: f64, kind: u32) f64 {
    return call(id, .transaction, heap.allocateZeroed, .{ size, kind });
}

/// Allocates a typed block that is neither zeroed nor touched.
pub fn reserve(id: u32, size: f64) f64 {
    return call(id, .transaction, heap.allocate, .{ size, @intFromEnum(heap.Kind.typed) });
}

pub fn realloc(id: u32, block: f64, size: f64, kept: f64, kind: u32) f64 {
    return call(id, .transaction, heap.reallocate, .{ block, size, kept, kind });
}

pub fn free(id: u32, block: f64, kind: u32) f64 {
    return call(id, .transaction, heap.free, .{ block, kind });
}

pub fn block_size(id: u32, block: f64, kind: u32) f64 {
    return call(id, .snapshot, heap.payloadSize, .{ block, kind });
}

pub fn map_find(id: u32, map: f64, key: [*]const u8, length: u32, value_size: u32) f64 {
    return call(id, .snapshot, maps.find, .{ map, key[0..length], value_size });
}

pub fn map_create(id: u32, key: [*]const u8, length: u32, value_size: u32) f64 {
    return call(id, .transaction, maps.create, .{ key[0..length], value_size });
}

pub fn map_link(id: u32, map: f64, entry: f64) f64 {
    return call(id, .transaction, maps.link, .{ map, entry });
}

pub fn map_unlink(id: u32, map: f64, entry: f64) f64 {
    return call(id, .transaction, maps.unlink, .{ map, entry });
}

pub fn map_audit(id: u32, map: f64, value_size: u32) f64 {
    return call(id, .snapshot, maps.audit, .{ map, value_size });
}
