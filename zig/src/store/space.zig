//! Spare disk space that a store keeps beyond the end of its log, so that a full disk does not stop it from deleting.
//! The file's length does not show it. All of this needs the write lock.

const std = @import("std");
const Error = @import("errors.zig").Error;
const format = @import("format.zig");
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
