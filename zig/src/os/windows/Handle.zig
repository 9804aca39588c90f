//! An open file, as both segments and stores need it.

const std = @import("std");
const os = @import("../os.zig");
const failure = @import("failure.zig");
const Locks = @import("Locks.zig");
const process = @import("process.zig");
const security = @import("security.zig");
const WidePath = @import("WidePath.zig");
const win32 = @import("win32.zig");

const Handle = @This();
const Error = failure.Error;
const check = failure.check;

/// How long to try a file that a virus scanner, an indexer or a backup program has open for itself. A deleted
/// file can keep its name for as long as one of them has it open.
const sharing_wait_ns = std.time.ns_per_s;
const transfer_max = 16 << 20;

pub const Id = struct { volume: u64, file: u64 };

raw: win32.HANDLE,
mode: os.OpenMode,
locks: Locks,
id: Id,
/// As they were when the file was opened.
attributes: u32,
ownership: security.Ownership,
/// Where the library last knew the file to be.
path: []const u8,

/// Opens a file that exists, and lets others do anything with it.
pub fn openRaw(path: []const u8, access: u32, flags: u32) Error!win32.HANDLE {
    const wide: WidePath = try .of(path);
    const deadline = process.now() + sharing_wait_ns;
    while (true) : (process.pause(5 * std.time.ns_per_ms)) {
        return failure.checkHandle(win32.CreateFileW(&wide.units, access, win32.share_all, null, win32.OPEN_EXISTING, flags, null)) catch |err| {
            const is_deleted = failure.last == .ACCESS_DENIED and win32.RtlGetLastNtStatus() == win32.STATUS_DELETE_PENDING;
            if ((is_deleted or failure.last == .SHARING_VIOLATION) and process.now() < deadline) continue;
            if (failure.last != .ACCESS_DENIED) return err;
            const attributes = win32.GetFileAttributesW(&wide.units);
            const is_folder = attributes != win32.INVALID_FILE_ATTRIBUTES and attributes & win32.FILE_ATTRIBUTE_DIRECTORY != 0;
            return if (is_folder) failure.because(.DIRECTORY_NOT_SUPPORTED) else err;
        };
    }
}

pub fn open(path: []const u8, mode: os.OpenMode, flags: u32) Error!*Handle {
    const access = win32.GENERIC_READ | @as(u32, if (mode == .read_write) win32.GENERIC_WRITE else 0);
    return adopt(try openRaw(path, access, flags), path, mode);
}

pub fn create(path: []const u8, mode: u32, attributes: u32) Error!*Handle {
    var grant: security.Grant = undefined;
    try grant.init(mode);
    const access = win32.GENERIC_READ | win32.GENERIC_WRITE | win32.DELETE;
    const raw = try failure.checkHandle(win32.CreateFileW(&(try WidePath.of(path)).units, access, win32.share_all, &grant.attributes, win32.CREATE_NEW, attributes, null));
    const self = adopt(raw, path, .read_write) catch |err| {
        const cause = failure.last;
        removeUnused(path);
        failure.last = cause;
        return err;
    };
    self.ownership.mode = security.effectiveMode(mode);
    return self;
}

fn adopt(raw: win32.HANDLE, path: []const u8, mode: os.OpenMode) Error!*Handle {
    errdefer _ = win32.CloseHandle(raw);
    const FILE_TYPE_DISK = 1;
    if (win32.GetFileType(raw) != FILE_TYPE_DISK) return failure.because(.DIRECTORY_NOT_SUPPORTED);
    // Views of a remote file are not coherent with each other.
    if (isRemote(raw)) return failure.because(.NOT_SUPPORTED);
    var found: win32.BY_HANDLE_FILE_INFORMATION = undefined;
    try check(win32.GetFileInformationByHandle(raw, &found));
    const id, const ownership = .{ try idOf(raw), try security.ownershipOf(raw) };
    const self = os.allocator.create(Handle) catch return failure.because(.OUTOFMEMORY);
    errdefer os.allocator.destroy(self);
    const copy = os.allocator.dupe(u8, path) catch return failure.because(.OUTOFMEMORY);
    self.* = .{ .raw = raw, .mode = mode, .locks = .init(raw), .id = id, .attributes = found.dwFileAttributes, .ownership = ownership, .path = copy };
    return self;
}

fn isRemote(raw: win32.HANDLE) bool {
    const FileFsDeviceInformation, const FILE_REMOTE_DEVICE = .{ 4, 0x10 };
    var status: [2]usize = undefined;
    var device: extern struct { kind: u32, characteristics: u32 } = undefined;
    return win32.NtQueryVolumeInformationFile(raw, &status, &device, 8, FileFsDeviceInformation) >= 0 and device.characteristics & FILE_REMOTE_DEVICE != 0;
}

/// ReFS needs all 128 bits of its ids, and FAT has only the older call.
fn idOf(raw: win32.HANDLE) Error!Id {
    var long: win32.FILE_ID_INFO = undefined;
    if (win32.GetFileInformationByHandleEx(raw, .FileIdInfo, &long, @sizeOf(win32.FILE_ID_INFO)) != 0) {
        return .{ .volume = long.VolumeSerialNumber & 0xffffffff, .file = long.FileId[0] +% long.FileId[1] *% 0x9e3779b97f4a7c15 };
    }
    var short: win32.BY_HANDLE_FILE_INFORMATION = undefined;
    try check(win32.GetFileInformationByHandle(raw, &short));
    return .{ .volume = short.dwVolumeSerialNumber, .file = @as(u64, short.nFileIndexHigh) << 32 | short.nFileIndexLow };
}

pub fn close(self: *Handle) void {
    self.locks.deinit();
    _ = win32.CloseHandle(self.raw);
    os.allocator.free(self.path);
    os.allocator.destroy(self);
}

/// Whether the path leads to this file.
pub fn isAt(self: *const Handle, path: []const u8) Error!bool {
    const other = openRaw(path, win32.FILE_READ_ATTRIBUTES, win32.FILE_FLAG_OPEN_REPARSE_POINT) catch |err| {
        return if (failure.forStore() == error.NotFound or failure.last == .DIRECTORY_NOT_SUPPORTED) false else err;
    };
    defer _ = win32.CloseHandle(other);
    return std.meta.eql(self.id, try idOf(other));
}

pub fn standard(self: *const Handle) Error!win32.FILE_STANDARD_INFO {
    var found: win32.FILE_STANDARD_INFO = undefined;
    try check(win32.GetFileInformationByHandleEx(self.raw, .FileStandardInfo, &found, @sizeOf(win32.FILE_STANDARD_INFO)));
    return found;
}

pub fn resize(self: *const Handle, size: u64) Error!void {
    try check(win32.SetFileInformationByHandle(self.raw, .FileEndOfFileInfo, &size, @sizeOf(u64)));
}

/// Reads until the buffer is full or the file ends, and returns the number of bytes.
pub fn read(self: *const Handle, offset: u64, bytes: []u8) Error!usize {
    var done: usize = 0;
    while (done < bytes.len) {
        var place: win32.OVERLAPPED = .{ .Offset = offset + done };
        var count: u32 = 0;
        check(win32.ReadFile(self.raw, bytes.ptr + done, @min(bytes.len - done, transfer_max), &count, &place)) catch |err| {
            if (failure.last != .HANDLE_EOF) return err;
        };
        if (count == 0) break;
        done += count;
    }
    return done;
}

pub fn write(self: *const Handle, offset: u64, bytes: []const u8) Error!void {
    var done: usize = 0;
    while (done < bytes.len) {
        var place: win32.OVERLAPPED = .{ .Offset = offset + done };
        var count: u32 = 0;
        try check(win32.WriteFile(self.raw, bytes.ptr + done, @min(bytes.len - done, transfer_max), &count, &place));
        if (count == 0) return failure.because(.DISK_FULL);
        done += count;
    }
}

/// Renames a file that was made by `create`.
pub fn moveTo(self: *Handle, path: []const u8, replace: bool) Error!void {
    var copy = os.allocator.dupe(u8, path) catch return failure.because(.OUTOFMEMORY);
    defer os.allocator.free(copy);
    try rename(self.raw, path, replace);
    std.mem.swap([]const u8, &self.path, @ptrCast(&copy));
    // On FAT an id is the place of the file's entry in its directory.
    self.id = idOf(self.raw) catch self.id;
}

fn rename(raw: win32.HANDLE, path: []const u8, replace: bool) Error!void {
    const wide: WidePath = try .of(path);
    // `FILE_RENAME_FLAG_REPLACE_IF_EXISTS` and `FILE_RENAME_FLAG_POSIX_SEMANTICS`, which replace a file that is open.
    const replacing = 3;
    const request: extern struct { flags: u32, root: usize = 0, size: u32, name: [WidePath.length_max:0]u16 } = .{
        .flags = if (replace) replacing else 0,
        .size = @intCast(2 * wide.length),
        .name = wide.units,
    };
    try check(win32.SetFileInformationByHandle(raw, if (replace) .FileRenameInfoEx else .FileRenameInfo, &request, @sizeOf(@TypeOf(request))));
}

/// Frees a name at once, even if the file is open or mapped, and returns false if there was no such file. Windows may
/// refuse to delete a mapped file, and may keep a deleted one's name for as long as it is open. But it does rename one,
/// so the file first moves to `aside`.
pub fn remove(path: []const u8, aside: []const u8) Error!bool {
    const raw = openRaw(path, win32.DELETE, win32.FILE_FLAG_OPEN_REPARSE_POINT) catch |err| return if (failure.forStore() == error.NotFound) false else err;
    defer _ = win32.CloseHandle(raw);
    rename(raw, aside, false) catch |err| {
        // A rival may have got there first.
        const is_there = win32.GetFileAttributesW(&(try WidePath.of(path)).units) != win32.INVALID_FILE_ATTRIBUTES;
        return if (is_there and failure.forStore() != error.NotFound) err else false;
    };
    // `FILE_DISPOSITION_FLAG_DELETE` and `FILE_DISPOSITION_FLAG_POSIX_SEMANTICS`.
    const flags: u32 = 3;
    if (win32.SetFileInformationByHandle(raw, .FileDispositionInfoEx, &flags, @sizeOf(u32)) == 0) deleteOnClose(aside, win32.share_all);
    return true;
}

/// Deletes a file unless someone has it open.
pub fn removeUnused(path: []const u8) void {
    deleteOnClose(path, 0);
}

/// Has a file deleted when its last handle is closed.
pub fn deleteOnClose(path: []const u8, share: u32) void {
    const flags = win32.FILE_FLAG_DELETE_ON_CLOSE | win32.FILE_FLAG_OPEN_REPARSE_POINT;
    const wide = WidePath.of(path) catch return;
    const raw = win32.CreateFileW(&wide.units, win32.DELETE, share, null, win32.OPEN_EXISTING, flags, null);
    if (raw != win32.INVALID_HANDLE_VALUE) _ = win32.CloseHandle(raw);
}
