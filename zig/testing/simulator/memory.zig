//! The contents of the simulated files, and which of their pages are committed.

const std = @import("std");
const scheduler = @import("scheduler.zig");

pub const file_count_max = 8;
pub const file_size_max = 1 << 29;
pub const page_size = 4096;

const size = file_count_max * file_size_max;

const Page = enum(u8) {
    hole,
    committed,
    given_back,
    /// Given back and then reached through a stale handle or hint. That commits it, as on tmpfs,
    /// and is allowed as long as nothing is changed.
    strayed,
};

pub var base: [*]u8 = undefined;
var pages: [size / page_size]Page = @splat(.hole);
/// The pages that are not holes, so that a reset costs only what the run used.
var used: std.ArrayList(u32) = .empty;
var committed_counts: [file_count_max]u64 = @splat(0);

pub fn init() !void {
    const flags: std.posix.MAP = .{ .TYPE = .PRIVATE, .ANONYMOUS = true, .NORESERVE = true };
    base = (try std.posix.mmap(null, size, .{ .READ = true, .WRITE = true }, flags, -1, 0)).ptr;
    try used.ensureTotalCapacity(std.heap.page_allocator, pages.len);
}

pub fn reset() void {
    for (used.items) |page| {
        if (pages[page] != .given_back) clear(bytesOf(page));
        pages[page] = .hole;
    }
    used.clearRetainingCapacity();
    committed_counts = @splat(0);
}

extern "c" fn explicit_bzero(bytes: [*]u8, length: usize) void;

/// `@memset` calls the compiler's own routine, which goes a byte at a time and took half of each run.
pub fn clear(bytes: []u8) void {
    explicit_bzero(bytes.ptr, bytes.len);
}

fn bytesOf(page: usize) *[page_size]u8 {
    return base[page * page_size ..][0..page_size];
}

fn countOf(page: usize) *u64 {
    return &committed_counts[page / (file_size_max / page_size)];
}

pub fn committedIn(file: usize) u64 {
    return committed_counts[file] * page_size;
}

pub inline fn offsetOf(pointer: anytype) usize {
    return @intFromPtr(pointer) -% @intFromPtr(base);
}

pub inline fn isCommitted(offset: usize) bool {
    return offset < size and pages[offset / page_size] == .committed;
}

pub fn isGivenBack(offset: usize) bool {
    return offset < size and pages[offset / page_size] == .given_back;
}

/// Call for each access that reaches the file.
pub inline fn touch(offset: usize) void {
    if (!isCommitted(offset)) stray(offset);
}

noinline fn stray(offset: usize) void {
    scheduler.expect(offset < size, "a shared word is outside every file", .{});
    const page = offset / page_size;
    scheduler.expect(pages[page] != .hole, "offset 0x{x} was touched but never committed", .{offset % file_size_max});
    if (pages[page] == .given_back) countOf(page).* += 1;
    pages[page] = .strayed;
}

fn expectUnchanged(page: usize) void {
    if (pages[page] != .strayed) return;
    scheduler.expect(std.mem.allEqual(u8, bytesOf(page), 0), "offset 0x{x} was changed after it was given back", .{page * page_size % file_size_max});
}

pub fn expectStraysUnchanged() void {
    for (used.items) |page| expectUnchanged(page);
}

/// A range of offsets, as the pages that it overlaps.
pub const Range = struct {
    first: usize,
    end: usize,

    pub fn of(offset: usize, length: usize) Range {
        return .{ .first = offset / page_size, .end = (offset + length + page_size - 1) / page_size };
    }

    pub fn isCommitted(self: Range) bool {
        return std.mem.allEqual(Page, pages[self.first..self.end], .committed);
    }

    /// Bytes that take up room in the filesystem.
    pub fn backed(self: Range) u64 {
        var count: u64 = 0;
        if (self.end - self.first < used.items.len) {
            for (pages[self.first..self.end]) |page| count += @intFromBool(isBacked(page));
        } else for (used.items) |page| count += @intFromBool(page >= self.first and page < self.end and isBacked(pages[page]));
        return count * page_size;
    }

    pub fn missing(self: Range) u64 {
        return (self.end - self.first) * page_size - self.backed();
    }

    pub fn commit(self: Range) void {
        for (self.first..self.end) |page| {
            expectUnchanged(page);
            if (pages[page] == .hole) used.appendAssumeCapacity(@intCast(page));
            if (!isBacked(pages[page])) countOf(page).* += 1;
            pages[page] = .committed;
        }
    }

    pub fn giveBack(self: Range) void {
        for (self.first..self.end) |page| {
            if (!isBacked(pages[page])) continue;
            expectUnchanged(page);
            clear(bytesOf(page));
            countOf(page).* -= 1;
            pages[page] = .given_back;
        }
    }
};

fn isBacked(page: Page) bool {
    return page == .committed or page == .strayed;
}
