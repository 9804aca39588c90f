//! Records which pages of a segment's file are committed, in a tail of the file that no other code sees.
//!
//! The segment's ceiling needs that count, and APFS cannot give it, because it assigns blocks only when it writes pages
//! out, and fills small holes unasked. Each page has a byte of its own, so writers need no lock and a kill leaves no
//! sum wrong. The bytes are grouped in sheets of 16 KiB, and an index says which sheets were ever written.

const Error = @import("../../base/errors.zig").Error;
const check = @import("errno.zig").check;
const platform = @import("../platform.zig");
const windows_failure = @import("../windows/failure.zig");

const Tally = @This();
const calls = platform.calls;
const Descriptor = if (platform.is_windows) *@import("../windows/Handle.zig") else i32;

/// The size of a block of APFS. With larger pages, the slots of small blocks would take too much of the ceiling.
pub const page_size = 4 << 10;
const sheet_size = 16 << 10;
const sheet_count = 4096;
pub const tail_size = sheet_size + sheet_count * sheet_size;
pub const covered_max = sheet_count * sheet_size * page_size;

descriptor: Descriptor,
/// Where the tail starts. The index comes first.
start: u64,

fn placeOf(self: Tally, page: u64) u64 {
    return self.start + sheet_size + page;
}

/// Marks each page that the range touches as committed.
pub fn add(self: Tally, offset: u64, length: u64) Error!void {
    if (length == 0) return;
    const first = offset / page_size;
    const last = (offset + length - 1) / page_size;
    try fill(self.descriptor, self.start + first / sheet_size, last / sheet_size - first / sheet_size + 1, 1);
    try fill(self.descriptor, self.placeOf(first), last - first + 1, 1);
}

/// Marks a range of whole pages as not committed.
pub fn remove(self: Tally, offset: u64, length: u64) Error!void {
    try fill(self.descriptor, self.placeOf(offset / page_size), length / page_size, 0);
}

/// Committed bytes among the pages from `start` up to `end`.
pub fn count(self: Tally, start: u64, end: u64) Error!u64 {
    var index: [sheet_count]u8 = undefined;
    var sheet: [sheet_size]u8 = undefined;
    if (end <= start) return 0;
    const used = try self.read(self.start, &index);
    const page_end = (end + page_size - 1) / page_size;
    var page = start / page_size;
    var total: u64 = 0;
    while (page < page_end and page / sheet_size < used.len) {
        const length = @min(page_end - page, sheet_size - page % sheet_size);
        if (used[page / sheet_size] != 0) {
            var marked: u16 = 0;
            for (try self.read(self.placeOf(page), sheet[0..length])) |byte| marked +%= byte & 1;
            total += marked;
        }
        page += length;
    }
    return total * page_size;
}

fn read(self: Tally, offset: u64, buffer: []u8) Error![]u8 {
    if (platform.is_windows) return buffer[0 .. self.descriptor.read(offset, buffer) catch return windows_failure.forSegment()];
    return buffer[0..try check(calls.pread(self.descriptor, buffer.ptr, buffer.len, @intCast(offset)))];
}

fn write(descriptor: Descriptor, offset: u64, bytes: []const u8) Error!usize {
    if (!platform.is_windows) return check(calls.pwrite(descriptor, bytes.ptr, bytes.len, @intCast(offset)));
    descriptor.write(offset, bytes) catch return windows_failure.forSegment();
    return bytes.len;
}

pub fn fill(descriptor: Descriptor, offset: u64, length: u64, byte: u8) Error!void {
    const piece: [4096]u8 = @splat(byte);
    var done: u64 = 0;
    while (done < length) {
        const written = try write(descriptor, offset + done, piece[0..@min(piece.len, length - done)]);
        if (written == 0) return error.FilesystemFull;
        done += written;
    }
}
