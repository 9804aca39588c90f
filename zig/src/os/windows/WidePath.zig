//! A path as Windows takes it. The library's own paths are UTF-8, absolute and normalised, so they can be given with
//! the prefix `\\?\`, which lifts the limit of 260 characters and keeps a name's last dot.

const std = @import("std");
const failure = @import("failure.zig");
const win32 = @import("win32.zig");

const WidePath = @This();
const prefix = std.unicode.utf8ToUtf16LeStringLiteral("\\\\?\\");

pub const length_max = 4096 + prefix.len;

units: [length_max:0]u16,
length: usize,

pub fn of(path: []const u8) failure.Error!WidePath {
    return after(prefix, path);
}

/// The text as it is, for what is not one of the library's own paths.
pub fn plain(text: []const u8) failure.Error!WidePath {
    return after(&.{}, text);
}

fn after(start: []const u16, text: []const u8) failure.Error!WidePath {
    var self: WidePath = undefined;
    if (start.len + text.len > length_max) return failure.because(.FILENAME_EXCED_RANGE);
    if (std.mem.indexOfScalar(u8, text, 0) != null) return failure.because(.INVALID_NAME);
    @memcpy(self.units[0..start.len], start);
    self.length = start.len + (std.unicode.wtf8ToWtf16Le(self.units[start.len..], text) catch return failure.because(.INVALID_NAME));
    self.units[self.length] = 0;
    return self;
}

/// Converts what Windows has returned, and leaves out the prefix.
pub fn narrow(buffer: []u8, units: []const u16) failure.Error![:0]u8 {
    const rest = std.mem.cutPrefix(u16, units, prefix) orelse units;
    if (std.unicode.calcWtf8Len(rest) >= buffer.len) return failure.because(.FILENAME_EXCED_RANGE);
    const length = std.unicode.wtf16LeToWtf8(buffer, rest);
    buffer[length] = 0;
    return buffer[0..length :0];
}

/// Makes a path absolute, with backslashes and without `.` or `..`. It does not look at the disk.
pub fn normalise(buffer: []u8, path: []const u8) failure.Error![:0]u8 {
    var units: [length_max]u16 = undefined;
    const length = win32.GetFullPathNameW(&(try plain(path)).units, units.len, &units, null);
    if (length == 0) return failure.fromSystem();
    return if (length >= units.len) failure.because(.FILENAME_EXCED_RANGE) else narrow(buffer, units[0..length]);
}

/// Whether a path starts like `C:\`.
pub fn startsWithDrive(path: []const u8) bool {
    return path.len >= 3 and std.ascii.isAlphabetic(path[0]) and path[1] == ':' and (path[2] == '\\' or path[2] == '/');
}

/// A normalised path up to and including its last backslash.
pub fn folderOf(path: []const u8) []const u8 {
    return path[0 .. 1 + (std.mem.lastIndexOfScalar(u8, path, '\\') orelse return "")];
}
