//! The path of a segment's file.

const std = @import("std");
const Error = @import("../base/errors.zig").Error;
const platform = @import("platform.zig");

const Path = @This();
const choice = if (platform.is_windows) @import("windows/directory.zig") else @import("linux/directory.zig");

pub const directory = if (platform.is_macos) platform.apple.directory else choice.default;

/// Whether paths that differ only in case may lead to one file.
pub const ignores_case = platform.is_macos or platform.is_windows;

/// On macOS the user cannot choose another directory.
const has_choice = !platform.is_macos;

bytes: [(if (has_choice) choice.length_max else directory.len) + 1 + 255:0]u8,

/// The two parts together must fit in a file name, which on a disk starts with the mark of this boot.
pub fn init(prefix: []const u8, rest: []const u8) Path {
    var buffer: choice.Mark = undefined;
    const mark = if (platform.is_macos) &@import("macos/folder.zig").bootMark() else if (has_choice) choice.mark(&buffer) else "";
    var path: Path = .{ .bytes = @splat(0) };
    var length: usize = 0;
    // Windows takes no doubled backslash, which the root of a drive would give.
    const folder = if (platform.is_windows) std.mem.trimEnd(u8, currentDirectory(), "\\") else currentDirectory();
    for ([_][]const u8{ folder, std.fs.path.sep_str, mark, prefix, rest }) |part| {
        @memcpy(path.bytes[length..][0..part.len], part);
        length += part.len;
    }
    if (platform.is_macos and @hasDecl(platform.apple, "foldCase")) platform.apple.foldCase(path.bytes[length - rest.len .. length]);
    return path;
}

/// The directory in which the calling thread finds segments.
pub fn currentDirectory() [:0]const u8 {
    return if (has_choice) choice.current() else directory;
}

/// Sets the calling thread's directory. An empty path undoes that.
pub fn chooseDirectory(path: []const u8) Error!void {
    if (has_choice) return choice.choose(path);
    if (path.len > 0 and !std.mem.eql(u8, path, directory)) return error.Unsupported;
}

/// Fails if the user has named a directory that cannot be used.
pub fn requireDirectory() Error!void {
    if (has_choice) try choice.require();
}
