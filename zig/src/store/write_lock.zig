//! A store's write lock: one word of the control page, taken without a system call when it is free. The word names a
//! slot, whose owner is alive for as long as the kernel keeps its file lock on that slot.

const std = @import("std");
const os = @import("../os/os.zig");
const Error = @import("errors.zig").Error;
const format = @import("format.zig");
const Store = @import("Store.zig");

const sleepers = format.Control.sleepers;

const spin_ns = 20 * std.time.ns_per_us;
/// How soon a sleeper notices that the holder has died.
const holder_check_interval_ns = 10 * std.time.ns_per_ms;
/// How long the free lock is left to a starving waiter, which may have been stopped since it asked.
const yield_ns = 3 * std.time.ns_per_ms;

pub const Fairness = enum(u32) {
    /// Takes the lock if it is free, whoever is waiting, and does not spin.
    barging,
    /// Lets a starving waiter go first.
    fair,
    /// Asks the others to let it go first. Otherwise a writer in a loop would never leave the lock free for long
    /// enough.
    starving,
};

pub inline fn take(store: *Store, timeout_ns: u64, fairness: Fairness) Error!void {
    if (!tryTake(store, fairness)) try wait(store, timeout_ns, fairness);
}

pub inline fn release(store: *Store) void {
    const word = &store.control().write_lock;
    if (word.swap(0, .seq_cst) & sleepers != 0) os.wakeAll(&word.raw);
}

inline fn tryTake(store: *Store, fairness: Fairness) bool {
    const control = store.control();
    const next = control.next.load(.monotonic);
    if (next != 0 and next != store.slot and fairness != .barging and yields(store, next)) return false;
    if (control.write_lock.load(.monotonic) != 0 or control.write_lock.cmpxchgStrong(0, store.slot, .seq_cst, .monotonic) != null) return false;
    if (next == store.slot) control.next.store(0, .monotonic);
    store.yielding_since = 0;
    return true;
}

noinline fn yields(store: *Store, next: u32) bool {
    const control = store.control();
    if (control.write_lock.load(.monotonic) != 0) {
        store.yielding_since = 0;
        return true;
    }
    if (store.yielding_since == 0) store.yielding_since = os.now();
    if (os.now() - store.yielding_since < yield_ns) return true;
    _ = control.next.cmpxchgStrong(next, 0, .monotonic, .monotonic);
    return false;
}

noinline fn wait(store: *Store, timeout_ns: u64, fairness: Fairness) Error!void {
    const control = store.control();
    const start = os.now();
    var has_slept = false;
    // Where a release wakes only one sleeper, that one sees to it that the next is woken too.
    defer if (os.wakes_one_mapping and has_slept) passOn(store);
    while (true) {
        try store.checkFile();
        if (fairness == .starving) _ = control.next.cmpxchgStrong(0, store.slot, .monotonic, .monotonic);
        if (tryTake(store, fairness)) return;
        const elapsed = os.now() - start;
        if (fairness != .barging and elapsed < spin_ns) {
            os.spin(16);
            continue;
        }
        const seen = control.write_lock.load(.seq_cst);
        if (seen != 0 and try recoverIfDead(store, seen & ~@as(u32, sleepers)) and tryTake(store, fairness)) return;
        if (elapsed >= timeout_ns) return error.Busy;
        if (seen == 0) {
            os.pause(spin_ns);
        } else if (control.write_lock.cmpxchgStrong(seen, seen | sleepers, .seq_cst, .monotonic) == null) {
            os.wait(&control.write_lock.raw, seen | sleepers, @min(timeout_ns - elapsed, holder_check_interval_ns));
            has_slept = true;
        }
    }
}

fn passOn(store: *Store) void {
    _ = store.control().write_lock.cmpxchgStrong(store.slot, store.slot | sleepers, .seq_cst, .monotonic);
}

/// Recovers a slot if its owner is dead. It holds the slot's file lock meanwhile, so that a newcomer cannot take the
/// slot and be mistaken for the dead owner.
pub fn recoverIfDead(store: *Store, slot: u32) Error!bool {
    const byte = format.lock.slots + @as(u64, slot);
    if (slot != store.slot and !try store.file.tryLock(byte, .exclusive)) return false;
    recoverSlot(store, slot);
    if (slot != store.slot) store.file.unlock(byte);
    return true;
}

/// Lets go of all that a slot's dead owner held. What it left in the log is for the next writer.
pub fn recoverSlot(store: *Store, slot: u32) void {
    const control = store.control();
    if (slot >= 1 and slot <= format.slot_count) control.pins[slot - 1].store(0, .seq_cst);
    abandon(store, slot);
    var seen = control.write_lock.load(.seq_cst);
    while (seen != 0 and seen & ~@as(u32, sleepers) == slot) {
        seen = control.write_lock.cmpxchgStrong(seen, 0, .seq_cst, .seq_cst) orelse return os.wakeAll(&control.write_lock.raw);
    }
}

/// Tells readers that the slot will not finish its commit to several stores.
pub fn abandon(store: *Store, slot: u32) void {
    const word = &store.control().attempt;
    const seen = word.load(.seq_cst);
    var attempt: format.Attempt = @bitCast(seen);
    if (seen == 0 or attempt.author != slot) return;
    attempt.author = format.Attempt.abandoned;
    _ = word.cmpxchgStrong(seen, @bitCast(attempt), .seq_cst, .seq_cst);
}
