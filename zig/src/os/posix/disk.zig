//! Files on a disk, as stores need them.

const std = @import("std");
const Error = @import("../../store/errors.zig").Error;
const os = @import("../os.zig");
const calls = @import("../platform.zig").calls;
const errno = @import("errno.zig");
const fault_guard = @import("fault_guard.zig");
const limits = @import("../limits.zig");
const locks = @import("locks.zig");
const size_limit = @import("size_limit.zig");
const mapPrivate = @import("Mapping.zig").mapPrivate;

const read_write: std.c.PROT = .{ .READ = true, .WRITE = true };

pub const PathBuffer = [4096]u8;
/// For ids, salts and nonces.
pub const random = os.random;

fn check(result: usize) Error!usize {
    const code = errno.of(result);
    if (code == .SUCCESS) return result;
    errno.last = code;
    return switch (code) {
        .NOENT, .NOTDIR => error.NotFound,
        .EXIST => error.AlreadyExists,
        .ACCES, .PERM, .ROFS => error.PermissionDenied,
        .NOSPC, .DQUOT, .FBIG => error.DiskFull,
        .ISDIR, .NXIO => error.NotAFile,
        .NOMEM => error.OutOfMemory,
        .NAMETOOLONG => error.PathTooLong,
        .OPNOTSUPP, .NOSYS, .NODEV, .NOLCK => error.Unsupported,
        else => error.Io,
    };
}

fn fromC(result: c_int) usize {
    return if (result < 0) errno.failure(std.c.errno(result)) else 0;
}

/// Makes a system call again for as long as signals interrupt it.
fn persist(comptime call: anytype, arguments: anytype) Error!usize {
    while (true) {
        const result = @call(.auto, call, arguments);
        if (errno.of(result) != .INTR) return check(result);
    }
}

fn print(buffer: *PathBuffer, comptime pattern: []const u8, parts: anytype) Error![:0]const u8 {
    return std.fmt.bufPrintZ(buffer, pattern, parts) catch error.PathTooLong;
}

fn folderOf(buffer: *PathBuffer, path: []const u8) Error![:0]const u8 {
    return print(buffer, "{s}", .{std.fs.path.dirnamePosix(path) orelse "."});
}

/// The absolute path, without symbolic links, of a file that need not exist yet.
pub fn resolve(buffer: *PathBuffer, given: []const u8) Error![:0]const u8 {
    if (std.mem.endsWith(u8, given, "/")) return error.NotAFile;
    var path = try print(buffer, "{s}", .{given});
    var first: PathBuffer = undefined;
    var second: PathBuffer = undefined;
    for (0..40) |_| {
        const found = std.c.realpath(try folderOf(&first, path), &second) orelse {
            _ = try check(fromC(-1));
            return error.Io;
        };
        const folder = std.mem.trimEnd(u8, std.mem.span(found), "/");
        path = try print(buffer, "{s}", .{try print(&first, "{s}/{s}", .{ folder, std.fs.path.basenamePosix(path) })});
        const target = first[0 .. check(calls.readlink(path, &first, first.len)) catch return path];
        path = try if (target[0] == '/') print(buffer, "{s}", .{target}) else print(buffer, "{s}/{s}", .{ folder, target });
    }
    errno.last = .LOOP;
    return error.Io;
}

pub fn remove(path: [:0]const u8) void {
    _ = calls.unlink(path);
}

fn openFolderOf(path: [:0]const u8) Error!i32 {
    var buffer: PathBuffer = undefined;
    return @intCast(try check(calls.open(try folderOf(&buffer, path), .{ .DIRECTORY = true, .CLOEXEC = true }, 0)));
}

/// Makes the file's name survive a power cut.
pub fn syncName(path: [:0]const u8) Error!void {
    const folder = try openFolderOf(path);
    defer _ = calls.close(folder);
    const result = calls.syncFolder(folder);
    if (errno.of(result) != .INVAL) _ = try check(result);
}

pub const Status = struct { size: u64, device: u64, inode: u64, mode: u32, regular: bool, named: bool };

pub const File = struct {
    descriptor: i32,

    pub fn open(path: [:0]const u8, mode: os.OpenMode) Error!File {
        if (mode == .read_write) size_limit.survive();
        // NONBLOCK keeps a FIFO under the name from hanging the caller.
        const flags: std.c.O = .{ .ACCMODE = if (mode == .read_only) .RDONLY else .RDWR, .CLOEXEC = true, .NONBLOCK = true, .NOCTTY = true };
        return .{ .descriptor = @intCast(try persist(calls.open, .{ path.ptr, flags, 0 })) };
    }

    pub fn close(self: File) void {
        _ = calls.close(self.descriptor);
    }

    pub fn status(self: File) Error!Status {
        var found: Status = undefined;
        _ = try check(calls.identify(self.descriptor, &found));
        return found;
    }

    /// Reads until the buffer is full or the file ends, and returns the number of bytes.
    pub fn read(self: File, offset: u64, bytes: []u8) Error!usize {
        var done: usize = 0;
        while (done < bytes.len) {
            const count = try persist(calls.pread, .{ self.descriptor, bytes.ptr + done, bytes.len - done, signed(offset + done) });
            if (count == 0) break;
            done += count;
        }
        return done;
    }

    pub fn write(self: File, offset: u64, bytes: []const u8) Error!void {
        var done: usize = 0;
        while (done < bytes.len) {
            const call = if (@hasDecl(calls, "writeThrough")) calls.writeThrough else calls.pwrite;
            const count = try persist(call, .{ self.descriptor, bytes.ptr + done, bytes.len - done, signed(offset + done) });
            if (count == 0) return error.DiskFull;
            done += count;
        }
    }

    /// `write` without a system call, to a part of the file that has been written before.
    pub inline fn writeMapped(_: File, map: *Map, offset: u64, bytes: []const u8) void {
        @memcpy(map.base[offset..][0..bytes.len], bytes);
    }

    /// Has a range written again at the next sync. It changes no byte, so others may be writing there.
    pub fn markDirty(_: File, map: *Map, offset: u64, length: u64) void {
        var at = std.mem.alignBackward(u64, offset, 512);
        while (at < @min(offset + length, map.length)) : (at += 512) {
            // This is a CAS because the compiler would turn an atomic addition of zero into a load.
            const byte = @atomicLoad(u8, &map.base[at], .monotonic);
            _ = @cmpxchgStrong(u8, &map.base[at], byte, byte, .seq_cst, .monotonic);
        }
    }

    /// Makes the file at least this long, with its space set aside if the filesystem can do that.
    pub fn reserve(self: File, length: u64) Error!void {
        const size = (try self.status()).size;
        if (length <= size) return;
        _ = persist(calls.extend, .{ self.descriptor, signed(size), signed(length - size) }) catch |err| {
            return if (err == error.Unsupported) self.truncate(length) else err;
        };
    }

    /// Sets space aside without making the file longer, where the system and the filesystem can do that.
    pub fn setAside(self: File, offset: u64, length: u64) Error!void {
        if (!@hasDecl(calls, "setAside")) return;
        _ = persist(calls.setAside, .{ self.descriptor, signed(offset), signed(length) }) catch |err| {
            if (err != error.Unsupported and errno.last != .INVAL) return err;
        };
    }

    /// By how many bytes the disk and `ulimit -f` let the file grow, or 0 if the system cannot tell.
    pub fn roomToGrow(self: File) u64 {
        if (!@hasDecl(calls, "freeSpace")) return 0;
        const free = calls.freeSpace(self.descriptor);
        const limit = limits.softLimit(.FSIZE) orelse return free;
        return @min(free, limit -| (self.status() catch return 0).size);
    }

    pub fn truncate(self: File, length: u64) Error!void {
        _ = try persist(calls.ftruncate, .{ self.descriptor, signed(length) });
    }

    /// After a failure, what was written may never reach the disk unless it is written again.
    pub fn sync(self: File) Error!void {
        _ = persist(calls.syncData, .{self.descriptor}) catch |err| {
            // A filesystem that cannot be written has nothing to sync.
            if (errno.last != .INVAL) return err;
        };
    }

    /// Syncs at least this range, to which nobody else may be writing. Leaving out the control page saves a write.
    pub fn syncRange(self: File, map: *Map, offset: u64, length: u64) Error!void {
        if (@hasDecl(calls, "writeAgain")) _ = try persist(calls.writeAgain, .{ self.descriptor, offset, length });
        if (offset + length > map.length) return self.sync();
        const start = std.mem.alignBackward(u64, offset, std.heap.pageSize());
        _ = try check(calls.syncMapped(self.descriptor, map.base + start, offset + length - start));
    }

    /// Locks belong to this open file, and end with it or its process. False if one conflicts.
    pub fn tryLock(self: File, byte: u64, kind: os.Lock) Error!bool {
        return locks.tryLock(self.descriptor, byte, kind) catch error.Unsupported;
    }

    pub fn unlock(self: File, byte: u64) void {
        locks.unlock(self.descriptor, byte);
    }

    /// Whether someone else locks any of `count` bytes, which must not be 0. It is true if the system cannot tell.
    pub fn isLocked(self: File, first: u64, count: u64) bool {
        return locks.isLocked(self.descriptor, first, count);
    }
};

fn signed(value: u64) i64 {
    return @bitCast(value);
}

/// A file that gets its name only when it is complete.
pub const Draft = struct {
    file: File,
    /// The draft's temporary name. It is empty if the file has no name at all, so that a kill leaves nothing behind.
    temporary: PathBuffer,

    pub fn init(self: *Draft, path: [:0]const u8, mode: u32) Error!void {
        size_limit.survive();
        var result = calls.openUnnamed(try folderOf(&self.temporary, path));
        self.temporary[0] = 0;
        if (errno.of(result) != .SUCCESS) {
            const named: std.c.O = .{ .ACCMODE = .RDWR, .CLOEXEC = true, .CREAT = true, .EXCL = true };
            result = calls.open(try self.inventName(path), named, 0o600);
        }
        self.file = .{ .descriptor = @intCast(try check(result)) };
        // The mode is set separately from `open`, so that the umask does not apply. A failure is ignored, because some
        // filesystems have no modes.
        _ = calls.fchmod(self.file.descriptor, mode);
    }

    fn inventName(self: *Draft, path: []const u8) Error![:0]const u8 {
        return print(&self.temporary, "{s}/.shmpool-{x}", .{ std.fs.path.dirnamePosix(path) orelse ".", os.random() });
    }

    fn link(self: *Draft, path: [:0]const u8) Error!void {
        calls.link(self.file.descriptor, path) catch |err| return switch (err) {
            error.AlreadyExists, error.PermissionDenied, error.Unsupported => |same| same,
            error.FilesystemFull => error.DiskFull,
            else => error.Io,
        };
    }

    pub fn publish(self: *Draft, path: [:0]const u8, replace: bool) Error!void {
        if (self.temporary[0] == 0) {
            if (!replace) return self.link(path);
            try self.link(try self.inventName(path));
        }
        const from: [*:0]const u8 = @ptrCast(&self.temporary);
        _ = try check(if (replace) fromC(std.c.rename(from, path)) else try renameToNew(from, path));
        self.temporary[0] = 0;
    }

    pub fn deinit(self: *Draft) void {
        if (self.temporary[0] != 0) _ = calls.unlink(@ptrCast(&self.temporary));
        self.file.close();
    }
};

/// Renames a file, and fails if the name is taken. Filesystems such as 9p cannot rename on that condition, and some
/// have no hard links either.
fn renameToNew(from: [*:0]const u8, to: [:0]const u8) Error!usize {
    const renamed = calls.rename(from, to, false);
    if (!isRefusal(renamed)) return renamed;
    const linked = fromC(std.c.link(from, to));
    if (linked == 0) _ = calls.unlink(from);
    return if (isRefusal(linked)) renameUnderLock(from, to) else linked;
}

fn isRefusal(result: usize) bool {
    return switch (errno.of(result)) {
        .INVAL, .NOSYS, .OPNOTSUPP, .PERM => true,
        else => false,
    };
}

/// A lock on the folder keeps other stores from taking the name between the look and the rename.
fn renameUnderLock(from: [*:0]const u8, to: [:0]const u8) Error!usize {
    const folder = try openFolderOf(to);
    defer _ = calls.close(folder);
    const deadline = os.now() + std.time.ns_per_s;
    while (true) : (os.pause(std.time.ns_per_ms)) {
        const locked = fromC(std.c.flock(folder, std.c.LOCK.EX | std.c.LOCK.NB));
        if (locked == 0) break;
        if (errno.of(locked) != .AGAIN) return locked;
        if (os.now() > deadline) return error.Busy;
    }
    // A child between fork and exec shares the lock, so closing the folder may not end it.
    defer _ = std.c.flock(folder, std.c.LOCK.UN);
    const found = fromC(std.c.access(to, std.c.F_OK));
    if (errno.of(found) == .NOENT) return fromC(std.c.rename(from, to));
    return if (found == 0) error.AlreadyExists else found;
}

/// A range of addresses that shows a file from its start. If an access to the file faults, the whole range becomes
/// private zeros and `hasFailed` is true from then on.
pub const Map = struct {
    base: [*]u8,
    length: usize,
    failed: std.atomic.Value(bool),

    /// Only sets the addresses aside. `self` must not move afterwards.
    pub fn init(self: *Map, length: usize) Error!void {
        const flags: std.c.MAP = .{ .TYPE = .PRIVATE, .ANONYMOUS = true, .NORESERVE = true };
        self.* = .{ .base = @ptrFromInt(try check(calls.mmap(null, length, .{}, flags, -1, 0))), .length = length, .failed = .init(false) };
        errdefer _ = calls.munmap(self.base, length);
        fault_guard.watch(self) catch return error.TooManyHandles;
    }

    pub fn deinit(self: *Map) void {
        fault_guard.unwatch(self);
        _ = calls.munmap(self.base, self.length);
    }

    pub fn share(self: *Map, file: File, mode: os.OpenMode) Error!void {
        const protection: std.c.PROT = .{ .READ = true, .WRITE = mode == .read_write };
        _ = try check(calls.mmap(self.base, self.length, protection, .{ .TYPE = .SHARED, .FIXED = true }, file.descriptor, 0));
        calls.keepOutOfDumps(self.base, self.length);
        // Reading ahead would bring the log in as huge pages, which are synced whole.
        _ = calls.madvise(self.base, self.length, std.c.MADV.RANDOM);
    }

    /// Keeps the first bytes in memory if the process's limits allow it.
    pub fn pin(self: *Map, length: usize) void {
        _ = os.pin(self.base[0..length]);
    }

    /// Fills the range with private zeros.
    pub fn clear(self: *Map) Error!void {
        if (!self.mapZeros()) return error.OutOfMemory;
    }

    fn mapZeros(self: *Map) bool {
        if (@hasDecl(calls, "mapUnchargedZeros") and calls.mapUnchargedZeros(self.base, self.length)) return true;
        return mapPrivate(@intFromPtr(self.base), self.length, read_write);
    }

    /// Shows `length` bytes of the file and then zeros, and forgets what was written here. Writes
    /// stay private. A page that has not been written may follow the file, as it does on Linux.
    pub fn copyOnWrite(self: *Map, file: File, length: usize) Error!void {
        try self.clear();
        const flags: std.c.MAP = .{ .TYPE = .PRIVATE, .FIXED = true, .NORESERVE = true };
        _ = try check(calls.mmap(self.base, length, read_write, flags, file.descriptor, 0));
        // Where pages are larger than the store's, the last one shows more of the file than was asked for.
        @memset(self.base[length..std.mem.alignForward(usize, length, std.heap.pageSize())], 0);
        calls.keepOutOfDumps(self.base, self.length);
    }

    pub inline fn hasFailed(self: *const Map) bool {
        return self.failed.load(.seq_cst);
    }

    /// The fault guard calls this.
    pub fn patch(self: *Map, _: usize, _: usize) bool {
        self.failed.store(true, .seq_cst);
        return self.mapZeros();
    }
};
