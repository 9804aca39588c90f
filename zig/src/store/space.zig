//! Spare disk space that a store keeps beyond the end of its log, so that a full disk does not stop it from deleting.
//! The file's length does not show it. All of this needs the write lock.

const std = @import("std");
const Error = @import("errors.zig").Error;
const format = @import("format.zig");
const os = @import("../os/os.zig");
const Store = @import("Store.zig");

const spare_max = 4 << 20;

fn spareLength(store: *const Store) u64 {
    return format.wholePages(std.math.clamp(store.image.capacity / 8, store.limits.log_room, spare_max));
}

/// Sets the spare space aside from `end` on.
pub fn keepSpare(store: *Store, end: u64) Error!void {
    try store.file.setAside(end, spareLength(store));
}

/// Shortens the file to `end`, and keeps the spare space after that. Shortening gives up all space
/// beyond the end, so on a disk that might not give it back the spare space stays a part of the file.
pub fn shorten(store: *Store, end: u64) Error!void {
    // The handle's own views are in the way there, so the file keeps its length until `shortenAfterCheckpoint`.
    if (!os.views_fix_length) try cut(store, end);
}

/// Shortens the file to its image, which must be the same as this handle's. Where views fix a file's length, this takes
/// the handle's own down for a moment, and does nothing while others have the file open.
pub fn shortenAfterCheckpoint(store: *Store) Error!void {
    const end = store.anchor.log_offset;
    if (!os.views_fix_length) return cut(store, end);
    if ((try store.file.status()).size <= end or store.file.isLocked(format.lock.present, 1)) return;
    try store.checkFile();
    store.stale = true;
    const outcome = cutUnmapped(store, end);
    store.shared.share(store.file, store.mode) catch |err| {
        store.shared.failed.store(true, .seq_cst);
        return err;
    };
    try store.mapImage();
    outcome catch |err| if (err != error.InUse) return err;
}

fn cutUnmapped(store: *Store, end: u64) Error!void {
    try store.private.clear();
    try store.shared.clear();
    try cut(store, end);
}

fn cut(store: *Store, end: u64) Error!void {
    const spare = spareLength(store);
    var size = (try store.file.status()).size;
    while (size > end) {
        const is_plenty = if (store.file.setAside(size, 2 * spare)) true else |_| false;
        if (!is_plenty and size <= end + spare) return;
        size = if (is_plenty) end else end + spare;
        try store.file.truncate(size);
    }
    // The next commit that needs room tries again, and notices a full disk.
    keepSpare(store, end) catch {};
}
