//! Decides when a writer checkpoints. All of this but `checkMemory` needs the write lock.
//!
//! Commits that are scattered over a large store each change another page. Copying that page, writing it and dropping
//! it costs ten times what the commit does. So a busy writer extends the log: it puts the checkpoint off until many
//! commits share each page, and keeps its copies afterwards. It does that only while it has the file to itself, because
//! every other handle would have to copy the same pages.

const std = @import("std");
const os = @import("../os/os.zig");
const checkpoint = @import("checkpoint.zig");
const Error = @import("errors.zig").Error;
const format = @import("format.zig");
const log = @import("log.zig");
const snapshot = @import("snapshot.zig");
const Store = @import("Store.zig");

/// Runs after a commit, which stands whatever happens here. So a failure only postpones the next try.
pub inline fn checkpointIfDue(store: *Store) void {
    const due = store.position.length >= store.limits.log_length or store.image.changed_pages.items.len >= store.limits.page_count or
        hasOutgrown(store) or store.image.is_short_of_space or store.pace.is_extended;
    if (due and store.position.length >= store.control().retry_length) advanceOrPostpone(store);
}

pub noinline fn checkpointNow(store: *Store) void {
    checkpoint.run(store) catch |err| postpone(store, err);
}

noinline fn advanceOrPostpone(store: *Store) void {
    if (store.image.is_short_of_space) return checkpointNow(store);
    advance(store) catch |err| postpone(store, err);
}

fn postpone(store: *Store, err: Error) void {
    if (err == error.Corrupt) store.damaged = true;
    store.control().retry_length = store.position.length + @max(lengthOverdue(store) / 2, store.limits.log_room);
}

/// How much of the log counts towards the wait for readers, and towards the distance between two tries. What was put
/// off on purpose does not.
fn lengthOverdue(store: *const Store) u64 {
    return store.position.length -| if (store.pace.sweep) |sweep| sweep.log_length else 0;
}

inline fn hasOutgrown(store: *const Store) bool {
    return store.image.length() > store.anchor.image_length;
}

fn advance(store: *Store) Error!void {
    const pace = &store.pace;
    if (pace.sweep == null) {
        const is_full = store.position.length >= lengthAllowed(store);
        if (!is_full and !hasOutgrown(store) and mayExtend(store)) return extend(store);
        if (!pace.is_extended) return checkpoint.run(store);
        const are_copies_in_use = store.image.changed_pages.items.len * 4 >= store.image.copied_pages.items.len;
        startSweep(store, is_full and are_copies_in_use);
    }
    try continueSweep(store, &pace.sweep.?);
}

/// Whether `windDown` has work. A handle that has applied a long log has as many copies as the one that extended it.
pub fn holdsManyCopies(store: *const Store) bool {
    return store.pace.is_extended or store.image.changed_pages.items.len >= store.limits.page_count;
}

/// Takes one step towards ending an extended log and dropping its copies, for a writer that has stopped committing.
pub fn windDown(store: *Store) Error!void {
    if (!holdsManyCopies(store)) return checkpointIfDue(store);
    // No commit may come to try again, so this reports a reader that is in the way and does not postpone.
    if (!store.pace.is_extended) return checkpoint.runWithin(store, store.limits.patience_ns, .drop_if_many);
    if (store.position.length == 0) {
        // Nothing is left but the copies that the last checkpoint kept.
        store.stale = true;
        return snapshot.refresh(store);
    }
    if (store.pace.sweep) |*sweep| sweep.keeps_copies = false else startSweep(store, false);
    try continueSweep(store, &store.pace.sweep.?);
}

fn startSweep(store: *Store, keeps_copies: bool) void {
    const changed = store.image.changed_pages.items;
    std.mem.sortUnstable(u32, changed, {}, std.sort.asc(u32));
    store.pace.sweep = .{ .log_length = store.position.length, .pages_left = changed.len, .keeps_copies = keeps_copies };
}

/// The length at which even an extended log is full. A log that is already a good part of what its checkpoint has to
/// write would gain little by growing.
fn lengthAllowed(store: *const Store) u64 {
    const limits = store.limits;
    const changed_size = store.image.changed_pages.items.len * format.page_size;
    return @max(limits.log_length, @min(changed_size / limits.changed_divisor, store.image.extent / limits.extent_divisor));
}

/// Whether the time that an extended log saves is worth its memory, and the memory and the disk space are there.
fn mayExtend(store: *Store) bool {
    const pace = &store.pace;
    const now = os.coarseNow();
    if (pace.is_extended and now < pace.review_at) return true;
    // A log that was long already when this handle read it has just cost one slow replay, and must not cost another.
    if (!pace.is_extended and store.position.length >= 2 * store.limits.log_length) return false;
    pace.review_at = now + store.limits.review_interval_ns;
    const copied_count = store.image.copied_pages.items.len;
    if (now -| pace.started_at >= copied_count *| store.limits.busy_page_ns) return false;
    if (store.file.isLocked(format.lock.present, 1)) return false;
    // The log must not take the space that a commit needs, and a commit that grows the heap needs half the store's size.
    if (!@hasDecl(os.disk.File, "roomToGrow") or store.file.roomToGrow() < store.image.length()) return false;
    // Holding only a part of the store would save little, because scattered commits would seldom meet a page twice.
    const available = os.availableMemory() orelse return false;
    return store.image.length() <= (available +| copied_count * format.page_size) / 4;
}

/// Runs before each record that an opening handle applies. The writer of an extended log made sure of its own memory
/// only, and an opener may have less, or be one of many. Those all take memory at once, so each checks as it goes.
pub fn checkMemory(store: *Store) Error!void {
    const page_count = store.limits.page_count;
    const copied_count = store.image.copied_pages.items.len;
    if (copied_count < @max(page_count, store.pace.checked_count + page_count / 8)) return;
    const available = os.availableMemory() orelse std.math.maxInt(u64);
    if (available / format.page_size < @max(page_count, copied_count / 4)) return error.LogTooLarge;
    store.pace.checked_count = copied_count;
}

fn extend(store: *Store) Error!void {
    store.pace.is_extended = true;
    // A power cut must not lose more of an extended log than of any other.
    if (store.position.length -| store.control().synced_length >= store.limits.log_length) try log.flush(store, store.position);
}

/// Writes the next slice of the pages, so that no one commit waits for all of them. The number that may be left falls
/// each time, so the sweep ends however many pages the commits in between change.
fn continueSweep(store: *Store, sweep: *Store.Sweep) Error!void {
    const patience_ns = @max(1, lengthOverdue(store) / store.limits.log_length) * store.limits.patience_ns;
    if (sweep.pages_left <= store.limits.page_count) {
        return checkpoint.runWithin(store, patience_ns, if (sweep.keeps_copies and mayExtend(store)) .keep else .drop_if_many);
    }
    try checkpoint.writeSlice(store, patience_ns, sweep.pages_left - store.limits.page_count);
    sweep.pages_left -= store.limits.page_count;
}
