//! Files on a disk, as stores need them. `posix/disk.zig` says what each function is for.

const std = @import("std");
const Error = @import("../../store/errors.zig").Error;
const os = @import("../os.zig");
const failure = @import("failure.zig");
const Handle = @import("Handle.zig");
const Locks = @import("Locks.zig");
const Region = @import("Region.zig");
const WidePath = @import("WidePath.zig");
const win32 = @import("win32.zig");

const fail = failure.forStore;

/// How long to try flushing a view. Windows reports a lock violation while it is writing the same pages out itself.
const flush_wait_ns = 30 * std.time.ns_per_s;

pub const PathBuffer = [4096]u8;
pub const random = os.random;
pub const commitPrivate = Region.commitZeros;

/// A view cannot reach beyond the end of its file, and a file cannot be shortened while anybody has a view of it.
pub const views_fix_length = true;

comptime {
    std.debug.assert(@import("../../store/format.zig").lock.pins == Locks.ordered_first);
}

fn print(buffer: *PathBuffer, comptime pattern: []const u8, parts: anytype) Error![:0]const u8 {
    return std.fmt.bufPrintZ(buffer, pattern, parts) catch error.PathTooLong;
}

pub fn resolve(buffer: *PathBuffer, given: []const u8) Error![:0]const u8 {
    var whole: PathBuffer = undefined;
    const path = WidePath.normalise(&whole, given) catch return fail();
    // What is left without a drive is a device, such as NUL, or a share.
    if (std.mem.startsWith(u8, path, "\\\\.\\")) return error.NotAFile;
    if (!WidePath.startsWithDrive(path)) return error.Unsupported;
    const folder = WidePath.folderOf(path);
    const name = path[folder.len..];
    // A colon would name a stream inside another file.
    if (name.len == 0 or std.mem.indexOfAny(u8, name, ":*?\"<>|") != null) return error.NotAFile;
    if (finalPath(buffer, path)) |found| return found else |err| if (err == error.Unsupported) return err;
    var parent: PathBuffer = undefined;
    return print(buffer, "{s}\\{s}", .{ std.mem.trimEnd(u8, try finalPath(&parent, folder), "\\"), name });
}

/// Follows links and junctions, and gives the names as they are stored.
fn finalPath(buffer: *PathBuffer, path: []const u8) Error![:0]const u8 {
    const raw = Handle.openRaw(path, 0, win32.FILE_FLAG_BACKUP_SEMANTICS) catch return fail();
    defer _ = win32.CloseHandle(raw);
    var units: [WidePath.length_max]u16 = undefined;
    const length = win32.GetFinalPathNameByHandleW(raw, &units, units.len, 0);
    // Some drivers, such as those of RAM disks, cannot tell.
    if (length == 0) return print(buffer, "{s}", .{path});
    if (length >= units.len) return error.PathTooLong;
    const found = WidePath.narrow(buffer, units[0..length]) catch return fail();
    return if (WidePath.startsWithDrive(found)) found else error.Unsupported;
}

fn inventName(buffer: *PathBuffer, neighbour: []const u8) Error![:0]const u8 {
    return print(buffer, "{s}.shmpool-{x}", .{ WidePath.folderOf(neighbour), os.random() });
}

pub fn remove(path: [:0]const u8) void {
    var buffer: PathBuffer = undefined;
    _ = Handle.remove(path, inventName(&buffer, path) catch return) catch {};
}

/// NTFS journals a rename, and flushing the file puts the journal on the disk. The folder is flushed too where that is
/// allowed, for other filesystems.
pub fn syncName(path: [:0]const u8) Error!void {
    const raw = Handle.openRaw(path, win32.GENERIC_WRITE, 0) catch return if (failure.last == .ACCESS_DENIED) syncFolder(path) else fail();
    defer _ = win32.CloseHandle(raw);
    failure.check(win32.FlushFileBuffers(raw)) catch return fail();
    syncFolder(path);
}

fn syncFolder(path: []const u8) void {
    const raw = Handle.openRaw(WidePath.folderOf(path), win32.GENERIC_WRITE, win32.FILE_FLAG_BACKUP_SEMANTICS) catch return;
    _ = win32.FlushFileBuffers(raw);
    _ = win32.CloseHandle(raw);
}

pub const Status = struct { size: u64, device: u64, inode: u64, mode: u32, regular: bool, named: bool };

pub const File = struct {
    handle: *Handle,

    pub fn open(path: [:0]const u8, mode: os.OpenMode) Error!File {
        return .{ .handle = Handle.open(path, mode, 0) catch return fail() };
    }

    pub fn close(self: File) void {
        self.handle.close();
    }

    pub fn status(self: File) Error!Status {
        const found = self.handle.standard() catch return fail();
        return .{
            .size = found.EndOfFile,
            .device = self.handle.id.volume,
            .inode = self.handle.id.file,
            .mode = self.handle.ownership.mode,
            .regular = found.Directory == 0,
            .named = found.NumberOfLinks > 0 and found.DeletePending == 0,
        };
    }

    pub fn read(self: File, offset: u64, bytes: []u8) Error!usize {
        return self.handle.read(offset, bytes) catch fail();
    }

    pub fn write(self: File, offset: u64, bytes: []const u8) Error!void {
        touch(bytes);
        self.handle.write(offset, bytes) catch return fail();
    }

    pub inline fn writeMapped(_: File, map: *Map, offset: u64, bytes: []const u8) void {
        @memcpy(map.base[offset..][0..bytes.len], bytes);
    }

    /// It does nothing, because Windows leaves a page dirty when it has failed to write it.
    pub fn markDirty(_: File, _: *Map, _: u64, _: u64) void {}

    /// A file that is not sparse has space for its whole length.
    pub fn reserve(self: File, length: u64) Error!void {
        if (length > (try self.status()).size) self.handle.resize(length) catch return fail();
    }

    /// Windows takes the space back when the file's last handle is closed.
    pub fn setAside(self: File, offset: u64, length: u64) Error!void {
        const found = self.handle.standard() catch return fail();
        const end = offset + length;
        // A smaller allocation would cut the file short.
        if (end <= @max(found.AllocationSize, found.EndOfFile)) return;
        failure.check(win32.SetFileInformationByHandle(self.handle.raw, .FileAllocationInfo, &end, @sizeOf(u64))) catch {
            if (fail() == error.DiskFull) return error.DiskFull;
        };
    }

    /// Fails with `InUse` if anybody has a view of the file.
    pub fn truncate(self: File, length: u64) Error!void {
        // Wine would allow it, so the tests check the rule here.
        if (std.debug.runtime_safety) std.debug.assert(!Region.isShown(self.handle));
        self.handle.resize(length) catch return if (failure.last == .USER_MAPPED_FILE) error.InUse else fail();
    }

    pub fn sync(self: File) Error!void {
        if (self.handle.mode == .read_write) return failure.check(win32.FlushFileBuffers(self.handle.raw)) catch fail();
        // Flushing needs the right to write. A reader that cannot get it has no way to sync.
        const raw = failure.checkHandle(win32.ReOpenFile(self.handle.raw, win32.GENERIC_WRITE, win32.share_all, 0)) catch return;
        defer _ = win32.CloseHandle(raw);
        failure.check(win32.FlushFileBuffers(raw)) catch return fail();
    }

    pub fn syncRange(self: File, map: *Map, offset: u64, length: u64) Error!void {
        if (offset < map.length) try map.flush(offset, @min(length, map.length - offset));
        try self.sync();
    }

    pub fn tryLock(self: File, byte: u64, kind: os.Lock) Error!bool {
        return self.handle.locks.tryLock(byte, kind) catch fail();
    }

    pub fn unlock(self: File, byte: u64) void {
        self.handle.locks.unlock(byte);
    }

    pub fn isLocked(self: File, first: u64, count: u64) bool {
        return self.handle.locks.isLocked(first, count);
    }
};

/// Has the fault guard commit a map's zeros. The kernel would refuse them instead.
fn touch(bytes: []const u8) void {
    var index: usize = 0;
    while (index < bytes.len) : (index += Region.granularity) _ = @as(*const volatile u8, &bytes[index]).*;
    if (bytes.len > 0) _ = @as(*const volatile u8, &bytes[bytes.len - 1]).*;
}

pub const Draft = struct {
    file: File,
    is_published: bool,

    pub fn init(self: *Draft, path: [:0]const u8, mode: u32) Error!void {
        var buffer: PathBuffer = undefined;
        self.* = .{ .file = .{ .handle = Handle.create(try inventName(&buffer, path), mode, 0) catch return fail() }, .is_published = false };
    }

    pub fn publish(self: *Draft, path: [:0]const u8, replace: bool) Error!void {
        self.file.handle.moveTo(path, replace) catch {
            if (!replace) return fail();
            // Only NTFS replaces a file that is open. Elsewhere the name is free for a moment.
            var buffer: PathBuffer = undefined;
            _ = Handle.remove(path, try inventName(&buffer, path)) catch return fail();
            self.file.handle.moveTo(path, false) catch return if (fail() == error.AlreadyExists) error.Busy else fail();
        };
        self.is_published = true;
    }

    pub fn deinit(self: *Draft) void {
        const cause = failure.last;
        if (!self.is_published) Handle.deleteOnClose(self.file.handle.path, win32.share_all);
        self.file.close();
        failure.last = cause;
    }
};

pub const Map = struct {
    base: [*]u8,
    length: usize,
    failed: std.atomic.Value(bool),
    region: Region,

    pub fn init(self: *Map, length: usize) Error!void {
        self.region.init(length, 0, noteFailure) catch return fail();
        self.base = @ptrFromInt(self.region.start);
        self.length = length;
        self.failed = .init(false);
    }

    pub fn deinit(self: *Map) void {
        self.region.deinit(0);
    }

    fn noteFailure(region: *Region) void {
        const self: *Map = @fieldParentPtr("region", region);
        self.failed.store(true, .seq_cst);
    }

    /// The file must be as long as the map.
    pub fn share(self: *Map, file: File, mode: os.OpenMode) Error!void {
        const kind: Region.Kind = if (mode == .read_write) .writable else .readable;
        self.region.arrange(&.{.{ .kind = kind, .end = self.region.length }}, file.handle) catch return fail();
    }

    /// Starts writing out what was written through a shared map. A sync of the file covers only that.
    fn flush(self: *Map, offset: u64, length: u64) Error!void {
        const deadline = os.now() + flush_wait_ns;
        while (win32.FlushViewOfFile(self.region.start + offset, length) == 0) : (os.pause(std.time.ns_per_ms)) {
            failure.note();
            if (failure.last != .LOCK_VIOLATION or os.now() > deadline) return fail();
        }
    }

    /// It does nothing, because Windows does not go back to an older page after a failed write.
    pub fn pin(_: *Map, _: usize) void {}

    pub fn clear(self: *Map) Error!void {
        self.region.arrange(&.{.{ .kind = .zeros, .end = self.region.length }}, null) catch return fail();
    }

    /// The last bytes, which do not fill 64 KiB, are read and not mapped.
    pub fn copyOnWrite(self: *Map, file: File, length: usize) Error!void {
        const mapped = std.mem.alignBackward(usize, length, Region.granularity);
        self.region.arrange(&.{ .{ .kind = .copy_on_write, .end = mapped }, .{ .kind = .zeros, .end = self.region.length } }, file.handle) catch return fail();
        const rest = self.base[mapped..length];
        if (rest.len == 0) return;
        if (win32.VirtualAlloc(@intFromPtr(rest.ptr), rest.len, win32.MEM_COMMIT, win32.PAGE_READWRITE) == 0) return error.OutOfMemory;
        if (try file.read(mapped, rest) != rest.len) noteFailure(&self.region);
    }

    pub inline fn hasFailed(self: *const Map) bool {
        return self.failed.load(.seq_cst);
    }
};
