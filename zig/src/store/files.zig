//! Whole files: creating, replacing, opening, copying, checking and removing stores.

const std = @import("std");
const os = @import("../os/os.zig");
const errors = @import("errors.zig");
const format = @import("format.zig");
const heap = @import("heap.zig");
const membership = @import("membership.zig");
const Packer = @import("Packer.zig");
const snapshot = @import("snapshot.zig");
const Store = @import("Store.zig");

const disk = os.disk;
const Error = errors.Error;
const page_size = format.page_size;

/// Opening checks this much of the heap. The rest is checked as it is used.
const checked_at_open = 1 << 20;

pub const Opening = enum(u32) { read_only, existing, create, reformat };

/// Opens a store as an observer. A file that has just been made has no root yet. If there is no memory to apply its log,
/// this waits up to `patience_ns` for a checkpoint.
pub fn open(given: []const u8, opening: Opening, mode: ?u32, patience_ns: u64) Error!*Store {
    var buffer: disk.PathBuffer = undefined;
    const path = try disk.resolve(&buffer, given);
    const store = try os.allocator.create(Store);
    errdefer os.allocator.destroy(store);
    if (opening == .reformat) try reformat(path, mode);
    store.init(path, if (opening == .read_only) .read_only else .read_write) catch |err| {
        if (err != error.NotFound or opening == .read_only or opening == .existing) return err;
        writeBlank(path, mode orelse 0o600, false) catch |cause| if (cause != error.AlreadyExists) return cause;
        store.init(path, .read_write) catch |cause| return if (cause == error.NotFound) error.Busy else cause;
    };
    errdefer store.deinit();
    const deadline = os.now() +| patience_ns;
    while (true) {
        if (snapshot.beginRead(store)) break else |err| if (err != error.LogTooLarge) return err;
        try awaitCheckpoint(store, deadline);
    }
    store.is_opening = false;
    try store.image.check(0, @min(store.image.extent, checked_at_open));
    try snapshot.endRead(store);
    return store;
}

/// Gives the copied pages back, and waits for another handle to start the log over. This one keeps the file open and
/// has no pin meanwhile, which makes a writer end its extended log and lets it do so.
fn awaitCheckpoint(store: *Store, deadline: u64) Error!void {
    try store.mapImage();
    while (true) : (os.pause(10 * std.time.ns_per_ms)) {
        // The lock is tested first, because the last writer runs a checkpoint and then leaves.
        const is_alone = !store.file.isLocked(format.lock.present, 1);
        if (os.now() >= deadline) return error.LogTooLarge;
        if (!try store.isAnchorCurrent()) return;
        if (is_alone) return error.LogTooLarge;
    }
}

/// Closes the store, even if it then returns an error.
pub fn close(store: *Store) Error!void {
    defer os.allocator.destroy(store);
    defer store.deinit();
    defer store.file.unlock(format.lock.present);
    try membership.leave(store);
}

/// Removes a file that never got a root, unless someone else has it open and may give it one.
pub fn removeIfBlank(store: *Store) Error!void {
    if (!try store.file.tryLock(format.lock.present, .exclusive)) return;
    try snapshot.beginRead(store);
    const blank = store.image.head().root == 0;
    try snapshot.endRead(store);
    if (blank and try Store.isNamed(store.file, store.path())) disk.remove(store.path());
}

fn reformat(path: [:0]const u8, mode: ?u32) Error!void {
    const old = Store.openPresent(path, .read_write, .exclusive) catch |err| return if (err != error.NotFound) err;
    defer old.close();
    try writeBlank(path, mode orelse (try old.status()).mode, true);
}

/// Creates a store without a root. The name is not synced here but by each writer that finds the store blank, because
/// this process may die first.
fn writeBlank(path: [:0]const u8, mode: u32, replace: bool) Error!void {
    var page: [page_size]u8 align(8) = @splat(0);
    const head: *format.Head = @ptrCast(&page);
    head.capacity = format.capacity_min;
    head.extent = page_size;
    head.top = page_size;
    head.hash_key = @bitCast([2]u64{ disk.random(), disk.random() });
    var draft: disk.Draft = undefined;
    try draft.init(path, mode);
    defer draft.deinit();
    const image_length = format.imageLength(head.capacity);
    try draft.file.reserve(format.heap_offset + image_length);
    try draft.file.write(format.heap_offset, &page);
    try draft.file.write(format.heap_offset + head.capacity, std.mem.asBytes(&format.pageChecksum(0, &page)));
    try complete(draft.file, image_length);
    try draft.publish(path, replace);
}

/// Makes a whole store of a file that has only its image, with a new id and an empty log.
fn complete(file: disk.File, image_length: u64) Error!void {
    var identity: format.Identity = .{ .id = .{ disk.random(), disk.random() } };
    identity.checksum = format.checksumOf(&identity);
    var anchor: format.Anchor = .{ .sequence = 0, .image_length = image_length, .log_offset = format.heap_offset + image_length, .salt = disk.random() };
    anchor.checksum = format.checksumOf(&anchor);
    var front: [format.heap_offset]u8 = @splat(0);
    @memcpy(front[0..@sizeOf(format.Identity)], std.mem.asBytes(&identity));
    for (format.anchor_offsets) |offset| @memcpy(front[offset..][0..@sizeOf(format.Anchor)], std.mem.asBytes(&anchor));
    try file.write(0, &front);
    try file.sync();
}

/// Writes the live data of the state that is being read to a new file, which appears whole or not at all.
pub fn backup(store: *Store, given: []const u8, parts: Packer.Parts) Error!void {
    var buffer: disk.PathBuffer = undefined;
    const path = try disk.resolve(&buffer, given);
    if (disk.File.open(path, .read_only)) |taken| {
        taken.close();
        return error.AlreadyExists;
    } else |_| {}
    var draft: disk.Draft = undefined;
    try draft.init(path, (try store.file.status()).mode);
    defer draft.deinit();
    try complete(draft.file, try writePacked(store, parts, draft.file));
    try store.checkFile();
    try draft.publish(path, false);
    // Remove the file if its name cannot be synced, because one that a power cut may take away must not look like a
    // backup.
    errdefer disk.remove(path);
    try disk.syncName(path);
}

/// Returns the length of the image.
fn writePacked(store: *Store, parts: Packer.Parts, file: disk.File) Error!u64 {
    const capacity = try Packer.capacityNeeded(&store.image);
    var memory: disk.Map = undefined;
    try memory.init(format.heap_offset + format.imageLength(capacity));
    defer memory.deinit();
    try file.reserve(memory.length);
    // Building the copy in the file itself needs no memory, even for a store that is larger than memory. But not every
    // filesystem can map a file.
    const is_mapped = if (memory.share(file, .read_write)) true else |_| false;
    if (!is_mapped) try memory.clear();
    const image = memory.base + format.heap_offset;
    const outcome = Packer.pack(&store.image, parts, null, image, capacity);
    if (memory.hasFailed()) return error.DiskFull;
    const length = try outcome;
    // Syncing the range reports a failed write through the mapping, which on macOS a sync of the file does not.
    try if (is_mapped) file.syncRange(&memory, format.heap_offset, length) else file.write(format.heap_offset, image[0..length]);
    if (os.views_fix_length) try memory.clear();
    try file.truncate(format.heap_offset + length);
    return length;
}

/// Checks the header, every page and the allocator of the state that is being read, and returns
/// how many blocks the root and the schema must account for.
pub fn audit(store: *Store) Error!u32 {
    _ = try Store.readIdentity(store.file);
    const image = &store.image;
    for (0..image.extent / page_size) |page| try image.checkPage(page);
    if (!std.mem.allEqual(u8, image.base[@sizeOf(format.Head)..page_size], 0)) return errors.corrupt("its first page has stray bytes", .{});
    return try heap.audit(image) -| @intFromBool(image.head().decisions != 0);
}
