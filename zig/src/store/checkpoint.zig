//! A checkpoint writes the changed pages to their places in the file and starts the log over. It needs the write lock,
//! and an image that has the last commit. If it is cut off at any point, the log repairs the pages.
//! `pacing.zig` says when one runs.

const std = @import("std");
const os = @import("../os/os.zig");
const Error = @import("errors.zig").Error;
const format = @import("format.zig");
const Image = @import("Image.zig");
const log = @import("log.zig");
const space = @import("space.zig");
const Store = @import("Store.zig");
const transaction = @import("transaction.zig");
const write_lock = @import("write_lock.zig");

const page_size = format.page_size;

/// What becomes of the private pages, which equal the file's after a checkpoint. They cost memory, but save a fault when
/// they are written again.
pub const Copies = enum { drop_if_many, keep };

/// The more overdue a checkpoint is, the longer it waits for readers. So slow readers cannot make the log grow for
/// ever, and a stopped one costs each commit no more than a constant.
pub fn run(store: *Store) Error!void {
    const limits = store.limits;
    const overdue = @max(1, store.position.length / limits.log_length, store.image.changed_pages.items.len / limits.page_count);
    try runWithin(store, overdue * limits.patience_ns, .drop_if_many);
}

/// Fails with `Busy` if a reader is still on an earlier commit after `patience_ns`.
pub fn runWithin(store: *Store, patience_ns: u64, copies: Copies) Error!void {
    if (store.position.length == 0) return;
    if (!os.isPlanted(.readers_not_awaited)) try awaitReaders(store, patience_ns);
    try prepare(store);
    if (!os.isPlanted(.log_not_synced_first)) try log.flush(store, store.position);
    const image_length = store.image.length();
    const log_offset = format.heap_offset + image_length;
    if (log_offset > store.anchor.log_offset and !os.isPlanted(.log_not_moved)) try moveLog(store, log_offset);
    try store.checkFile();
    try writePages(store, store.image.changed_pages.items, image_length);

    // On a full disk the log keeps no room, so that the next commit finds out afresh how much there is.
    const room = if (log_offset == store.anchor.log_offset and !store.image.is_short_of_space) store.control().log_room else 0;
    const kept = @min(room, 2 * store.limits.log_length + if (copies == .keep) store.image.extent / store.limits.extent_divisor else 0);
    const sequence = store.position.sequence;
    store.anchor = try log.replaceAnchor(store, .{ .sequence = sequence, .image_length = image_length, .log_offset = log_offset, .salt = os.disk.random() });
    store.position = .{ .sequence = sequence };
    store.pace = .{ .started_at = os.coarseNow(), .is_extended = copies == .keep };
    store.image.forgetChanges(0, Image.span);
    log.adoptAnchor(store, kept, 0);
    if (copies == .drop_if_many and store.image.copied_pages.items.len >= store.limits.page_count) store.mapImage() catch {
        store.stale = true;
    };
    if ((try store.file.status()).size > log_offset + kept) try space.shorten(store, log_offset + kept);
}

/// Does a part of a checkpoint's work ahead of it: writes the changed pages from the index `first` on. The anchor stays,
/// so to every other handle this is a checkpoint that was cut off. It fails with `Busy` as `runWithin` does.
pub fn writeSlice(store: *Store, patience_ns: u64, first: usize) Error!void {
    if (!os.isPlanted(.slice_ignores_readers)) try awaitReaders(store, patience_ns);
    try prepare(store);
    if (!os.isPlanted(.slice_before_log)) try log.flush(store, store.position);
    try store.checkFile();
    // What the image has grown by is left to the checkpoint, because the log still lies there.
    const end = if (os.isPlanted(.slice_overwrites_log)) store.image.length() else @min(store.image.length(), store.anchor.image_length);
    try writePages(store, store.image.changed_pages.items[first..], end);
    // The pages count as changed until they are on disk, because the kernel may drop those that it fails to write.
    if (!os.isPlanted(.slice_not_synced)) try log.sync(store);
    store.image.forgetChanges(first, end);
}

fn prepare(store: *Store) Error!void {
    if ((try store.file.status()).size < store.anchor.log_offset + store.position.length) return Store.cutShort();
    try log.settle(store);
    // Whoever asks this store for a decision ignores a last record that is only prepared, so it must be confirmed
    // before any page holds its changes.
    if (store.position.prepared) try transaction.confirm(store);
}

/// Waits until every reader is on the last commit.
pub fn awaitReaders(store: *Store, patience_ns: u64) Error!void {
    const deadline = os.now() + patience_ns;
    const head = store.position.sequence;
    for (&store.control().pins, 1..) |*pin, slot| {
        while (pin.load(.seq_cst) -% 1 < head and slot != store.slot and !try write_lock.recoverIfDead(store, @intCast(slot))) try pauseUntil(deadline);
    }
    while (store.file.isLocked(format.lock.pins, head)) try pauseUntil(deadline);
}

fn pauseUntil(deadline: u64) Error!void {
    if (os.now() >= deadline) return error.Busy;
    os.pause(50 * std.time.ns_per_us);
}

/// How long the file gets while the log moves out of the way of an image that has grown.
pub fn lengthNeeded(store: *const Store, log_length: u64) u64 {
    return @max(format.heap_offset + store.image.length(), store.anchor.log_offset + format.wholePages(log_length)) + log_length;
}

fn moveLog(store: *Store, image_end: u64) Error!void {
    const length = store.position.length;
    var anchor = store.anchor;
    anchor.log_offset = @max(image_end, store.anchor.log_offset + format.wholePages(length));
    try store.file.reserve(anchor.log_offset + length);
    try log.copy(store, store.anchor.log_offset, anchor.log_offset, length);
    store.anchor = try log.replaceAnchor(store, anchor);
    log.adoptAnchor(store, length, length);
}

fn writePages(store: *Store, pages: []u32, image_length: u64) Error!void {
    std.mem.sortUnstable(u32, pages, {}, std.sort.asc(u32));
    var first: usize = 0;
    for (pages, 1..) |page, next| {
        if (next < pages.len and pages[next] == page + 1) continue;
        const start = @as(u64, pages[first]) * page_size;
        const end = @min((@as(u64, page) + 1) * page_size, image_length);
        if (start < end) try store.file.write(format.heap_offset + start, store.image.base[start..end]);
        first = next;
    }
}
