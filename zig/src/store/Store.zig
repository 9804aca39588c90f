//! One handle on a store's file. A handle starts as an observer, which writes nothing at all, and
//! becomes a writer with `membership.join`.

const std = @import("std");
const os = @import("../os/os.zig");
const errors = @import("errors.zig");
const format = @import("format.zig");
const Image = @import("Image.zig");

const Store = @This();
const disk = os.disk;
const Error = errors.Error;

/// How much of the file is mapped shared, which covers the log of nearly any store. What lies beyond is written by
/// system call.
const shared_length = if (os.views_fix_length) format.heap_offset else 8 << 30;

/// The last record that the image holds.
pub const Position = struct {
    sequence: u64 = 0,
    /// Where that record ends, counted from the start of the log.
    length: u64 = 0,
    checksum: u32 = 0,
    prepared: bool = false,
};

/// The thresholds for checkpoints and the log. Tests lower them.
pub const Limits = struct {
    log_length: u64 = 4 << 20,
    page_count: usize = 8192,
    /// The smallest step by which the log's space grows.
    log_room: u64 = 64 << 10,
    /// How long a checkpoint waits for readers, for each `log_length` or `page_count` that is due.
    patience_ns: u64 = 5 * std.time.ns_per_ms,
    /// With this many changed lines or more, a commit looks for lines in free space, which it need not log.
    sifted_line_count: usize = 256,
    /// An extended log is full once it is as long as the changed pages or as the heap, each divided by its divisor.
    changed_divisor: u64 = 4,
    extent_divisor: u64 = 16,
    /// A writer is busy if it has taken less time than this for each page that it has copied. Checkpoints take a small
    /// part of a slower one's time.
    busy_page_ns: u64 = 100 * std.time.ns_per_us,
    /// How often a writer makes sure that its log may stay extended.
    review_interval_ns: u64 = 20 * std.time.ns_per_ms,
};

/// What `pacing.zig` knows of the present log. It starts over whenever the image is mapped afresh.
pub const Pace = struct {
    /// When this handle began with the log.
    started_at: u64 = 0,
    /// Whether this handle has put off a checkpoint that was due, or has kept its copies through one.
    is_extended: bool = false,
    review_at: u64 = 0,
    /// How many pages had been copied when `checkMemory` last found memory to spare.
    checked_count: usize = 0,
    sweep: ?Sweep = null,
};

/// The checkpoint of an extended log, which is spread over several commits.
pub const Sweep = struct {
    /// The length of the log when it began.
    log_length: u64,
    /// How many pages at the front of the image's changed pages it has yet to reach.
    pages_left: usize,
    keeps_copies: bool,
};

file: disk.File,
mode: os.OpenMode,
shared: disk.Map,
private: disk.Map,
image: Image,
id: [2]u64,
anchor: format.Anchor = std.mem.zeroes(format.Anchor),
position: Position = .{},
/// Whether the image has to be built again before it is used.
stale: bool = true,
/// Holds records while they are read from or written to the log.
buffer: Image.Buffer = .empty,
limits: Limits = .{},
pace: Pace = .{},
/// Whether the log has yet to be applied for the first time. Only then can it be another handle's extended log.
is_opening: bool = true,

/// This writer's slot in the control page, or 0 for an observer.
slot: u32 = 0,
session: u64 = 0,
/// For an observer: whether `session` has living writers, and so whether its control page can be believed.
writers: enum { unknown, none, some } = .unknown,
state: enum { idle, reading, writing } = .idle,
/// The sequence that an observer has locked.
pinned: u64 = 0,
/// When this handle first left the free write lock to another waiter, or 0.
yielding_since: u64 = 0,
nonce: u64,
/// Set once damage has been seen. Nothing more is written then.
damaged: bool = false,
/// Whether the filesystem counts hard links. Some report 0 for every file.
counts_links: bool,
/// Whether the log had unsynced records when this handle joined. If writing those has failed, the kernel may have
/// reported it to someone else, and will not report it to this handle.
joined_late: bool = false,

path_buffer: disk.PathBuffer,
path_length: usize,

/// `self` must not move afterwards. This reads only the first two pages of the file.
pub fn init(self: *Store, resolved: [:0]const u8, mode: os.OpenMode) Error!void {
    const file = try openPresent(resolved, mode, .shared);
    errdefer file.close();
    const id = try readIdentity(file);
    const counts_links = (try file.status()).named or !try isNamed(file, resolved);
    const tables = os.createZeroed(Image.Tables) catch return error.OutOfMemory;
    errdefer os.destroy(tables);
    self.* = .{
        .file = file,
        .mode = mode,
        .shared = undefined,
        .private = undefined,
        .image = undefined,
        .id = id,
        .nonce = disk.random(),
        .counts_links = counts_links,
        .path_buffer = undefined,
        .path_length = resolved.len,
    };
    @memcpy(self.path_buffer[0 .. resolved.len + 1], resolved[0 .. resolved.len + 1]);
    try self.shared.init(shared_length);
    errdefer self.shared.deinit();
    try self.shared.share(file, mode);
    try self.private.init(format.heap_offset + Image.span);
    self.image = .{ .base = @alignCast(self.private.base + format.heap_offset), .tables = tables };
}

pub fn deinit(self: *Store) void {
    self.buffer.deinit(os.allocator);
    self.image.deinit();
    self.private.deinit();
    self.shared.deinit();
    self.file.close();
}

/// Opens the file and takes its `present` lock. Until that is held the file may be replaced or removed, so its name is
/// checked afterwards.
pub fn openPresent(resolved: [:0]const u8, mode: os.OpenMode, kind: os.Lock) Error!disk.File {
    const file = try disk.File.open(resolved, mode);
    errdefer file.close();
    if (!(try file.status()).regular) return error.NotAFile;
    if (!try file.tryLock(format.lock.present, kind)) return if (kind == .shared) error.Busy else error.InUse;
    return if (try isNamed(file, resolved)) file else error.Busy;
}

pub fn isNamed(file: disk.File, resolved: [:0]const u8) Error!bool {
    const named = disk.File.open(resolved, .read_only) catch |err| return if (err == error.NotFound) false else err;
    defer named.close();
    const own = try file.status();
    const other = try named.status();
    return own.device == other.device and own.inode == other.inode;
}

pub fn readIdentity(file: disk.File) Error![2]u64 {
    var pages: [format.heap_offset]u8 align(8) = undefined;
    const length = try file.read(0, &pages);
    if (length == 0) return errors.corrupt("it is empty", .{});
    const identity: *const format.Identity = @ptrCast(&pages);
    if (!std.mem.startsWith(u8, pages[0..length], &format.magic)) return errors.corrupt("it does not start like a store", .{});
    if (length < pages.len) return cutShort();
    if (identity.checksum != format.checksumOf(identity)) return errors.corrupt("its header does not match its checksum", .{});
    if (identity.version != format.version) return errors.explained(error.OtherVersion, "{d}", .{identity.version});
    for (format.anchor_offsets) |offset| @memset(pages[offset..][0..@sizeOf(format.Anchor)], 0);
    if (!std.mem.allEqual(u8, pages[@sizeOf(format.Identity)..format.page_size], 0)) return errors.corrupt("its header has stray bytes", .{});
    return identity.id;
}

pub fn cutShort() Error {
    return errors.corrupt("it has been cut short, or the disk cannot read it", .{});
}

pub fn path(self: *const Store) [:0]const u8 {
    return self.path_buffer[0..self.path_length :0];
}

pub inline fn control(self: *const Store) *format.Control {
    return @ptrCast(@alignCast(self.shared.base + format.control_offset));
}

/// One of the two copies of the anchor. Another process may be writing it.
pub inline fn anchorCopy(self: *const Store, index: usize) *const volatile format.Anchor {
    return @ptrCast(@alignCast(self.shared.base + format.anchor_offsets[index]));
}

/// The anchor in force. The first copy is written first, so the second counts only while the first is torn.
pub fn currentAnchor(self: *const Store) Error!format.Anchor {
    // Try several times, because a reader may meet each copy just as it is being written.
    for (0..6) |attempt| {
        const anchor = self.anchorCopy(attempt % 2).*;
        if (anchor.isValid()) return anchor;
    }
    try self.checkFile();
    return errors.corrupt("neither copy of its anchor matches its checksum", .{});
}

pub inline fn isAnchorCurrent(self: *const Store) Error!bool {
    return self.anchorCopy(0).checksum == self.anchor.checksum or (try self.currentAnchor()).checksum == self.anchor.checksum;
}

/// Checks that what was read through the mappings since the last call was really the store's.
pub inline fn checkFile(self: *const Store) Error!void {
    const identity: *const volatile format.Identity = @ptrCast(@alignCast(self.shared.base));
    const same = identity.id[0] == self.id[0] and (self.slot == 0 or self.control().session.load(.seq_cst) == self.session);
    if (self.shared.hasFailed() or self.private.hasFailed()) return cutShort();
    if (!same) return errors.corrupt("it has been overwritten while it was open", .{});
}

/// Checks that the file still has a name. Call it before reporting a commit as durable.
pub fn checkLinked(self: *const Store) Error!void {
    if (self.counts_links and !(try self.file.status()).named) return error.Unlinked;
}

/// The session's number in the form that transient values store.
pub fn sessionNumber(self: *const Store) f64 {
    return @floatFromInt(self.session & ((1 << 52) - 1));
}

/// Drops the image's private pages, so that it shows the file as `anchor` describes it.
pub fn mapImage(self: *Store) Error!void {
    try self.private.copyOnWrite(self.file, format.heap_offset + self.anchor.image_length);
    self.image.forgetCopies();
    self.pace = .{ .started_at = os.coarseNow() };
}

pub inline fn nextNonce(self: *Store) u64 {
    self.nonce +%= 1;
    return self.nonce;
}
