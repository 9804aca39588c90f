//! A segment's file on Linux, usually in the tmpfs at /dev/shm.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const os = @import("../os.zig");
const errno = @import("../posix/errno.zig");
const locks = @import("../posix/locks.zig");
const size_limit = @import("../posix/size_limit.zig");
const calls = @import("calls.zig");
const directory = @import("directory.zig");
const drafts = @import("drafts.zig");
const tallied = @import("tallied.zig");

const File = @This();
const check = errno.check;
const linux = std.os.linux;

/// tmpfs undoes a whole `fallocate` that a signal interrupts, so large ones go in pieces.
const commit_piece = 4 << 20;

descriptor: i32,
/// The number in the name that the file was made under, or 0 if it had none.
draft: u32 = 0,
/// `huge` is a tmpfs that would back the file with huge pages.
backing: enum { plain, tallied, huge } = .plain,

pub fn open(path: *const os.Path, mode: os.OpenMode) Error!File {
    if (mode == .read_write) size_limit.survive();
    // NONBLOCK keeps a FIFO that someone put under the name from hanging the caller.
    const flags: linux.O = .{ .ACCMODE = if (mode == .read_only) .RDONLY else .RDWR, .CLOEXEC = true, .NOFOLLOW = true, .NONBLOCK = true };
    var file: File = .{ .descriptor = @intCast(try check(linux.open(&path.bytes, flags, 0))) };
    errdefer file.close();
    try file.findBacking();
    return file;
}

/// Finds out how to commit. Call it once the file has its size.
pub fn findBacking(self: *File) Error!void {
    const found = try statx(self.descriptor, "", linux.AT.EMPTY_PATH);
    if (tallied.hasTail(found.size)) {
        self.backing = .tallied;
    } else if (found.blksize > std.heap.pageSize()) {
        if (try self.isOnTmpfs()) self.backing = .huge;
    }
}

fn isOnTmpfs(self: File) Error!bool {
    var filesystem: directory.Statfs = undefined;
    _ = try check(linux.syscall2(.fstatfs, @intCast(self.descriptor), @intFromPtr(&filesystem)));
    return filesystem.type == directory.tmpfs_type;
}

pub fn isTallied(self: File) bool {
    return self.backing == .tallied;
}

/// A hash of this boot's id. It is 0 if that is unknown, or if the file cannot outlast the boot.
pub fn boot(self: File) u64 {
    return if (self.isOnTmpfs() catch true) 0 else directory.boot();
}

/// Call it for each new mapping of the file. A segment commits many small, scattered ranges, and a huge page for each
/// would use up its ceiling. A signal handler may call this.
pub fn advise(self: File, start: [*]u8, length: usize) void {
    if (self.backing == .huge) _ = linux.madvise(start, length, linux.MADV.NOHUGEPAGE);
}

pub fn createUnnamed(mode: u32) Error!File {
    size_limit.survive();
    var file: File = if (check(calls.openUnnamed(os.Path.currentDirectory()))) |result| .{ .descriptor = @intCast(result) } else |err| switch (errno.last) {
        .OPNOTSUPP, .ISDIR => try drafts.create(),
        .NOENT, .NOTDIR => return error.Unsupported,
        else => return err,
    };
    errdefer file.close();
    if (file.draft != 0 or errno.of(file.punch(0, 1)) == .OPNOTSUPP) file.backing = .tallied;
    // The mode is set separately from `open`, so that the umask does not apply.
    _ = try check(linux.fchmod(file.descriptor, mode));
    return file;
}

/// False if the name is taken.
pub fn giveName(self: File, path: *const os.Path) Error!bool {
    if (self.draft != 0) return drafts.giveName(self, path);
    calls.link(self.descriptor, &path.bytes) catch |err| return if (err == error.AlreadyExists) false else err;
    return true;
}

pub fn close(self: File) void {
    if (self.draft != 0) drafts.discard(self);
    _ = linux.close(self.descriptor);
}

fn statx(descriptor: i32, path: [*:0]const u8, flags: u32) Error!linux.Statx {
    var result: linux.Statx = undefined;
    _ = try check(linux.statx(descriptor, path, flags, .BASIC_STATS, &result));
    return result;
}

pub fn status(self: File) Error!os.Status {
    const found = try statx(self.descriptor, "", linux.AT.EMPTY_PATH);
    const has_tally = self.backing == .tallied and tallied.hasTail(found.size);
    const size = if (has_tally) found.size - tallied.tail_size else found.size;
    return .{
        .size = size,
        .committed = if (has_tally) try (try tallied.tallyOf(self.descriptor, size)).count(0, size) else found.blocks * 512,
        .owner = found.uid,
        .mode = found.mode & 0o777,
        .regular = linux.S.ISREG(found.mode),
        .named = found.nlink > 0,
    };
}

/// Whether the path still leads to this file.
pub fn hasName(self: File, path: *const os.Path) bool {
    const own = statx(self.descriptor, "", linux.AT.EMPTY_PATH) catch return false;
    const named = statx(linux.AT.FDCWD, &path.bytes, linux.AT.SYMLINK_NOFOLLOW) catch return false;
    return own.ino == named.ino and own.dev_major == named.dev_major and own.dev_minor == named.dev_minor;
}

pub fn resize(self: File, size: u64) Error!void {
    const tail_size: u64 = if (self.backing == .tallied) tallied.tail_size else 0;
    _ = try check(linux.ftruncate(self.descriptor, @intCast(size + tail_size)));
}

/// False if the file is too short.
pub fn read(self: File, offset: u64, bytes: []u8) Error!bool {
    return try check(linux.pread(self.descriptor, bytes.ptr, bytes.len, @intCast(offset))) == bytes.len;
}

pub fn write(self: File, offset: u64, bytes: []const u8) Error!void {
    if (try check(linux.pwrite(self.descriptor, bytes.ptr, bytes.len, @intCast(offset))) != bytes.len) return error.FilesystemFull;
}

/// Backs a range with memory. What is already there stays as it is.
pub fn commit(self: File, offset: u64, length: u64) Error!void {
    switch (self.backing) {
        .plain => try self.allocate(linux.FALLOC.FL_KEEP_SIZE, offset, length),
        .huge => try self.populate(offset, length),
        .tallied => {
            // The range is known to lie inside the file, so the one mode that gVisor has leaves the size alone.
            const tally = try tallied.tallyOf(self.descriptor, offset + length);
            try self.allocate(0, offset, length);
            try tally.add(offset, length);
        },
    }
}

/// Commits through a mapping, because `fallocate` cannot be told to use small pages.
fn populate(self: File, offset: u64, length: u64) Error!void {
    if (length == 0) return;
    const start = std.mem.alignBackward(u64, offset, std.heap.pageSize());
    const size = offset + length - start;
    const protection: linux.PROT = .{ .READ = true, .WRITE = true };
    const memory: [*]u8 = @ptrFromInt(try check(linux.mmap(null, size, protection, .{ .TYPE = .SHARED }, self.descriptor, @intCast(start))));
    defer _ = linux.munmap(memory, size);
    self.advise(memory, size);
    // If that fails, the kernel is too old for it or the filesystem is full, and `fallocate` tells which.
    if (!calls.populate(memory, size)) try self.allocate(linux.FALLOC.FL_KEEP_SIZE, offset, length);
}

fn allocate(self: File, mode: i32, offset: u64, length: u64) Error!void {
    var done: u64 = 0;
    while (done < length) {
        const piece = @min(length - done, commit_piece);
        const result = linux.fallocate(self.descriptor, mode, @intCast(offset + done), piece);
        if (linux.errno(result) == .INTR) continue;
        if (linux.errno(result) == .NOMEM) return error.FilesystemFull;
        _ = try check(result);
        done += piece;
    }
}

pub fn decommit(self: File, offset: u64, length: u64) void {
    const result = self.punch(offset, length);
    if (self.backing == .tallied) tallied.decommit(self.descriptor, offset, length, result == 0) catch {};
}

fn punch(self: File, offset: u64, length: u64) usize {
    const mode = linux.FALLOC.FL_KEEP_SIZE | linux.FALLOC.FL_PUNCH_HOLE;
    return linux.fallocate(self.descriptor, mode, @intCast(offset), @intCast(length));
}

/// Whether anything from `start` up to `end` has been touched.
pub fn hasData(self: File, start: u64, end: u64) bool {
    if (self.backing == .tallied) {
        const tally = tallied.tallyOf(self.descriptor, end) catch return false;
        return (tally.count(start, end) catch 0) != 0;
    }
    const seek_data = 3;
    return (check(linux.lseek(self.descriptor, @intCast(start), seek_data)) catch return false) < end;
}

/// Free bytes in the file's filesystem.
pub fn roomLeft(self: File) u64 {
    return (os.host.filesystemRoom(self.descriptor) orelse return std.math.maxInt(u64)).free;
}

pub fn tryLock(self: File, byte: u64, kind: os.Lock) Error!bool {
    // A kernel without open-file-description locks, such as gVisor of 2022, does not know the command.
    return locks.tryLock(self.descriptor, byte, kind) catch |err| if (errno.last == .INVAL) errno.refuse(.NOLCK) else err;
}

pub fn unlock(self: File, byte: u64) void {
    locks.unlock(self.descriptor, byte);
}

pub fn isShared(self: File, byte: u64) bool {
    return locks.isShared(self.descriptor, byte);
}

pub fn isLocked(self: File, byte: u64) bool {
    return locks.isLocked(self.descriptor, byte, 1);
}
