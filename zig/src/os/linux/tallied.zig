//! Committing on a filesystem that can neither say what a file holds nor punch holes in it, such as gVisor's tmpfs. As
//! on macOS, a tally in the file's tail records the committed pages.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const Tally = @import("../posix/Tally.zig");
const check = @import("../posix/errno.zig").check;

const linux = std.os.linux;
const page_size = Tally.page_size;

/// A segment is a whole number of pages, so the odd byte tells every opener that the file has a tally. The first
/// release knows nothing of tallies, and is kept out by the file's format version.
pub const tail_size = Tally.tail_size + 1;

pub fn hasTail(file_size: u64) bool {
    return file_size > tail_size and file_size % page_size == 1;
}

/// Fails if the file has been cut short of `end`.
pub fn tallyOf(descriptor: i32, end: u64) Error!Tally {
    const size = try check(linux.lseek(descriptor, 0, linux.SEEK.END));
    if (!hasTail(size) or end > size - tail_size) return error.Corrupt;
    return .{ .descriptor = descriptor, .start = size - tail_size };
}

/// Makes a range of whole pages read as zeros, and takes it off the tally.
pub fn decommit(descriptor: i32, offset: u64, length: u64, is_punched: bool) Error!void {
    const tally = try tallyOf(descriptor, offset + length);
    if (try tally.count(offset, offset + length) == 0) return;
    if (!is_punched) try wipe(descriptor, offset, offset + length);
    try tally.remove(offset, length);
}

/// Writes only over pages that hold something, because writing to a hole would take memory.
fn wipe(descriptor: i32, start: u64, end: u64) Error!void {
    var buffer: [8 * page_size]u8 = undefined;
    var offset = start;
    while (offset < end) : (offset += buffer.len) {
        const length = try check(linux.pread(descriptor, &buffer, @min(buffer.len, end - offset), @intCast(offset)));
        for (0..length / page_size) |page| {
            if (std.mem.allEqual(u8, buffer[page * page_size ..][0..page_size], 0)) continue;
            try Tally.fill(descriptor, offset + page * page_size, page_size, 0);
        }
    }
}
