//! Joins and leaves a store's writers. The first to arrive sets up the control page from the log, and the last to leave
//! empties the log and clears the page.

const std = @import("std");
const os = @import("../os/os.zig");
const checkpoint = @import("checkpoint.zig");
const Error = @import("errors.zig").Error;
const format = @import("format.zig");
const log = @import("log.zig");
const repair = @import("repair.zig");
const snapshot = @import("snapshot.zig");
const space = @import("space.zig");
const Store = @import("Store.zig");
const transaction = @import("transaction.zig");
const write_lock = @import("write_lock.zig");

const lock = format.lock;

/// How long a leaving writer waits for the gate lock before it goes without tidying up.
const leaving_wait_ns = 200 * std.time.ns_per_ms;

/// Makes a writer of an observer. Fails with `Busy` if someone else is arriving or leaving.
pub fn join(store: *Store) Error!void {
    if (store.image.head().root == 0 and !os.isPlanted(.name_not_synced)) try os.disk.syncName(store.path());
    if (!try store.file.tryLock(lock.gate, .exclusive)) return error.Busy;
    defer store.file.unlock(lock.gate);
    // If the other writers die right after this check, their control page is still as good as they left it.
    const first = !store.file.isLocked(lock.member, 1);
    const slot = for (1..format.slot_count + 1) |slot| {
        if (try store.file.tryLock(lock.slots + slot, .exclusive)) break slot;
    } else return error.TooManyHandles;
    errdefer store.file.unlock(lock.slots + slot);
    if (first) try startSession(store) else if (!try store.file.tryLock(lock.member, .shared)) return error.Busy;
    const control = store.control();
    // Keep the control page in memory, or after a failed write the kernel could go back to an older one.
    store.shared.pin(format.heap_offset);
    const session = control.session.load(.seq_cst);
    if (!first and session != store.session) store.stale = true;
    store.joined_late = !first and control.head.load(.seq_cst) > @atomicLoad(u64, &control.synced_sequence, .monotonic);
    store.session = session;
    store.slot = @intCast(slot);
    write_lock.recoverSlot(store, store.slot);
    // An empty transaction settles what a crash left, so that the file soon stops depending on other stores.
    if (control.attempt.load(.seq_cst) == 0) return;
    if (transaction.begin(store, 0, .barging)) transaction.rollback(store) else |_| {}
}

fn startSession(store: *Store) Error!void {
    store.writers = .unknown;
    try snapshot.beginRead(store);
    try snapshot.endRead(store);
    const control = store.control();
    clear(control);
    control.head.store(store.position.sequence, .seq_cst);
    const has_log = (try store.file.status()).size > store.anchor.log_offset;
    if (has_log) control.attempt.store(@bitCast(format.Attempt{ .author = format.Attempt.single, .nonce = 0 }), .seq_cst);
    // Observers believe the page once they see both the lock and a session.
    if (!try store.file.tryLock(lock.member, .shared)) return error.Busy;
    control.session.store(os.disk.random() | 1, .seq_cst);
}

fn clear(control: *format.Control) void {
    control.session.store(0, .seq_cst);
    @memset(std.mem.asBytes(control)[8..], 0);
}

/// Ends whatever the handle is doing. Only `deinit` may follow, even after an error, which means that the disk has
/// failed.
pub fn leave(store: *Store) Error!void {
    switch (store.state) {
        .idle => {},
        .reading => snapshot.endRead(store) catch {},
        .writing => transaction.rollback(store),
    }
    if (store.slot == 0) return;
    // Unlock explicitly, because a child between fork and exec shares the locks, so closing the file may not end them.
    defer for ([_]u64{ lock.member, lock.slots + @as(u64, store.slot), lock.gate }) |byte| store.file.unlock(byte);
    tidyUp(store) catch |err| {
        if (os.isPlanted(.close_failure_hidden)) return;
        // Damage was already reported to whoever used the store, and the loss of commits to a deleted store harms
        // nobody.
        store.checkFile() catch return;
        store.checkLinked() catch |cause| if (cause == error.Unlinked or cause == error.NotFound) return;
        if (err != error.Busy and err != error.Corrupt and err != error.PartnerMissing) return if (err == error.DiskFull) error.Io else err;
    };
}

fn tidyUp(store: *Store) Error!void {
    const has_gate = try enterGate(store);
    const is_last = !store.file.isLocked(lock.member, 1);
    if (has_gate and is_last) return endSession(store);
    // After a failed sync, this handle may be the only one that still has every commit.
    if (has_gate and store.control().suspect.load(.seq_cst) == 0) return;
    try beginLeaving(store);
    defer write_lock.release(store);
    try transaction.flush(store);
}

/// Takes the write lock for leaving. Records that are missing although no write has failed count as damage, which
/// closing does not report.
fn beginLeaving(store: *Store) Error!void {
    transaction.begin(store, 0, .barging) catch |err| {
        if (err != error.Lost or store.control().failed_session == store.session) return err;
        try store.file.sync();
        return error.Corrupt;
    };
}

fn enterGate(store: *Store) Error!bool {
    const deadline = os.now() + leaving_wait_ns;
    while (!try store.file.tryLock(lock.gate, .exclusive)) {
        if (os.now() > deadline) return false;
        os.pause(100 * std.time.ns_per_us);
    }
    return true;
}

fn endSession(store: *Store) Error!void {
    try store.checkFile();
    defer if (store.checkFile()) {
        clear(store.control());
        store.session = 0;
    } else |_| {};
    try beginLeaving(store);
    defer write_lock.release(store);
    checkpoint.run(store) catch |err| {
        // The log alone keeps the commits, so it does not matter if readers or a full disk prevent the checkpoint.
        if (err != error.Corrupt and try store.isAnchorCurrent()) try repair.complete(store);
        return if (err == error.Io) err;
    };
    try log.settle(store);
    try space.shortenAfterCheckpoint(store);
}
