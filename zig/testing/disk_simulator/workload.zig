//! The operations that the simulated machines run on their stores, and the checks that the stores must pass.

const std = @import("std");
const shmpool = @import("shmpool");
const os = shmpool.os.os;
const compaction = shmpool.store.compaction;
const errors = shmpool.store.errors;
const files = shmpool.store.files;
const format = shmpool.store.format;
const membership = shmpool.store.membership;
const snapshot = shmpool.store.snapshot;
const Store = shmpool.store.Store;
const transaction = shmpool.store.transaction;
const contents = @import("contents.zig");
const Machine = @import("Machine.zig");

const Error = errors.Error;
const State = contents.State;
const store_count_max = Machine.store_count_max;

/// Low enough for a few transactions to reach every kind of checkpoint.
const limits: Store.Limits = .{ .log_length = 3000, .page_count = 6, .log_room = 4096, .patience_ns = 0, .sifted_line_count = 0 };
/// Only a log that is long and not synced has pages to lose.
const long_limits: Store.Limits = .{ .log_length = 40_000, .page_count = 24, .log_room = 32 << 10, .patience_ns = 0 };
/// Nearly every log is extended, whatever the clock says, and its checkpoint takes several slices.
const extending_limits: Store.Limits = .{
    .log_length = 24_000,
    .page_count = 2,
    .log_room = 16 << 10,
    .patience_ns = 0,
    .changed_divisor = 1,
    .extent_divisor = 1,
    .busy_page_ns = std.math.maxInt(u64),
    .review_interval_ns = 0,
};

pub const Run = struct {
    machine: *Machine,
    writers: [store_count_max]?*Store = @splat(null),
    /// A second handle on store 0, which looks at it between any two steps.
    reader: ?*Store = null,
    /// A hash of the heap that the reader is in the middle of reading.
    held: ?u64 = null,
    saw_flying: bool = false,
    faults_before: u32 = 0,

    fn open(self: *Run, index: usize, opening: files.Opening) Error!*Store {
        var buffer: os.disk.PathBuffer = undefined;
        const store = try files.open(self.machine.path(&buffer, index), opening, null, 0);
        errdefer files.close(store) catch {};
        store.limits = if (self.machine.extends_logs) extending_limits else if (self.machine.drops_pages) long_limits else limits;
        if (opening != .read_only) try membership.join(store);
        return store;
    }

    fn writer(self: *Run, index: usize) Error!*Store {
        if (self.writers[index]) |store| return store;
        const store = try self.open(index, .create);
        self.writers[index] = store;
        if (store.joined_late or !self.machine.drives[index].history.shaken) return store;
        // Commits that were not durable may have gone with the last handle that had them.
        errdefer close(&self.writers[index]);
        const history = &self.machine.drives[index].history;
        const state = try look(store);
        if (history.isPossible(state) and !history.isCurrent(state)) history.acknowledge(state, false);
        return store;
    }

    /// The last writer promises that all is on disk, unless it fails.
    fn closeWriter(self: *Run, index: usize) Error!void {
        const store = self.writers[index] orelse return;
        self.writers[index] = null;
        const is_last = !store.file.isLocked(format.lock.member, 1);
        try files.close(store);
        const history = &self.machine.drives[index].history;
        if (is_last) history.forgetEarlier();
    }

    fn compact(self: *Run, index: usize) Error!void {
        const store = try self.writer(index);
        // A read of the old heap is what a compaction is most likely to disturb.
        if (index == 0 and self.machine.depth == 0 and self.machine.random.boolean()) for (0..2) |_| if (self.held == null) try self.toggleReader();
        try transaction.begin(store, 0, .barging);
        defer transaction.rollback(store);
        if (store.image.head().root == 0) return;
        compaction.pack(store, &contents.parts, 0) catch |err| return if (err != error.Busy) err;
        Machine.counts.compactions += 1;
        // Other commits may come between the two steps.
        if (self.machine.random.uintLessThan(u8, 4) == 0) return;
        compaction.trim(store, 0) catch |err| return if (err != error.Busy) err;
    }

    fn close(slot: *?*Store) void {
        const store = slot.* orelse return;
        slot.* = null;
        files.close(store) catch {};
    }

    fn closeAll(self: *Run) void {
        close(&self.reader);
        for (&self.writers) |*slot| close(slot);
    }

    pub fn observe(self: *Run) void {
        const reader = self.reader orelse return;
        if (self.held) |held| return if (held != hashHeap(reader)) self.machine.fail("a reader's snapshot changed", .{});
        const history = &self.machine.drives[0].history;
        const watched = self.machine.watched;
        const odds = self.machine.fault_odds;
        self.machine.watched = false;
        self.machine.fault_odds = 0;
        defer self.machine.watched = watched;
        defer self.machine.fault_odds = odds;
        const state = look(reader) catch |err| {
            // It syncs a store that it asks for a decision, and may then learn of a failure in the background.
            const is_expected = (err == error.Lost and self.machine.has_dropped_page) or (err == error.Io and self.machine.drops_pages);
            return if (!is_expected) self.report("a reader", err);
        };
        if (!history.isCurrent(state)) {
            if (history.shaken and history.isPossible(state)) return;
            self.machine.fail("a reader saw a state that is not the last commit", .{});
        } else if (!std.meta.eql(state, history.last())) self.saw_flying = true;
    }

    fn report(self: *Run, who: []const u8, err: Error) void {
        self.machine.fail("{s} got {t} ({s})", .{ who, err, if (err == error.Corrupt or err == error.PartnerMissing) errors.detail() else "" });
    }

    fn transact(self: *Run, first: usize, count: usize, wanted_durable: bool) Error!void {
        const machine = self.machine;
        const random = machine.random;
        var stores: [store_count_max]*Store = undefined;
        // Any of them may be the one that decides.
        for (0..count) |index| stores[index] = try self.writer((first + index) % machine.drive_count);
        errdefer for (stores[0..count]) |store| if (store.state == .writing) transaction.rollback(store);
        const joint = if (count > 1) random.int(u64) else null;
        var states: [store_count_max]State = undefined;
        for (stores[0..count], 0..) |store, index| {
            try transaction.begin(store, 0, .barging);
            const history = &machine.drives[(first + index) % machine.drive_count].history;
            if (!std.meta.eql(try contents.observe(&store.image), history.last())) machine.fail("a writer did not start from the last commit", .{});
            try contents.change(&store.image, random, joint);
            if (machine.extends_logs) try contents.scatter(&store.image, random);
            states[index] = try contents.observe(&store.image);
        }
        if (random.uintLessThan(u8, 10) == 0) return for (stores[0..count]) |store| transaction.rollback(store);

        for (0..count) |index| machine.drives[(first + index) % machine.drive_count].history.flying = states[index];
        self.saw_flying = false;
        const outcome = transaction.commitAll(stores[0..count], wanted_durable);
        for (0..count) |index| {
            const history = &machine.drives[(first + index) % machine.drive_count].history;
            history.flying = null;
            if (outcome) history.acknowledge(states[index], wanted_durable or count > 1) else |_| {
                if (machine.fault_count - self.faults_before > 1) history.haunt(states[index]);
                if (self.saw_flying) machine.fail("a reader saw a commit that then failed", .{});
            }
        }
        try outcome;
        for (stores[0..count], 0..) |store, index| {
            if (store.pace.sweep == null or machine.depth != 0) continue;
            Machine.counts.sweeping_commits += 1;
            // A failure between two slices is too rare to leave to chance.
            if (machine.drops_pages and random.boolean()) machine.drives[(first + index) % machine.drive_count].durable.sync(0, 1 << 40, random);
        }
    }

    fn toggleReader(self: *Run) Error!void {
        const reader = self.reader orelse {
            _ = try self.writer(0);
            self.reader = try self.open(0, if (self.machine.random.boolean()) .read_only else .existing);
            // Its arrival starts a sweep, which must wait for its read.
            if (self.machine.extends_logs and self.writers[0].?.pace.is_extended) try self.toggleReader();
            return;
        };
        if (self.held != null) {
            self.held = null;
            return snapshot.endRead(reader);
        }
        // No log is extended while the reader has the file open.
        if (self.machine.extends_logs and self.machine.random.boolean()) return close(&self.reader);
        if (self.machine.random.uintLessThan(u8, 3) == 0) return close(&self.reader);
        try snapshot.beginRead(reader);
        self.held = hashHeap(reader);
    }

    fn act(self: *Run) void {
        const machine = self.machine;
        const random = machine.random;
        const index = random.uintLessThan(usize, machine.drive_count);
        self.faults_before = machine.fault_count;
        // A sweep needs a run of commits that no closing or compaction cuts short.
        const outcome: Error!void = switch (random.uintLessThan(u8, if (machine.extends_logs) 32 else 19)) {
            0 => self.closeWriter(index),
            1, 2, 16, 19, 20 => self.toggleReader(),
            17, 18 => self.compact(index),
            3, 4, 5, 6 => self.transact(index, machine.drive_count, false),
            else => self.transact(index, 1, random.uintLessThan(u8, 3) == 0),
        };
        outcome catch |err| {
            const injected = (err == error.Io or err == error.DiskFull) and machine.fault_count != self.faults_before;
            if (err == error.Lost and machine.has_dropped_page) self.closeEverywhere() else if (!injected) self.report("a writer", err);
        };
        machine.failInBackground();
        machine.interrupt();
    }

    /// What the error for lost commits tells the user to do.
    fn closeEverywhere(self: *Run) void {
        self.held = null;
        self.closeAll();
        self.machine.endOthers();
    }

    /// Opens the stores in any order, some of them first as read-only.
    fn reopen(self: *Run) Error!void {
        const machine = self.machine;
        var order = [_]usize{ 0, 1, 2 };
        machine.random.shuffle(usize, order[0..machine.drive_count]);
        var states: [store_count_max]State = undefined;
        for (order[0..machine.drive_count]) |index| {
            const observer = if (machine.drives[index].name != .none and machine.random.uintLessThan(u8, 4) == 0) try self.open(index, .read_only) else null;
            defer if (observer) |store| files.close(store) catch {};
            const early = if (observer) |store| try look(store) else null;
            const store = try self.writer(index);
            try transaction.begin(store, 0, .barging);
            transaction.rollback(store);
            // The stores that are opened later may still have to ask this one.
            if (store.image.head().decisions != 0 and machine.random.uintLessThan(u8, 8) == 0) try self.compact(index);
            states[index] = try look(store);
            if (early != null and early.?.joint != states[index].joint) machine.fail("a reader and the next writer disagree", .{});
            const history = &machine.drives[index].history;
            const allowed = if (machine.origin == .power_cut or history.shaken) history.isPossible(states[index]) else history.isCurrent(states[index]);
            if (!allowed) machine.fail("store {d} has lost a commit or has one that failed", .{index});
            if (states[index].joint != states[order[0]].joint) machine.fail("a transaction is in one store and not in another", .{});
        }
        for (machine.drives[0..machine.drive_count], 0..) |*drive, index| {
            // What a kill leaves in the cache need not be on disk yet, nor what it lost be off it.
            if (drive.history.flying) |state| drive.history.haunt(state);
            drive.history.acknowledge(states[index], machine.origin == .power_cut);
        }
    }
};

fn hashHeap(store: *Store) u64 {
    return format.hash(0, store.image.base[0..store.image.extent]);
}

fn look(store: *Store) Error!State {
    try snapshot.beginRead(store);
    defer snapshot.endRead(store) catch {};
    _ = try files.audit(store);
    return contents.observe(&store.image);
}

pub fn work(machine: *Machine, action_count: usize) void {
    var run: Run = .{ .machine = machine };
    machine.observer = &run;
    defer run.closeAll();
    for (0..action_count) |_| if (Machine.failure == null) run.act();
}

pub fn recover(machine: *Machine) void {
    var run: Run = .{ .machine = machine };
    defer run.closeAll();
    run.reopen() catch |err| {
        if (err != error.Lost or !machine.has_dropped_page) return run.report("recovery", err);
        run.closeEverywhere();
        run.reopen() catch |again| return run.report("a second recovery", again);
    };
    if (!machine.watched) return;
    for (0..2) |_| if (Machine.failure == null) run.act();
}
