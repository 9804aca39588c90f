//! The operating system that the library sees in the simulator. `os/os.zig` describes each part.

const std = @import("std");
const shmpool = @import("shmpool");
const Error = shmpool.base.errors.Error;
const os = shmpool.os.os;
const conflicts = @import("conflicts.zig");
const files = @import("files.zig");
const memory = @import("memory.zig");
const patches = @import("patches.zig");
const planted = @import("planted.zig");
const scheduler = @import("scheduler.zig");
const store_buffers = @import("store_buffers.zig");

pub const File = files.File;
pub const unlink = files.unlink;

/// All processes share one address space, so a mapping is the file's memory itself.
pub const Mapping = struct {
    base: [*]u8,

    pub fn init(self: *Mapping, file: File, _: usize, _: usize) Error!void {
        self.base = memory.base + file.start();
    }

    pub fn cover(_: *Mapping, _: usize, _: usize) void {}

    pub fn deinit(_: *Mapping, _: usize) void {}

    pub fn disturb(_: *Mapping) void {}

    pub fn isPatched(_: *const Mapping) bool {
        return patches.hasAny();
    }

    pub fn patchCount(_: *const Mapping) u32 {
        return 0;
    }

    pub fn restore(_: *Mapping) bool {
        patches.dropAll();
        return true;
    }
};

/// The killed free nothing, so private memory goes all at once when the next run starts.
var private: std.heap.ArenaAllocator = .init(std.heap.page_allocator);
var generator: std.Random.SplitMix64 = undefined;
var starts_near_wrap = false;
pub var rest_seconds: u16 = 0;
/// A scenario's way to let peers act just before the first process reads a word or plain bytes.
pub var before_read: ?*const fn ([]const u8) void = null;

pub const allocator = private.allocator();

pub fn reset(seed: u64) void {
    _ = private.reset(.retain_capacity);
    generator = .init(seed);
    starts_near_wrap = seed % 2 == 0;
    rest_seconds = if (seed % 4 == 2) 61 else 0;
    before_read = null;
    files.reset();
    patches.reset();
    store_buffers.reset();
}

pub fn createZeroed(comptime T: type) Error!*T {
    // Not `create`, which would first fill it with the pattern for undefined memory.
    const bytes = allocator.rawAlloc(@sizeOf(T), .of(T), 0) orelse return error.Io;
    memory.clear(bytes[0..@sizeOf(T)]);
    return @ptrCast(@alignCast(bytes));
}

pub fn destroy(_: anytype) void {}

pub inline fn step(word: anytype, access: os.Access) void {
    scheduler.step(conflicts.keyOf(memory.offsetOf(word)), access, .unfenced);
}

pub inline fn reach(word: anytype, comptime access: os.WordAccess) @TypeOf(word) {
    return @ptrCast(@alignCast(reachWord(@constCast(std.mem.asBytes(word)), access)));
}

noinline fn reachWord(bytes: []u8, comptime access: os.WordAccess) [*]u8 {
    const offset = memory.offsetOf(bytes.ptr);
    if (access == .load and scheduler.running == 0) if (before_read) |hook| hook(bytes);
    scheduler.step(conflicts.keyOf(offset), if (access == .load) .read else .write, if (access == .fenced) .fenced else .unfenced);
    if (patches.meets(offset)) return if (access == .store) patches.failWrite() else patches.privateWord();
    if (access == .store) store_buffers.add(bytes);
    return bytes.ptr;
}

pub fn reachBytes(bytes: anytype, comptime access: os.Access) @TypeOf(bytes) {
    if (access == .read and scheduler.running == 0) if (before_read) |hook| hook(bytes);
    const seen = patches.view(bytes, access);
    if (access == .read) return seen;
    store_buffers.add(bytes);
    return bytes;
}

pub inline fn isPlanted(comptime bug: @EnumLiteral()) bool {
    return planted.active == bug;
}

pub fn pin(_: []u8) bool {
    return true;
}

pub fn wait(word: *const u32, expected: u32, timeout_ns: u64) void {
    scheduler.step(conflicts.keyOf(memory.offsetOf(word)), .read, .fenced);
    if (word.* == expected) scheduler.sleep(word, timeout_ns);
}

pub fn wakeAll(word: *const u32) void {
    scheduler.step(conflicts.keyOf(memory.offsetOf(word)), .write, .fenced);
    scheduler.wake(word);
}

/// Oversleeps, as a real system may, so that a loop that polls for seconds stays short.
pub fn pause(nanoseconds: u64) void {
    scheduler.sleep(null, @max(nanoseconds, 20 * std.time.ns_per_ms));
}

pub fn spin(_: u32) void {}

pub const barrier = struct {
    pub fn isAvailable() bool {
        return true;
    }

    pub fn run() bool {
        scheduler.use(.model, .write);
        store_buffers.drainOthers();
        return true;
    }
};

pub fn now() u64 {
    scheduler.step(@intFromEnum(conflicts.Resource.clock), .read, .unfenced);
    return scheduler.now;
}

/// A run's first number seeds its segment. In half of the runs, and in every search, it makes the
/// generations of both heaps wrap within three uses of a slot.
pub fn random() u64 {
    defer starts_near_wrap = false;
    return if (starts_near_wrap) 0xffff_fffd_ffff_fffd else generator.next();
}

pub fn processId() u32 {
    return @as(u32, scheduler.running) + 1;
}

pub fn userId() u32 {
    return 0;
}
