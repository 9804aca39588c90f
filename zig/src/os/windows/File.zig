//! A segment's file on Windows. It is a sparse file on the disk, because a section of the paging file ends with its
//! last handle, can be neither locked nor listed, and needs a privilege to be seen from another session.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const os = @import("../os.zig");
const Tally = @import("../posix/Tally.zig");
const directory = @import("directory.zig");
const failure = @import("failure.zig");
const Handle = @import("Handle.zig");
const WidePath = @import("WidePath.zig");
const win32 = @import("win32.zig");

const File = @This();
const fail = failure.forSegment;

handle: *Handle,

fn textOf(path: *const os.Path) []const u8 {
    return std.mem.sliceTo(&path.bytes, 0);
}

pub fn open(path: *const os.Path, mode: os.OpenMode) Error!File {
    const handle = Handle.open(textOf(path), mode, win32.FILE_FLAG_OPEN_REPARSE_POINT) catch return fail();
    if (handle.attributes & win32.FILE_ATTRIBUTE_REPARSE_POINT == 0) return .{ .handle = handle };
    handle.close();
    return error.Symlink;
}

/// A new name beside `neighbour`, which no segment can have. If a file is left under it, the next process that makes a
/// segment removes that.
fn inventName(buffer: *[@sizeOf(os.Path)]u8, neighbour: []const u8) []const u8 {
    var mark: directory.Mark = undefined;
    const parts = .{ WidePath.folderOf(neighbour), directory.mark(&mark), &std.fmt.hex(os.random()) };
    return std.fmt.bufPrint(buffer, "{s}{s}" ++ directory.draft_prefix ++ "{s}", parts) catch unreachable;
}

pub fn createUnnamed(mode: u32) Error!File {
    try directory.require();
    directory.sweep();
    var buffer: [@sizeOf(os.Path)]u8 = undefined;
    // Windows puts off writing a temporary file to the disk for as long as it has memory.
    const attributes = win32.FILE_ATTRIBUTE_TEMPORARY | win32.FILE_ATTRIBUTE_NOT_CONTENT_INDEXED;
    const handle = Handle.create(inventName(&buffer, textOf(&.init("", ""))), mode, attributes) catch {
        return if (fail() == error.NotFound) error.Unsupported else fail();
    };
    const file: File = .{ .handle = handle };
    errdefer file.close();
    var length: u32 = 0;
    failure.check(win32.DeviceIoControl(handle.raw, win32.FSCTL_SET_SPARSE, null, 0, null, 0, &length, null)) catch {
        if (failure.last == .INVALID_PARAMETER) failure.last = .NOT_SUPPORTED;
        return fail();
    };
    return file;
}

/// False if the name is taken.
pub fn giveName(self: File, path: *const os.Path) Error!bool {
    self.handle.moveTo(textOf(path), false) catch return if (fail() == error.AlreadyExists) false else fail();
    return true;
}

/// False if there was no such file.
pub fn unlink(path: *const os.Path) Error!bool {
    var buffer: [@sizeOf(os.Path)]u8 = undefined;
    return Handle.remove(textOf(path), inventName(&buffer, textOf(path))) catch fail();
}

fn isDraft(self: File) bool {
    const path = self.handle.path;
    return std.mem.startsWith(u8, path[@min(path.len, WidePath.folderOf(path).len + @sizeOf(directory.Mark))..], directory.draft_prefix);
}

pub fn close(self: File) void {
    const cause = failure.last;
    if (self.isDraft()) Handle.deleteOnClose(self.handle.path, win32.share_all);
    self.handle.close();
    failure.last = cause;
}

fn size(self: File) Error!u64 {
    return (self.handle.standard() catch return fail()).EndOfFile -| Tally.tail_size;
}

/// Fails if the file has been cut short of `end`.
fn tally(self: File, end: u64) Error!Tally {
    const start = try self.size();
    return if (end <= start) .{ .descriptor = self.handle, .start = start } else error.Corrupt;
}

/// NTFS gives a sparse file space in units of 64 KiB, and only when it writes them out, so the library keeps count.
pub fn committed(self: File) Error!u64 {
    const pages = try self.tally(0);
    return pages.count(0, pages.start);
}

pub fn status(self: File) Error!os.Status {
    return .{
        .size = try self.size(),
        .committed = try self.committed(),
        .owner = self.handle.ownership.owner,
        .mode = self.handle.ownership.mode,
        .regular = true,
        // A removed file may still have a name, though not the segment's.
        .named = self.handle.isAt(self.handle.path) catch return fail(),
    };
}

/// Whether the path still leads to this file.
pub fn hasName(self: File, path: *const os.Path) bool {
    return self.handle.isAt(textOf(path)) catch false;
}

/// Sets the size. This works only on a new file.
pub fn resize(self: File, wanted: u64) Error!void {
    if (wanted > Tally.covered_max) return error.BadArgument;
    self.handle.resize(wanted + Tally.tail_size) catch return fail();
}

/// False if the file is too short.
pub fn read(self: File, offset: u64, bytes: []u8) Error!bool {
    return (self.handle.read(offset, bytes) catch return fail()) == bytes.len;
}

pub fn write(self: File, offset: u64, bytes: []const u8) Error!void {
    self.handle.write(offset, bytes) catch return fail();
}

/// Counts a range as in use, if the disk has room for it now. Only a write sets space aside inside a sparse file, and
/// that would overwrite what peers have put there.
pub fn commit(self: File, offset: u64, length: u64) Error!void {
    if (length > self.roomLeft()) return error.FilesystemFull;
    try (try self.tally(offset + length)).add(offset, length);
}

/// Gives back a range of whole pages, which reads as zeros afterwards.
pub fn decommit(self: File, offset: u64, length: u64) void {
    const pages = self.tally(offset + length) catch return;
    var returned: u32 = 0;
    _ = win32.DeviceIoControl(self.handle.raw, win32.FSCTL_SET_ZERO_DATA, &[2]u64{ offset, offset + length }, 16, null, 0, &returned, null);
    // Microsoft does not say what that does to a file that is mapped, so the result is checked whatever it reports.
    self.zeroWhatIsLeft(offset, offset + length) catch {};
    pages.remove(offset, length) catch {};
}

/// It writes only where there is data, because writing zeros into a hole would take space.
fn zeroWhatIsLeft(self: File, start: u64, end: u64) failure.Error!void {
    var buffer: [64 << 10]u8 = undefined;
    var offset = start;
    while (offset < end) : (offset += buffer.len) {
        const piece = buffer[0..try self.handle.read(offset, buffer[0..@min(buffer.len, end - offset)])];
        var bits: u8 = 0;
        for (piece) |byte| bits |= byte;
        if (bits == 0) continue;
        @memset(piece, 0);
        try self.handle.write(offset, piece);
    }
}

/// Whether anything from `start` up to `end` is committed.
pub fn hasData(self: File, start: u64, end: u64) bool {
    const pages = self.tally(end) catch return false;
    return (pages.count(start, end) catch 0) != 0;
}

/// Free bytes in the file's filesystem.
pub fn roomLeft(self: File) u64 {
    return (os.host.roomOf(WidePath.folderOf(self.handle.path)) orelse return std.math.maxInt(u64)).free;
}

pub fn tryLock(self: File, byte: u64, kind: os.Lock) Error!bool {
    return self.handle.locks.tryLock(byte, kind) catch fail();
}

pub fn unlock(self: File, byte: u64) void {
    self.handle.locks.unlock(byte);
}

pub fn isShared(self: File, byte: u64) bool {
    return self.handle.locks.isShared(byte);
}

pub fn isLocked(self: File, byte: u64) bool {
    return self.handle.locks.isLocked(byte, 1);
}
