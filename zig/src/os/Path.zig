//! The path of a segment's file.

const Path = @This();

pub const directory = "/dev/shm";

bytes: [directory.len + 1 + 255:0]u8,

/// The two parts together must fit a file name.
pub fn init(prefix: []const u8, rest: []const u8) Path {
    var path: Path = .{ .bytes = @splat(0) };
    var length: usize = 0;
    for ([_][]const u8{ directory, "/", prefix, rest }) |part| {
        @memcpy(path.bytes[length..][0..part.len], part);
        length += part.len;
    }
    return path;
}
