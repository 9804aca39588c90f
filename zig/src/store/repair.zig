//! Recovering from a failed sync. Linux marks the pages clean although it has not written them, and
//! may then drop them, so the file can lose commits that had not been synced. Every handle that has
//! seen those commits still has them in its image. All of this needs the write lock.

const std = @import("std");
const os = @import("../os/os.zig");
const Error = @import("errors.zig").Error;
const Image = @import("Image.zig");
const log = @import("log.zig");
const Store = @import("Store.zig");

/// Runs before a transaction. It puts every commit on disk, and the erasure of any that failed, so that no new commit
/// rests on a log that the kernel can still change.
pub noinline fn complete(store: *Store) Error!void {
    defer Image.recycle(&store.buffer);
    try log.settle(store);
    log.erase(store);
    log.rewrite(store, store.position) catch |err| return if (err == error.Lost) rebuildLog(store) else err;
    try log.sync(store);
    log.markSynced(store, store.position);
}

/// Runs after a transaction in which a sync failed. It keeps the kernel from dropping the commits, because the process
/// may well end now. It syncs nothing unless some are gone already.
pub noinline fn protect(store: *Store) Error!void {
    const control = store.control();
    if (store.damaged or control.anchor != store.anchor.checksum or !try store.isAnchorCurrent()) return;
    log.rewrite(store, store.position) catch |err| {
        const is_at_head = !store.stale and control.attempt.load(.seq_cst) == 0;
        return if (err == error.Lost and is_at_head) rebuildLog(store) else err;
    };
}

/// Replaces the log with one whose first record has every page that differs from the file's. The record is built in
/// memory, so for that long those pages take twice their size.
fn rebuildLog(store: *Store) Error!void {
    try log.startRecord(store);
    if (!os.isPlanted(.lost_pages_not_logged)) try store.image.encodeChangedPages(&store.buffer);
    // The new log has as many records as the old, because a reader may have read an earlier head. That reader then sees
    // the last commit.
    try log.replace(store, store.anchor.sequence, store.position.sequence, store.anchor.image_length);
}
