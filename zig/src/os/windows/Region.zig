//! A range of addresses whose parts show a file or private zeros, and the fault guard that goes with it.
//!
//! Windows cannot map over a mapping. So the range is a placeholder, which keeps others out while the parts are taken
//! down and put up again. A thread that touches it just then faults, waits in the guard and tries again.
//!
//! Windows also charges private memory in full as soon as it is committed. So zeros are only reserved, and the guard
//! commits them as they are touched. If the file cannot give a page, the guard turns the whole range into zeros and
//! tells the owner. Every other fault goes to the next handler.

const std = @import("std");
const os = @import("../os.zig");
const failure = @import("failure.zig");
const futex = @import("futex.zig");
const Handle = @import("Handle.zig");
const process = @import("process.zig");
const win32 = @import("win32.zig");

const Region = @This();
const Error = failure.Error;
const check = failure.check;

/// A part starts at a multiple of this.
pub const granularity = 64 << 10;
const commit_step = 256 << 10;

pub const Kind = enum { nothing, zeros, readable, writable, copy_on_write };

/// It starts where the one before it ends. A part that shows the file shows the bytes at its own offset.
pub const Part = struct { kind: Kind, end: usize };

start: usize,
length: usize,
parts: [3]Part,
part_count: usize,
/// The file that was last shown.
file: ?*Handle = null,
events: futex.Events = .{},
/// The guard calls this before it turns the range into zeros.
on_failure: *const fn (*Region) void,
node: std.DoublyLinkedList.Node = .{},

/// Addresses that stay zeros for the life of the process.
const Retired = struct { start: usize, end: usize, next: ?*Retired };

/// It covers the two lists and the parts of every region. Its holder never touches a region's memory.
var mutex: process.Mutex = .{};
var regions: std.DoublyLinkedList = .{};
var retired: ?*Retired = null;
var is_guarded = false;

/// Only sets the addresses aside. `self` must not move afterwards.
pub fn init(self: *Region, length: usize, alignment: usize, on_failure: *const fn (*Region) void) Error!void {
    const size = std.mem.alignForward(usize, length, std.heap.page_size_min);
    var aligned: win32.MEM_EXTENDED_PARAMETER = .{ .Pointer = &.{ .Alignment = @max(alignment, granularity) } };
    const start = win32.VirtualAlloc2(win32.GetCurrentProcess(), 0, size, win32.MEM_RESERVE | win32.MEM_RESERVE_PLACEHOLDER, win32.PAGE_NOACCESS, &aligned, 1);
    if (start == 0) return failure.fromSystem();
    errdefer _ = win32.VirtualFree(start, 0, win32.MEM_RELEASE);
    self.* = .{ .start = start, .length = size, .parts = @splat(.{ .kind = .nothing, .end = size }), .part_count = 1, .on_failure = on_failure };
    process.keepLoaded();
    mutex.lock();
    defer mutex.unlock();
    if (!is_guarded and win32.AddVectoredExceptionHandler(1, guard) == null) return failure.because(.OUTOFMEMORY);
    is_guarded = true;
    regions.prepend(&self.node);
}

/// Gives the addresses back, but for the first `kept` bytes, which stay private zeros for the life of the process.
pub fn deinit(self: *Region, kept: usize) void {
    const end = @min(std.mem.alignForward(usize, kept, granularity), self.length);
    const note = if (end > 0) os.allocator.create(Retired) catch null else null;
    self.events.deinit();
    mutex.lock();
    defer mutex.unlock();
    regions.remove(&self.node);
    self.rebuild(&.{ .{ .kind = .zeros, .end = end }, .{ .kind = .nothing, .end = self.length } }, null) catch return;
    if (end < self.length) _ = win32.VirtualFree(self.start + end, 0, win32.MEM_RELEASE);
    if (note) |new| {
        new.* = .{ .start = self.start, .end = self.start + end, .next = retired };
        retired = new;
    } else if (end > 0) _ = win32.VirtualAlloc(self.start, end, win32.MEM_COMMIT, win32.PAGE_READWRITE);
}

/// Replaces all parts, and so forgets what was written to private ones. After a failure the range is all zeros.
pub fn arrange(self: *Region, parts: []const Part, file: ?*Handle) Error!void {
    mutex.lock();
    defer mutex.unlock();
    self.file = file orelse self.file;
    self.rebuild(parts, file) catch |err| {
        const cause = failure.last;
        self.rebuild(&.{.{ .kind = .zeros, .end = self.length }}, null) catch {};
        failure.last = cause;
        return err;
    };
}

fn rebuild(self: *Region, parts: []const Part, file: ?*Handle) Error!void {
    try self.takeDown();
    var offset: usize = 0;
    for (parts) |part| {
        if (part.end == offset) continue;
        std.debug.assert(offset % granularity == 0 and part.end > offset and part.end <= self.length);
        // The last part is the placeholder that is left. A part is recorded as it is split off, and again once it is
        // filled, so that `takeDown` can follow a failure.
        const index = self.part_count - 1;
        if (part.end < self.length) {
            try check(win32.VirtualFree(self.start + offset, part.end - offset, win32.MEM_RELEASE | win32.MEM_PRESERVE_PLACEHOLDER));
            self.parts[index + 1] = self.parts[index];
            self.parts[index].end = part.end;
            self.part_count += 1;
        }
        try self.fill(offset, part, file);
        self.parts[index].kind = part.kind;
        offset = part.end;
    }
}

/// Leaves one placeholder.
fn takeDown(self: *Region) Error!void {
    var offset: usize = 0;
    for (self.parts[0..self.part_count]) |*part| {
        switch (part.kind) {
            .nothing => {},
            .zeros => try check(win32.VirtualFree(self.start + offset, part.end - offset, win32.MEM_RELEASE | win32.MEM_PRESERVE_PLACEHOLDER)),
            else => try check(win32.UnmapViewOfFileEx(self.start + offset, win32.MEM_PRESERVE_PLACEHOLDER)),
        }
        part.kind = .nothing;
        offset = part.end;
    }
    if (self.part_count > 1) try check(win32.VirtualFree(self.start, self.length, win32.MEM_RELEASE | win32.MEM_COALESCE_PLACEHOLDERS));
    self.parts[0].end = self.length;
    self.part_count = 1;
}

fn fill(self: *Region, offset: usize, part: Part, file: ?*Handle) Error!void {
    const own, const address, const size = .{ win32.GetCurrentProcess(), self.start + offset, part.end - offset };
    const protection: u32 = switch (part.kind) {
        .nothing => return,
        .zeros => {
            if (win32.VirtualAlloc2(own, address, size, win32.MEM_RESERVE | win32.MEM_REPLACE_PLACEHOLDER, win32.PAGE_READWRITE, null, 0) == 0) return failure.fromSystem();
            return;
        },
        .readable => win32.PAGE_READONLY,
        .writable => win32.PAGE_READWRITE,
        .copy_on_write => win32.PAGE_WRITECOPY,
    };
    // The section gets the file's own size, because a larger one would extend the file.
    const section = win32.CreateFileMappingW(file.?.raw, null, protection, 0, 0, null) orelse return failure.fromSystem();
    defer _ = win32.CloseHandle(section);
    if (win32.MapViewOfFile3(section, own, address, offset, size, win32.MEM_REPLACE_PLACEHOLDER, protection, null, 0) == 0) return failure.fromSystem();
}

/// The caller must know that the region lives on.
pub fn containing(address: usize) ?*Region {
    mutex.lock();
    defer mutex.unlock();
    return find(address);
}

/// Whether any region has a view through this handle.
pub fn isShown(file: *const Handle) bool {
    mutex.lock();
    defer mutex.unlock();
    var next = regions.first;
    while (next) |node| : (next = node.next) {
        const region: *Region = @fieldParentPtr("node", node);
        for (region.parts[0..region.part_count]) |part| if (region.file == file and part.kind != .nothing and part.kind != .zeros) return true;
    }
    return false;
}

fn find(address: usize) ?*Region {
    var next = regions.first;
    while (next) |node| : (next = node.next) {
        const region: *Region = @fieldParentPtr("node", node);
        if (address -% region.start < region.length) return region;
    }
    return null;
}

fn guard(exception: *win32.EXCEPTION_POINTERS) callconv(.c) i32 {
    const EXCEPTION_CONTINUE_EXECUTION, const EXCEPTION_CONTINUE_SEARCH = .{ -1, 0 };
    const record = exception.ExceptionRecord;
    const is_paging = record.ExceptionCode == win32.EXCEPTION_IN_PAGE_ERROR;
    if (!is_paging and record.ExceptionCode != win32.EXCEPTION_ACCESS_VIOLATION) return EXCEPTION_CONTINUE_SEARCH;
    // The first parameter is 0 for a read, 1 for a write and 8 for an instruction.
    const access, const address = record.ExceptionInformation[0..2].*;
    if (record.NumberParameters < 2 or access > 1) return EXCEPTION_CONTINUE_SEARCH;
    // The fault may lie between a call of the host's and its look at the error.
    const host_error = win32.GetLastError();
    defer win32.SetLastError(host_error);
    return if (mend(address, access == 1, is_paging)) EXCEPTION_CONTINUE_EXECUTION else EXCEPTION_CONTINUE_SEARCH;
}

/// Returns true if the access is worth another try.
fn mend(address: usize, is_write: bool, is_paging: bool) bool {
    mutex.lock();
    defer mutex.unlock();
    const self = find(address) orelse {
        var next = retired;
        while (next) |range| : (next = range.next) if (address >= range.start and address < range.end) return commitAround(address, range.start, range.end);
        return false;
    };
    var start = self.start;
    for (self.parts[0..self.part_count]) |part| {
        const end = self.start + part.end;
        defer start = end;
        if (address >= end) continue;
        if (part.kind == .nothing) return false;
        if (part.kind == .zeros) return commitAround(address, start, end);
        if (!is_paging) return !is_write or part.kind != .readable;
        self.on_failure(self);
        self.rebuild(&.{.{ .kind = .zeros, .end = self.length }}, null) catch return false;
        return true;
    }
    return false;
}

fn commitAround(address: usize, start: usize, end: usize) bool {
    const first = @max(start, std.mem.alignBackward(usize, address, commit_step));
    return commitRange(first, @min(end, std.mem.alignForward(usize, address + 1, commit_step)));
}

/// Commits the zeros in a range of one region before they are touched, when a refusal can still become an error.
pub fn commitZeros(memory: []const u8) bool {
    const first, const last = .{ @intFromPtr(memory.ptr), @intFromPtr(memory.ptr) + memory.len };
    mutex.lock();
    defer mutex.unlock();
    const self = find(first) orelse return true;
    var start = self.start;
    for (self.parts[0..self.part_count]) |part| {
        const end = self.start + part.end;
        if (part.kind == .zeros and first < end and last > start and !commitRange(@max(first, start), @min(last, end))) return false;
        start = end;
    }
    return true;
}

fn commitRange(first: usize, last: usize) bool {
    // Windows may refuse for a moment while it enlarges the paging file.
    for (0..20) |_| {
        if (win32.VirtualAlloc(first, last - first, win32.MEM_COMMIT, win32.PAGE_READWRITE) != 0) return true;
        win32.Sleep(50);
    }
    return false;
}
