//! A segment's file in this process's address space.
//!
//! JavaScript may keep a view for ever, so addresses that a view reached are never unmapped or used
//! again: private zeros take the file's place. Each reservation has slack, and what is left of it
//! serves the next mapping, so that the abandoned parts lie side by side and the kernel merges them
//! instead of running out of map entries.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const File = @import("../os.zig").File;
const calls = @import("../platform.zig").calls;
const errno = @import("errno.zig");
const fault_guard = @import("fault_guard.zig");
const Mutex = @import("process.zig").Mutex;

const Mapping = @This();
const check = errno.check;
const read_write: std.c.PROT = .{ .READ = true, .WRITE = true };

base: [*]u8,
length: usize,
/// The end of the reserved addresses at whose start the mapping lies.
reserved_end: usize,
alignment: usize,
/// Set by the fault guard, from a signal handler.
patched: std.atomic.Value(bool),
/// A word of the owner's that `disturb` clears, so that the owner's fast paths need not read `patched`.
ready_id: ?*std.atomic.Value(u32),
/// A spin lock that is held while patches are made or removed. Any thread can fault, and a signal handler cannot take a
/// mutex.
patching: std.atomic.Value(bool),
/// Counts the patches ever made.
patch_count: std.atomic.Value(u32),
/// The offsets between which all present patches lie.
patches: Range,
file: File,

const Range = struct { start: usize = 0, end: usize = 0 };

var leftovers: [16]Range = @splat(.{});
var leftovers_mutex: Mutex = .{};

/// Bytes of address space that views have taken for good.
var abandoned: std.atomic.Value(usize) = .init(0);
const slack_max = 8 << 30;

/// Each reservation ends up as one of the kernel's map entries, so a process that keeps abandoning addresses gets
/// larger ones.
fn slackFor(length: usize) usize {
    return @max(length / 4, @min(abandoned.load(.monotonic), slack_max));
}

/// `self` must not move afterwards.
pub fn init(self: *Mapping, file: File, length: usize, alignment: usize) Error!void {
    const reservation = takeLeftover(length) orelse reserve(length + slackFor(length), alignment) catch try reserve(length, alignment);
    self.* = .{
        .base = @ptrFromInt(reservation.start),
        .length = length,
        .reserved_end = reservation.end,
        .alignment = alignment,
        .patched = .init(false),
        .ready_id = null,
        .patching = .init(false),
        .patch_count = .init(0),
        .patches = .{},
        .file = file,
    };
    errdefer self.deinit(0);
    _ = try check(self.mapFile(.{ .end = length }));
    try fault_guard.watch(self);
}

/// Returns the system call's result unchecked, because a signal handler may not touch thread-local storage.
fn mapFile(self: *Mapping, offsets: Range) usize {
    const start, const length = .{ self.base + offsets.start, offsets.end - offsets.start };
    const flags: std.c.MAP = .{ .TYPE = .SHARED, .FIXED = true };
    var result = calls.mmap(start, length, read_write, flags, self.file.descriptor, @intCast(offsets.start));
    // Only an observer has a file that is open for reading alone.
    if (errno.of(result) == .ACCES) result = calls.mmap(start, length, .{ .READ = true }, flags, self.file.descriptor, @intCast(offsets.start));
    // A core dump would read every hole of the file, and so commit it.
    calls.keepOutOfDumps(start, length);
    if (@hasDecl(File, "advise")) self.file.advise(start, length);
    return result;
}

fn reserve(length: usize, alignment: usize) Error!Range {
    const size = std.mem.alignForward(usize, length, alignment);
    const flags: std.c.MAP = .{ .TYPE = .PRIVATE, .ANONYMOUS = true, .NORESERVE = true };
    const found = try check(calls.mmap(null, size + alignment, .{}, flags, -1, 0));
    const start = std.mem.alignForward(usize, found, alignment);
    unmap(.{ .start = found, .end = start });
    unmap(.{ .start = start + size, .end = found + size + alignment });
    return .{ .start = start, .end = start + size };
}

fn unmap(range: Range) void {
    if (range.end > range.start) _ = calls.munmap(@ptrFromInt(range.start), range.end - range.start);
}

fn takeLeftover(length: usize) ?Range {
    leftovers_mutex.lock();
    defer leftovers_mutex.unlock();
    var best: ?*Range = null;
    for (&leftovers) |*leftover| {
        const size = leftover.end - leftover.start;
        if (size >= length and (best == null or size < best.?.end - best.?.start)) best = leftover;
    }
    const taken = (best orelse return null).*;
    best.?.* = .{};
    return taken;
}

var leftover_next: usize = 0;

fn keepLeftover(range: Range) void {
    leftovers_mutex.lock();
    defer leftovers_mutex.unlock();
    for (&leftovers) |*leftover| {
        if (leftover.end != 0) continue;
        leftover.* = range;
        return;
    }
    leftover_next = (leftover_next + 1) % leftovers.len;
    unmap(leftovers[leftover_next]);
    leftovers[leftover_next] = range;
}

pub fn mapPrivate(start: usize, length: usize, protection: std.c.PROT) bool {
    const flags: std.c.MAP = .{ .TYPE = .PRIVATE, .ANONYMOUS = true, .NORESERVE = true, .FIXED = true };
    return errno.of(calls.mmap(@ptrFromInt(start), length, protection, flags, -1, 0)) == .SUCCESS;
}

/// Puts private zeros in place of a part of the file.
pub fn cover(self: *Mapping, offset: usize, length: usize) void {
    _ = mapPrivate(@intFromPtr(self.base) + offset, length, read_write);
}

/// Unmaps the file. The first `kept` bytes stay readable and writable, as private zeros, for the life of the process.
pub fn deinit(self: *Mapping, kept: usize) void {
    const start = @intFromPtr(self.base);
    const rest = start + std.mem.alignForward(usize, kept, self.alignment);
    if (rest > start) self.cover(0, rest - start);
    _ = abandoned.fetchAdd(rest - start, .monotonic);
    fault_guard.unwatch(self);
    if (mapPrivate(rest, self.reserved_end - rest, .{})) keepLeftover(.{ .start = rest, .end = self.reserved_end });
}

/// Scattered patches take two map entries each, and a process that has none left cannot go on.
const patch_count_max = 256;

/// For the fault guard: maps a private page where the file has none. Earlier patches hold nothing of value, so all of
/// them are removed once there are too many.
pub fn patch(self: *Mapping, start: usize, length: usize) bool {
    self.lockPatches();
    defer self.patching.store(false, .release);
    // The flag is set first and the page is tried again after that. So if another thread commits the page for a block
    // meanwhile, either it is left unpatched or the block's holder sees the flag.
    self.patched.store(true, .seq_cst);
    self.disturb();
    if (calls.populate(@ptrFromInt(start), length)) return true;
    if (self.patch_count.fetchAdd(1, .monotonic) % patch_count_max == patch_count_max - 1) _ = self.removePatches();
    const offset = start - @intFromPtr(self.base);
    self.patches = .{ .start = if (self.patches.end == 0) offset else @min(offset, self.patches.start), .end = @max(offset + length, self.patches.end) };
    return mapPrivate(start, length, read_write);
}

fn lockPatches(self: *Mapping) void {
    while (self.patching.swap(true, .acquire)) std.atomic.spinLoopHint();
}

fn removePatches(self: *Mapping) bool {
    if (self.patches.end != 0 and errno.of(self.mapFile(self.patches)) != .SUCCESS) return false;
    self.patches = .{};
    return true;
}

pub fn disturb(self: *Mapping) void {
    if (self.ready_id) |word| word.store(0, .seq_cst);
}

pub inline fn isPatched(self: *const Mapping) bool {
    return self.patched.load(.seq_cst);
}

pub fn patchCount(self: *const Mapping) u32 {
    return self.patch_count.load(.monotonic);
}

/// Maps the file again over the fault guard's patches. If the file has been cut short, they stay and it returns false.
pub noinline fn restore(self: *Mapping) bool {
    if ((self.file.status() catch return false).size != self.length) return false;
    self.lockPatches();
    defer self.patching.store(false, .release);
    if (!self.removePatches()) return false;
    self.patched.store(false, .seq_cst);
    return true;
}

/// For the child of a fork, which has one thread: maps another description of the same file.
pub fn replaceFile(self: *Mapping, file: File) bool {
    const previous = self.file;
    self.file = file;
    self.patching.store(false, .release);
    if (errno.of(self.mapFile(.{ .end = self.length })) == .SUCCESS) return true;
    self.file = previous;
    return false;
}
