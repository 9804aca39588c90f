//! A computer with a few stores. Before each write and sync it is copied, as a power cut or a kill
//! would leave it, and the copy has to recover. Some copies are themselves interrupted as they do.

const std = @import("std");
const shmpool = @import("shmpool");
const real = shmpool.os.posix_disk;
const os = shmpool.os.os;
const format = shmpool.store.format;
const History = @import("History.zig");
const DurableFile = @import("DurableFile.zig");
const workload = @import("workload.zig");

const Machine = @This();

pub const store_count_max = 3;
const depth_max = 2;

pub const Drive = struct {
    machine: *Machine,
    durable: DurableFile = .{},
    name: enum { none, unsynced, synced } = .none,
    history: History = .{},
};

pub const Origin = enum { fresh, power_cut, kill, kill_among_others };

pub const Counts = struct { power_cuts: u64 = 0, kills: u64 = 0, in_recovery: u64 = 0, faults: u64 = 0, dropped_pages: u64 = 0, compactions: u64 = 0, sweeping_commits: u64 = 0 };

pub var counts: Counts = .{};
/// The first thing that went wrong.
pub var failure: ?[]const u8 = null;
var failure_buffer: [512]u8 = undefined;
/// A copy must not find the files of the machine that it was made from.
pub var running: *Machine = undefined;
var machines: [depth_max + 1]*Machine = undefined;

depth: usize,
origin: Origin,
random: std.Random,
drive_count: usize,
drives: [store_count_max]Drive,
/// Whether it is copied at each step.
watched: bool,
/// One step in this many fails, or none for 0.
fault_odds: u32 = 0,
faults_in_a_row: u32 = 0,
fault_count: u32 = 0,
/// Whether the kernel drops pages that it has failed to write, and fails to write in the background too.
drops_pages: bool = false,
has_dropped_page: bool = false,
/// Whether writers extend their logs, and so checkpoint in slices.
extends_logs: bool = false,
/// After a kill among others: files with the locks of the writers that live on.
others: [store_count_max]?real.File = @splat(null),
/// Looks at the stores between two steps.
observer: ?*workload.Run = null,

pub fn init(self: *Machine, depth: usize, origin: Origin, random: std.Random, drive_count: usize) void {
    self.* = .{ .depth = depth, .origin = origin, .random = random, .drive_count = drive_count, .drives = @splat(.{ .machine = self }), .watched = depth == 0 };
    machines[depth] = self;
    running = self;
    var buffer: real.PathBuffer = undefined;
    _ = std.c.mkdir(self.folder(&buffer), 0o700);
}

pub fn deinit(self: *Machine) void {
    var buffer: real.PathBuffer = undefined;
    self.endOthers();
    for (&self.drives, 0..) |*drive, index| {
        drive.durable.deinit();
        real.remove(self.path(&buffer, index));
    }
    _ = std.c.rmdir(self.folder(&buffer));
    if (self.depth > 0) running = machines[self.depth - 1];
}

pub fn endOthers(self: *Machine) void {
    for (self.others) |file| if (file) |open| open.close();
    self.others = @splat(null);
}

fn folder(self: *const Machine, buffer: *real.PathBuffer) [:0]const u8 {
    return std.fmt.bufPrintZ(buffer, os.Path.directory ++ "/shmpool-disk-{d:0>10}-{d}", .{ os.processId(), self.depth }) catch unreachable;
}

/// Ends in the depth, a slash and the index.
pub fn path(self: *const Machine, buffer: *real.PathBuffer, index: usize) [:0]const u8 {
    var parent: real.PathBuffer = undefined;
    return std.fmt.bufPrintZ(buffer, "{s}/{d}", .{ self.folder(&parent), index }) catch unreachable;
}

pub fn driveOf(name: []const u8) *Drive {
    return &machines[name[name.len - 3] - '0'].drives[name[name.len - 1] - '0'];
}

pub fn fail(self: *const Machine, comptime pattern: []const u8, values: anytype) void {
    if (failure != null) return;
    failure = std.fmt.bufPrint(&failure_buffer, "after {t} at depth {d}: " ++ pattern, .{ self.origin, self.depth } ++ values) catch &failure_buffer;
}

/// Before an operation that can fail. True if it does.
pub fn step(self: *Machine) bool {
    self.interrupt();
    if (self.fault_odds == 0) return false;
    if (self.faults_in_a_row == 0 and self.random.uintLessThan(u32, self.fault_odds) == 0) {
        self.faults_in_a_row = if (self.random.boolean()) 1 else self.random.intRangeAtMost(u32, 2, 4);
    }
    if (self.faults_in_a_row == 0) return false;
    self.faults_in_a_row -= 1;
    self.fault_count += 1;
    counts.faults += 1;
    return true;
}

/// The kernel may fail to write a file whenever it likes, and reports that at the next sync.
pub fn failInBackground(self: *Machine) void {
    if (!self.drops_pages or self.fault_odds == 0 or self.random.uintLessThan(u8, 4) != 0) return;
    const drive = &self.drives[self.random.uintLessThan(usize, self.drive_count)];
    if (drive.name != .none) drive.durable.sync(0, 1 << 40, self.random);
}

/// Before space is set aside, which changes nothing that a copy would show.
pub fn isFull(self: *Machine) bool {
    if (self.fault_odds == 0 or self.random.uintLessThan(u32, self.fault_odds) != 0) return false;
    self.fault_count += 1;
    return true;
}

pub fn interrupt(self: *Machine) void {
    if (!self.watched or failure != null) return;
    if (self.drops_pages) for (0..self.drive_count) |index| {
        self.dropPages(index) catch |err| return self.fail("cannot drop a page: {t}", .{err});
    };
    if (self.observer) |run| run.observe();
    self.fork(.power_cut);
    if (self.depth == 0) self.fork(if (self.random.boolean()) .kill else .kill_among_others);
}

/// Puts what the disk has in place of some clean pages. Writers keep the control page in memory.
fn dropPages(self: *Machine, index: usize) !void {
    const drive = &self.drives[index];
    if (drive.name == .none or drive.durable.failure_count == 0 or self.random.boolean()) return;
    var buffer: real.PathBuffer = undefined;
    const file = try real.File.open(self.path(&buffer, index), .read_write);
    defer file.close();
    var cached: [format.page_size]u8 = undefined;
    var offset: u64 = 0;
    while (true) : (offset += cached.len) {
        const length = try file.read(offset, &cached);
        if (length == 0) return;
        const stored = drive.durable.cleanPage(offset) orelse continue;
        if (offset == format.control_offset or std.mem.eql(u8, cached[0..length], stored[0..length]) or self.random.boolean()) continue;
        try file.write(offset, stored[0..length]);
        drive.history.shaken = true;
        self.has_dropped_page = true;
        counts.dropped_pages += 1;
    }
}

fn fork(self: *Machine, origin: Origin) void {
    if (origin == .power_cut) counts.power_cuts += 1 else counts.kills += 1;
    if (self.depth > 0) counts.in_recovery += 1;
    var copy: Machine = undefined;
    copy.init(self.depth + 1, origin, self.random, self.drive_count);
    defer copy.deinit();
    // What a kill leaves right after a fault is the rarest state, and so always looked into.
    copy.watched = copy.depth < depth_max and (self.random.uintLessThan(u8, 16) == 0 or (origin != .power_cut and self.isFaulting()));
    copy.drops_pages = self.drops_pages and origin != .power_cut;
    copy.extends_logs = self.extends_logs;
    copy.has_dropped_page = self.has_dropped_page and origin != .power_cut;
    for (self.drives[0..self.drive_count], copy.drives[0..self.drive_count], 0..) |*drive, *twin, index| {
        twin.history = drive.history;
        if (drive.name == .none or (origin == .power_cut and drive.name == .unsynced and self.random.boolean())) continue;
        twin.name = if (origin == .power_cut) .synced else drive.name;
        twin.durable = drive.durable.clone();
        copy.others[index] = self.copyFile(&copy, index) catch |err| return self.fail("cannot copy a file: {t}", .{err});
    }
    workload.recover(&copy);
}

fn isFaulting(self: *const Machine) bool {
    return if (self.observer) |run| self.fault_count != run.faults_before else false;
}

/// Returns the copy, with the lock of a writer that lives on if there is to be one.
fn copyFile(self: *Machine, copy: *Machine, index: usize) !real.File {
    var buffer: real.PathBuffer = undefined;
    const source = try real.File.open(self.path(&buffer, index), .read_only);
    defer source.close();
    const cached = try os.allocator.alloc(u8, (try source.status()).size);
    defer os.allocator.free(cached);
    _ = try source.read(0, cached);
    const target: real.File = .{ .descriptor = std.c.open(copy.path(&buffer, index), .{ .ACCMODE = .RDWR, .CREAT = true }, @as(c_uint, 0o600)) };
    errdefer target.close();
    if (copy.origin == .power_cut) {
        const durable = &copy.drives[index].durable;
        // The control page is written back whenever the kernel likes.
        if (durable.bytes.items.len != 0) durable.write(format.control_offset, cached[format.control_offset..][0..format.page_size]);
        durable.cutPower(self.random);
        try target.write(0, durable.bytes.items);
    } else try target.write(0, cached);
    if (copy.origin == .kill_among_others and source.isLocked(format.lock.member, 1)) _ = try target.tryLock(format.lock.member, .shared);
    return target;
}
