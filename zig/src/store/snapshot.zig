//! Brings the image up to the last commit, and keeps it unchanged while it is read.
//!
//! The pages that a reader has not copied follow the file, so a checkpoint may run only while every reader is on the
//! last commit, the head. A reader first pins the state that it last had, and then reads the head. So either the
//! checkpoint sees the pin, or the reader sees the state that is being written.

const std = @import("std");
const os = @import("../os/os.zig");
const decisions = @import("decisions.zig");
const errors = @import("errors.zig");
const format = @import("format.zig");
const Image = @import("Image.zig");
const log = @import("log.zig");
const pacing = @import("pacing.zig");
const Store = @import("Store.zig");

const Error = errors.Error;

/// Only a checkpoint or a new session causes another try, and a pin stops further checkpoints, so this is ample.
const try_count_max = 100;

/// What to do about a prepared record at the end of the log.
pub const Doubt = enum { ask, ignore };

pub fn beginRead(store: *Store) Error!void {
    const before = store.position.sequence;
    try pin(store, before);
    errdefer unpin(store);
    try refresh(store);
    if (store.position.sequence != before) try repin(store);
    store.state = .reading;
}

/// Fails if what was read cannot be trusted.
pub fn endRead(store: *Store) Error!void {
    unpin(store);
    store.state = .idle;
    try store.checkFile();
}

pub fn pin(store: *Store, sequence: u64) Error!void {
    if (store.slot != 0) return store.control().pins[store.slot - 1].store(sequence + 1, .seq_cst);
    if (!try store.file.tryLock(format.lock.pins + sequence, .shared)) return errors.corrupt("another program has locked it", .{});
    store.pinned = sequence;
}

fn repin(store: *Store) Error!void {
    const old = store.pinned;
    try pin(store, store.position.sequence);
    if (store.slot == 0) store.file.unlock(format.lock.pins + old);
}

fn unpin(store: *Store) void {
    if (store.slot != 0) store.control().pins[store.slot - 1].store(0, .release) else store.file.unlock(format.lock.pins + store.pinned);
}

/// Brings the image up to the last commit. The caller must have a pin or the write lock.
pub inline fn refresh(store: *Store) Error!void {
    const control = store.control();
    const current = store.slot != 0 and !store.stale and control.attempt.load(.seq_cst) == 0 and
        control.head.load(.seq_cst) == store.position.sequence and store.anchorCopy(0).checksum == store.anchor.checksum;
    if (current) try store.image.checkHead() else try refreshSlowly(store);
    try store.checkFile();
}

noinline fn refreshSlowly(store: *Store) Error!void {
    defer Image.recycle(&store.buffer);
    errdefer store.stale = true;
    const control = store.control();
    for (0..try_count_max) |_| {
        try store.checkFile();
        const session = control.session.load(.seq_cst);
        const attempt = control.attempt.load(.seq_cst);
        const known = store.slot != 0 or (session == store.session and store.writers != .unknown);
        if (!known) {
            store.session = session;
            store.writers = if (session != 0 and store.file.isLocked(format.lock.member, 1)) .some else .none;
            // After a failed sync, a new session may have started from fewer records than this handle has seen.
            if (store.position.length != 0 and !(store.writers == .none and try isLogUnchanged(store))) store.stale = true;
        }
        const unattended = store.slot == 0 and store.writers == .none;
        const orphaned = !unattended and isOrphaned(store, @bitCast(attempt));
        const outcome = if (unattended) recover(store, known) else follow(store, orphaned);
        // What was read can be trusted, whether it was a state or damage, only if the session and the anchor stayed the
        // same meanwhile.
        const steady = control.session.load(.seq_cst) == session and (!orphaned or control.attempt.load(.seq_cst) == attempt);
        if (steady and try store.isAnchorCurrent()) {
            try outcome;
            return store.image.adoptHead();
        }
        store.stale = true;
    }
    return errors.corrupt("its header keeps changing", .{});
}

/// Whether the file still has the very records that the image holds. Reading them costs far less than applying them
/// again, which copies every page that they change.
fn isLogUnchanged(store: *Store) Error!bool {
    if (store.stale or store.position.prepared) return false;
    var reader: log.Reader = .init(store);
    var position: Store.Position = .{ .sequence = store.anchor.sequence };
    while (position.length < store.position.length) position = (try reader.after(position) orelse return false).positionAfter(position);
    return std.meta.eql(position, store.position);
}

/// Whether a commit to several stores has lost its author. It may already be visible in the other stores.
fn isOrphaned(store: *Store, attempt: format.Attempt) bool {
    if (attempt.author == 0 or attempt.author == format.Attempt.single) return false;
    return attempt.author > format.slot_count or !store.file.isLocked(format.lock.slots + @as(u64, attempt.author), 1);
}

/// Starts the image over if the log has started over. Returns true if it did.
fn followAnchor(store: *Store) Error!bool {
    if (!store.stale and try store.isAnchorCurrent()) return false;
    store.stale = true;
    store.anchor = try store.currentAnchor();
    if ((try store.file.status()).size < store.anchor.log_offset) return Store.cutShort();
    try store.mapImage();
    store.position = .{ .sequence = store.anchor.sequence };
    store.stale = false;
    return true;
}

/// Applies the log up to the control page's head. This is for when there are writers.
fn follow(store: *Store, orphaned: bool) Error!void {
    const head = store.control().head.load(.seq_cst);
    _ = try followAnchor(store);
    var reader: log.Reader = .init(store);
    while (store.position.sequence < head) {
        try apply(store, try reader.after(store.position) orelse return missing(store));
    }
    if (orphaned) try scan(store, .ask);
}

/// The error for a record that is missing. One that had not been synced may only have been dropped by the kernel, and
/// another handle can restore it.
fn missing(store: *Store) Error {
    const control = store.control();
    if (store.position.sequence < @atomicLoad(u64, &control.synced_sequence, .monotonic)) return lost(store);
    if (store.slot != 0) control.suspect.store(1, .seq_cst);
    return error.Lost;
}

/// Applies the log as far as it is whole. This is for when there are no writers.
fn recover(store: *Store, known: bool) Error!void {
    const restarted = try followAnchor(store);
    // A whole session may have passed unseen, if a reader kept it from emptying the log.
    try if (known and !restarted) scan(store, .ask) else scanChecked(store, .ask);
}

/// As `scan`, and fails if the log ends because of damage and not because its last write was torn.
fn scanChecked(store: *Store, doubt: Doubt) Error!void {
    try scan(store, doubt);
    var reader: log.Reader = .init(store);
    if (!try reader.isVouchedFor(store.position)) return;
    // A live writer may have added both records since the scan.
    reader = .init(store);
    if (try reader.after(store.position) == null) return lost(store);
}

/// Reads a store that is being asked for a decision. A prepared record of its own can be left undecided for that.
pub fn readWholeLog(store: *Store) Error!void {
    for (0..try_count_max) |_| {
        const outcome = if (followAnchor(store)) |_| scanChecked(store, .ignore) else |err| err;
        if (!try store.isAnchorCurrent()) continue;
        try outcome;
        return store.image.adoptHead();
    }
    return error.Busy;
}

fn lost(store: *Store) Error {
    return errors.corrupt("the record at byte {d} of its log is damaged", .{store.position.length});
}

fn apply(store: *Store, found: log.Found) Error!void {
    const changes = switch (found.header.kind) {
        .plain => found.body,
        .prepared => (try decisions.Question.parse(found.body)).changes,
        _ => return lost(store),
    };
    if (store.is_opening) try pacing.checkMemory(store);
    try store.image.apply(changes);
    store.position = found.positionAfter(store.position);
}

/// Applies every whole record that follows. Whoever takes over from a dead writer does the same, so all readers reach
/// the same state.
pub fn scan(store: *Store, doubt: Doubt) Error!void {
    var reader: log.Reader = .init(store);
    while (try reader.after(store.position)) |first| {
        var found = first;
        if (found.header.kind == .prepared) {
            const confirmed = try reader.after(found.positionAfter(store.position)) != null;
            found = try reader.after(store.position) orelse return;
            if (!confirmed and (doubt == .ignore or !try decisions.ask(store, try .parse(found.body)))) return;
        }
        try apply(store, found);
    }
}
