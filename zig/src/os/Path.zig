//! The path of a segment's file.

const platform = @import("platform.zig");

const Path = @This();

pub const directory = if (platform.is_macos) platform.apple.directory else "/dev/shm";

/// Whether paths that differ only in case may lead to one file.
pub const ignores_case = platform.is_macos;

bytes: [directory.len + 1 + 255:0]u8,

/// The two parts together must fit in a file name, which on macOS starts with the mark of this boot.
pub fn init(prefix: []const u8, rest: []const u8) Path {
    const mark = if (platform.is_macos) &@import("macos/folder.zig").bootMark() else "";
    var path: Path = .{ .bytes = @splat(0) };
    var length: usize = 0;
    for ([_][]const u8{ directory, "/", mark, prefix, rest }) |part| {
        @memcpy(path.bytes[length..][0..part.len], part);
        length += part.len;
    }
    return path;
}
