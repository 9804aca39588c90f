//! Beginning, committing and rolling back, in one store or in several at once.

const std = @import("std");
const os = @import("../os/os.zig");
const checkpoint = @import("checkpoint.zig");
const decisions = @import("decisions.zig");
const errors = @import("errors.zig");
const format = @import("format.zig");
const heap = @import("heap.zig");
const Image = @import("Image.zig");
const log = @import("log.zig");
const pacing = @import("pacing.zig");
const repair = @import("repair.zig");
const snapshot = @import("snapshot.zig");
const space = @import("space.zig");
const Store = @import("Store.zig");
const write_lock = @import("write_lock.zig");

const Error = errors.Error;

pub const store_count_max = 64;

pub fn begin(store: *Store, timeout_ns: u64, fairness: write_lock.Fairness) Error!void {
    if (store.damaged) return refusal(store);
    try write_lock.take(store, timeout_ns, fairness);
    errdefer write_lock.release(store);
    try snapshot.refresh(store);
    if (store.control().attempt.load(.monotonic) != 0) try takeOver(store);
    if (store.control().suspect.load(.monotonic) != 0) try repair.complete(store);
    store.image.begin();
    store.state = .writing;
}

fn refusal(store: *Store) Error {
    try store.checkFile();
    return errors.corrupt("damage has been found in it, so it is no longer written to", .{});
}

/// Keeps a whole record that the last writer left beyond the head, and erases any other.
noinline fn takeOver(store: *Store) Error!void {
    defer Image.recycle(&store.buffer);
    errdefer store.stale = true;
    try snapshot.scan(store, .ask);
    try store.image.adoptHead();
    try log.settle(store);
    log.erase(store);
    if (store.position.sequence != store.control().head.load(.seq_cst)) try log.flush(store, store.position);
    publish(store);
    if (store.position.prepared) try confirm(store);
}

/// Confirms a prepared record by appending an empty one, since any record that follows will do. If this fails the
/// commit stands, but the store depends on its decider until its next sync.
pub fn confirm(store: *Store) Error!void {
    try log.startRecord(store);
    announce(store, format.Attempt.single);
    store.position = try log.append(store, store.position, .plain, true);
    publish(store);
    if (!os.isPlanted(.decision_forgotten_early)) try log.flush(store, store.position);
}

pub inline fn announce(store: *Store, author: u16) void {
    store.control().attempt.store(@bitCast(format.Attempt{ .author = author, .nonce = @truncate(store.nextNonce()) }), .release);
}

pub inline fn publish(store: *Store) void {
    store.control().head.store(store.position.sequence, .seq_cst);
    store.control().attempt.store(0, .release);
}

inline fn leave(store: *Store) void {
    if (store.control().suspect.load(.monotonic) != 0) repair.protect(store) catch {};
    Image.recycle(&store.buffer);
    store.state = .idle;
    write_lock.release(store);
}

fn revert(store: *Store) void {
    if (!store.image.revert()) store.stale = true;
    // Pages that rolled-back transactions have copied would otherwise pile up. With an extended log there is memory for
    // all pages, and building the image again would take long.
    if (store.pace.is_extended) return;
    if (store.image.copied_pages.items.len > store.image.changed_pages.items.len + 2 * store.limits.page_count) store.stale = true;
}

pub fn rollback(store: *Store) void {
    revert(store);
    leave(store);
}

/// Puts the changes in the buffer, after whatever is there, and makes sure that they will fit.
fn stage(store: *Store) Error!void {
    if (store.damaged) return refusal(store);
    if (store.image.undo.items.len >= store.limits.sifted_line_count) try heap.revertFreeSpace(&store.image);
    try store.image.encode(&store.buffer);
    try store.checkFile();
    try log.settle(store);
    if (store.image.hasGrown()) try reserve(store);
}

noinline fn reserve(store: *Store) Error!void {
    const size = (try store.file.status()).size;
    if (size < store.anchor.log_offset + store.position.length) return Store.cutShort();
    errdefer space.shorten(store, size) catch {};
    const length = checkpoint.lengthNeeded(store, store.position.length + store.buffer.items.len);
    try store.file.reserve(length);
    try space.keepSpare(store, length);
}

fn write(store: *Store, kind: format.Kind, durable: bool) Error!Store.Position {
    const position = try log.append(store, store.position, kind, durable);
    if (durable and !os.isPlanted(.commit_not_synced)) try log.flush(store, position);
    if (durable) try store.checkLinked();
    return position;
}

/// Erases the record of a commit that failed. Returns false if it may come back after a power cut.
fn withdraw(store: *Store) bool {
    store.checkFile() catch return false;
    defer store.control().attempt.store(0, .release);
    return log.retract(store);
}

fn accept(store: *Store, position: Store.Position) void {
    store.image.finish();
    store.position = position;
    publish(store);
}

fn commitAlone(store: *Store, durable: bool) Error!void {
    errdefer revert(store);
    try log.startRecord(store);
    try stage(store);
    announce(store, format.Attempt.single);
    errdefer _ = withdraw(store);
    accept(store, try write(store, .plain, durable));
}

/// A transaction that changed nothing must still sync if it is durable. It may have written the values that an earlier
/// commit had, and that commit need not be on disk yet.
inline fn commitUnchanged(store: *Store, durable: bool) Error!void {
    try store.checkFile();
    if (!durable) return;
    if (store.damaged) return refusal(store);
    try flush(store);
}

/// Commits, and ends the transaction even if that fails.
pub fn commit(store: *Store, durable: bool) Error!void {
    if (!store.image.isChanged()) {
        defer rollback(store);
        return commitUnchanged(store, durable);
    }
    defer leave(store);
    commitAlone(store, durable) catch |err| {
        // Try a checkpoint, because an empty log has room for the commits that free space.
        if (err == error.DiskFull) if (snapshot.refresh(store)) pacing.checkpointNow(store) else |_| {};
        return err;
    };
    pacing.checkpointIfDue(store);
}

/// Puts every commit so far on disk. It needs an open transaction, and leaves that open.
pub fn flush(store: *Store) Error!void {
    try log.settle(store);
    try log.flush(store, store.position);
    try store.checkLinked();
}

/// Commits in all of the stores or in none, and ends every transaction even if that fails.
pub fn commitAll(stores: []const *Store, durable: bool) Error!void {
    var buffer: [store_count_max]*Store = undefined;
    var changed: std.ArrayList(*Store) = .initBuffer(&buffer);
    defer for (stores) |store| if (store.state == .writing) rollback(store);
    for (stores) |store| {
        try store.checkFile();
        if (store.image.isChanged()) changed.appendAssumeCapacity(store) else try commitUnchanged(store, durable);
    }
    if (changed.items.len == 0) return;
    if (changed.items.len == 1) return commit(changed.items[0], durable);
    try commitInTwoPhases(changed.items[0], changed.items[1..]);
    for (changed.items) |store| {
        if (!store.stale) pacing.checkpointIfDue(store);
        leave(store);
    }
}

fn commitInTwoPhases(decider: *Store, askers: []const *Store) Error!void {
    const transaction = os.disk.random();
    for (askers) |asker| {
        try decisions.note(decider, asker, transaction);
        try log.startRecord(asker);
        try decisions.Question.write(asker, decider, transaction);
        try stage(asker);
    }
    try log.startRecord(decider);
    try stage(decider);

    var prepared: [store_count_max]Store.Position = undefined;
    for (askers, 0..) |asker, index| {
        announce(asker, @intCast(asker.slot));
        prepared[index] = write(asker, .prepared, !os.isPlanted(.prepare_not_synced)) catch |err| {
            for (askers[0 .. index + 1]) |written| _ = withdraw(written);
            return err;
        };
    }
    announce(decider, @intCast(decider.slot));
    const decided = write(decider, .plain, true) catch |err| {
        // While the decision may be on disk, the others must go on depending on it.
        const gone = withdraw(decider);
        for (askers) |asker| if (gone) {
            _ = withdraw(asker);
        } else write_lock.abandon(asker, asker.slot);
        return err;
    };

    accept(decider, decided);
    for (askers, 0..) |asker, index| accept(asker, prepared[index]);
    var confirmed = true;
    for (askers) |asker| confirm(asker) catch {
        confirmed = false;
    };
    if (confirmed) forget(decider, transaction) catch {};
}

fn forget(decider: *Store, transaction: u64) Error!void {
    decider.image.begin();
    decisions.forget(decider, transaction) catch |err| {
        revert(decider);
        return err;
    };
    try commitAlone(decider, false);
}
