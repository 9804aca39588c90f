//! The disk that stores see in the simulator. Real files in memory stand for the page cache, so
//! that maps and locks behave as they do, and a `DurableFile` for each says what a power cut would leave.

const std = @import("std");
const shmpool = @import("shmpool");
const os = shmpool.os.os;
const real = shmpool.os.posix_disk;
const Error = shmpool.store.errors.Error;
const Machine = @import("Machine.zig");
const planted = @import("planted.zig");
const DurableFile = @import("DurableFile.zig");

pub const PathBuffer = real.PathBuffer;
pub const resolve = real.resolve;
pub const remove = real.remove;

/// Seeded for each run, so that a failure can be repeated.
pub var generator: std.Random.SplitMix64 = undefined;

pub fn random() u64 {
    return generator.next();
}

pub fn isPlanted(comptime bug: @EnumLiteral()) bool {
    return planted.active == @as(planted.Bug, bug);
}

/// Memory runs short now and then, which ends an extended log.
pub fn availableMemory() ?u64 {
    const machine = Machine.running;
    return if (machine.extends_logs and machine.random.uintLessThan(u8, 3) != 0) 1 << 30 else 0;
}

pub fn syncName(path: [:0]const u8) Error!void {
    const drive = Machine.driveOf(path);
    if (drive.machine.step()) return error.Io;
    drive.name = .synced;
}

/// By descriptor, how many of its durable file's failures an open file knows of.
var failures_known: [1024]u32 = undefined;

pub const File = struct {
    inner: real.File,
    machine: *Machine,
    durable: *DurableFile,

    pub fn open(path: [:0]const u8, mode: os.OpenMode) Error!File {
        const drive = Machine.driveOf(path);
        if (drive.machine != Machine.running) return error.NotFound;
        const inner = try real.File.open(path, mode);
        failures_known[@intCast(inner.descriptor)] = drive.durable.failure_count - @intFromBool(!drive.durable.is_failure_reported);
        return .{ .inner = inner, .machine = drive.machine, .durable = &drive.durable };
    }

    pub fn close(self: File) void {
        self.inner.close();
    }

    pub fn status(self: File) Error!real.Status {
        return self.inner.status();
    }

    pub fn read(self: File, offset: u64, bytes: []u8) Error!usize {
        return self.inner.read(offset, bytes);
    }

    /// A write that fails may have been made in part.
    pub fn write(self: File, offset: u64, bytes: []const u8) Error!void {
        const fails = self.machine.step();
        const part = if (fails) bytes[0..self.machine.random.uintLessThan(usize, bytes.len)] else bytes;
        try self.inner.write(offset, part);
        self.durable.write(offset, part);
        if (fails) return if (self.machine.random.boolean()) error.DiskFull else error.Io;
    }

    pub fn writeMapped(self: File, map: *Map, offset: u64, bytes: []const u8) void {
        self.machine.interrupt();
        self.inner.writeMapped(&map.inner, offset, bytes);
        self.durable.write(offset, bytes);
    }

    pub fn markDirty(self: File, map: *Map, offset: u64, length: u64) void {
        self.inner.markDirty(&map.inner, offset, length);
        self.durable.write(offset, map.base[offset..][0..length]);
    }

    pub fn reserve(self: File, length: u64) Error!void {
        if (length <= (try self.status()).size) return;
        if (self.machine.step()) return error.DiskFull;
        try self.inner.reserve(length);
        self.durable.resize(length);
    }

    pub fn setAside(self: File, _: u64, _: u64) Error!void {
        if (self.machine.isFull()) return error.DiskFull;
    }

    /// The disk fills without warning.
    pub fn roomToGrow(_: File) u64 {
        return std.math.maxInt(u64);
    }

    pub fn truncate(self: File, length: u64) Error!void {
        if (self.machine.step()) return error.Io;
        try self.inner.truncate(length);
        self.durable.resize(length);
    }

    pub fn sync(self: File) Error!void {
        return self.syncPart(0, 1 << 40);
    }

    pub fn syncRange(self: File, _: *Map, offset: u64, length: u64) Error!void {
        return self.syncPart(offset, length);
    }

    fn syncPart(self: File, offset: u64, length: u64) Error!void {
        const fails = self.machine.step();
        self.durable.sync(offset, length, if (fails) self.machine.random else null);
        const known = &failures_known[@intCast(self.inner.descriptor)];
        if (known.* == self.durable.failure_count) return;
        known.* = self.durable.failure_count;
        self.durable.is_failure_reported = true;
        if (!fails) self.machine.fault_count += 1;
        return error.Io;
    }

    pub fn tryLock(self: File, byte: u64, kind: os.Lock) Error!bool {
        return self.inner.tryLock(byte, kind);
    }

    pub fn unlock(self: File, byte: u64) void {
        self.inner.unlock(byte);
    }

    pub fn isLocked(self: File, first: u64, count: u64) bool {
        return self.inner.isLocked(first, count);
    }
};

pub const Draft = struct {
    inner: real.Draft,
    file: File,
    durable: DurableFile,

    pub fn init(self: *Draft, path: [:0]const u8, mode: u32) Error!void {
        try self.inner.init(path, mode);
        self.durable = .{};
        failures_known[@intCast(self.inner.file.descriptor)] = 0;
        self.file = .{ .inner = self.inner.file, .machine = Machine.driveOf(path).machine, .durable = &self.durable };
    }

    pub fn publish(self: *Draft, path: [:0]const u8, replace: bool) Error!void {
        if (self.file.machine.step()) return error.DiskFull;
        try self.inner.publish(path, replace);
        const drive = Machine.driveOf(path);
        std.mem.swap(DurableFile, &drive.durable, &self.durable);
        drive.name = .unsynced;
    }

    pub fn deinit(self: *Draft) void {
        self.inner.deinit();
        self.durable.deinit();
    }
};

pub const Map = struct {
    inner: real.Map,
    base: [*]u8,
    length: usize,

    pub fn init(self: *Map, length: usize) Error!void {
        try self.inner.init(length);
        self.base = self.inner.base;
        self.length = length;
    }

    pub fn deinit(self: *Map) void {
        self.inner.deinit();
    }

    pub fn share(self: *Map, file: File, mode: os.OpenMode) Error!void {
        return self.inner.share(file.inner, mode);
    }

    pub fn pin(_: *Map, _: usize) void {}

    pub fn clear(self: *Map) Error!void {
        return self.inner.clear();
    }

    pub fn copyOnWrite(self: *Map, file: File, length: usize) Error!void {
        return self.inner.copyOnWrite(file.inner, length);
    }

    pub fn hasFailed(self: *const Map) bool {
        return self.inner.hasFailed();
    }
};
