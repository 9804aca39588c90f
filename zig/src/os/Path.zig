//! The path of a segment's file.

const std = @import("std");
const builtin = @import("builtin");
const Error = @import("../base/errors.zig").Error;
const linux_directory = @import("linux/directory.zig");
const platform = @import("platform.zig");

const Path = @This();

pub const directory = if (platform.is_macos) platform.apple.directory else linux_directory.default;

/// Whether paths that differ only in case may lead to one file.
pub const ignores_case = platform.is_macos;

/// Only on Linux can the user choose another directory.
const has_choice = builtin.os.tag == .linux and !platform.is_macos;

bytes: [(if (has_choice) linux_directory.length_max else directory.len) + 1 + 255:0]u8,

/// The two parts together must fit in a file name, which on a disk starts with the mark of this boot.
pub fn init(prefix: []const u8, rest: []const u8) Path {
    var buffer: linux_directory.Mark = undefined;
    const mark = if (platform.is_macos) &@import("macos/folder.zig").bootMark() else if (has_choice) linux_directory.mark(&buffer) else "";
    var path: Path = .{ .bytes = @splat(0) };
    var length: usize = 0;
    for ([_][]const u8{ currentDirectory(), "/", mark, prefix, rest }) |part| {
        @memcpy(path.bytes[length..][0..part.len], part);
        length += part.len;
    }
    if (platform.is_macos and @hasDecl(platform.apple, "foldCase")) platform.apple.foldCase(path.bytes[length - rest.len .. length]);
    return path;
}

/// The directory in which the calling thread finds segments.
pub fn currentDirectory() [:0]const u8 {
    return if (has_choice) linux_directory.current() else directory;
}

/// Sets the calling thread's directory. An empty path undoes that.
pub fn chooseDirectory(path: []const u8) Error!void {
    if (has_choice) return linux_directory.choose(path);
    if (path.len > 0 and !std.mem.eql(u8, path, directory)) return error.Unsupported;
}

/// Fails if the user has named a directory that cannot be used.
pub fn requireDirectory() Error!void {
    if (has_choice) try linux_directory.require();
}
