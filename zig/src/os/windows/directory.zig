//! Where segments' files are: in the directory that the calling thread has chosen, or else in `SHMPOOL_DIRECTORY`, or
//! else in the user's profile.
//!
//! That is on a disk, and a segment must not outlast a reboot, because its pages reach the disk in any order and its
//! deadlines count from the boot. So each file's name starts with a mark of the boot, as on macOS.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const failure = @import("failure.zig");
const Handle = @import("Handle.zig");
const process = @import("process.zig");
const security = @import("security.zig");
const WidePath = @import("WidePath.zig");
const win32 = @import("win32.zig");

pub const length_max = 255;

/// After the mark, every file of the library's has this, and then `.` or `+`. A `~` follows in the name of a file that
/// is not a segment yet, or no longer.
const family = "shmpool";
pub const draft_prefix = family ++ "~";

const Text = [length_max:0]u8;

/// It is empty if the thread has made no choice.
threadlocal var chosen: Text = @splat(0);

/// It is found once, so that all threads agree. It stays empty if it is no valid path.
var usual: Text = @splat(0);
var is_found: std.atomic.Value(bool) = .init(false);
var finding: process.Mutex = .{};

/// A relative path is refused, because it would lead elsewhere after a change of the working directory.
fn store(text: *Text, path: []const u8) Error!void {
    if (!WidePath.startsWithDrive(path)) return error.BadArgument;
    var buffer: [length_max + 1]u8 = undefined;
    const whole = WidePath.normalise(&buffer, path) catch return error.BadArgument;
    if (!WidePath.startsWithDrive(whole)) return error.BadArgument;
    const trimmed = whole[0..@max(3, std.mem.trimEnd(u8, whole, "\\").len)];
    @memcpy(text[0..trimmed.len], trimmed);
    text[trimmed.len] = 0;
}

/// Sets the calling thread's directory. An empty path undoes that.
pub fn choose(path: []const u8) Error!void {
    if (path.len == 0) chosen[0] = 0 else try store(&chosen, path);
}

pub fn current() [:0]const u8 {
    if (chosen[0] != 0) return std.mem.sliceTo(&chosen, 0);
    if (!is_found.load(.acquire)) findUsual();
    return std.mem.sliceTo(&usual, 0);
}

fn findUsual() void {
    finding.lock();
    defer finding.unlock();
    if (is_found.load(.acquire)) return;
    defer is_found.store(true, .release);
    var units: [length_max + 1]u16 = undefined;
    var buffer: [2 * length_max]u8 = undefined;
    const length = win32.GetEnvironmentVariableW(std.unicode.utf8ToUtf16LeStringLiteral("SHMPOOL_DIRECTORY"), &units, units.len);
    if (length >= units.len) return;
    const path = (if (length > 0) WidePath.narrow(&buffer, units[0..length]) else inProfile(&buffer)) catch return;
    store(&usual, path) catch {};
}

/// The profile is not taken from a variable such as TEMP, because processes whose environments differ would not meet.
/// Nor is the directory in AppData, where all that a packaged (MSIX) app and its children create is hidden from others.
fn inProfile(buffer: *[2 * length_max]u8) failure.Error![]const u8 {
    const token = try security.openToken();
    defer _ = win32.CloseHandle(token);
    var units: [length_max + 1]u16 = undefined;
    var room: u32 = units.len;
    try failure.check(win32.GetUserProfileDirectoryW(token, &units, &room));
    const length = (try WidePath.narrow(buffer[0..length_max], std.mem.sliceTo(&units, 0))).len;
    const name = "\\." ++ family;
    @memcpy(buffer[length..][0..name.len], name);
    const path = buffer[0 .. length + name.len];
    // A failure shows when a segment is made.
    _ = win32.CreateDirectoryW(&(try WidePath.of(path)).units, null);
    return path;
}

/// Fails if no path can be made in the current directory.
pub fn require() Error!void {
    if (current().len != 0 and boot() != 0) return;
    failure.last = .BAD_PATHNAME;
    return error.Unsupported;
}

var known_boot: std.atomic.Value(u64) = .init(0);

/// The time of this boot, or 0 if the system will not give it. Setting the clock moves that time, and adds as much to
/// its bias.
fn boot() u64 {
    if (known_boot.load(.monotonic) == 0) {
        const SystemTimeOfDayInformation = 3;
        var times: extern struct { boot: u64, others: [3]u64, boot_bias: u64, sleep_bias: u64 } = undefined;
        if (win32.NtQuerySystemInformation(SystemTimeOfDayInformation, &times, @sizeOf(@TypeOf(times)), null) < 0) return 0;
        known_boot.store(times.boot -% times.boot_bias, .monotonic);
    }
    return known_boot.load(.monotonic);
}

/// Sixteen hexadecimal digits and a dot.
pub const Mark = [17]u8;

pub fn mark(buffer: *Mark) []const u8 {
    buffer.* = std.fmt.hex(boot()) ++ ".".*;
    return buffer;
}

/// The library's files in the current directory.
pub const Walk = struct {
    search: ?win32.HANDLE,
    found: win32.WIN32_FIND_DATAW,
    is_first: bool = true,
    buffer: [256]u8 = undefined,

    pub const Entry = struct { whole: []const u8, name: []const u8, is_segment: bool };

    pub fn init() Error!Walk {
        try require();
        var buffer: PathBuffer = undefined;
        const pattern = WidePath.of(join(&buffer, "*." ++ family ++ "*")) catch return failure.forSegment();
        var self: Walk = .{ .search = null, .found = undefined };
        self.search = failure.checkHandle(win32.FindFirstFileW(&pattern.units, &self.found)) catch {
            return if (failure.last == .FILE_NOT_FOUND) self else failure.forSegment();
        };
        return self;
    }

    pub fn deinit(self: *Walk) void {
        _ = win32.FindClose(self.search orelse return);
    }

    pub fn next(self: *Walk) ?Entry {
        const search = self.search orelse return null;
        while (self.is_first or win32.FindNextFileW(search, &self.found) != 0) {
            self.is_first = false;
            const whole = WidePath.narrow(&self.buffer, std.mem.sliceTo(&self.found.cFileName, 0)) catch continue;
            if (std.mem.indexOfNone(u8, whole, "0123456789abcdef") != @sizeOf(Mark) - 1) continue;
            const rest = std.mem.cutPrefix(u8, whole[@sizeOf(Mark) - 1 ..], "." ++ family) orelse continue;
            if (rest.len == 0 or std.mem.indexOfScalar(u8, ".+~", rest[0]) == null) continue;
            var own: Mark = undefined;
            return .{ .whole = whole, .name = whole[@sizeOf(Mark)..], .is_segment = rest[0] != '~' and std.mem.startsWith(u8, whole, mark(&own)) };
        }
        return null;
    }
};

const PathBuffer = [length_max + 1 + 255]u8;

fn join(buffer: *PathBuffer, name: []const u8) []const u8 {
    return std.fmt.bufPrint(buffer, "{s}\\{s}", .{ std.mem.trimEnd(u8, current(), "\\"), name }) catch unreachable;
}

/// Removes the segments of earlier boots, and files that were being made or removed by a process that died.
pub fn sweep() void {
    var walk = Walk.init() catch return;
    defer walk.deinit();
    var buffer: PathBuffer = undefined;
    while (walk.next()) |entry| if (!entry.is_segment) Handle.removeUnused(join(&buffer, entry.whole));
}
