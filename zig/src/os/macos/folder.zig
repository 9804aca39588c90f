//! The directory of segments, which on macOS is on a disk and outlasts a reboot.
//!
//! A segment must not outlast one, because its pages reach the disk in any order and its deadlines count from the boot.
//! So each file's name starts with a mark of the boot, and files with another mark are leftovers to be removed.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const Path = @import("../Path.zig");
const apple = @import("../platform.zig").apple;
const errno = @import("../posix/errno.zig");
const locks = @import("../posix/locks.zig");
const calls = @import("calls.zig");

const c = std.c;

/// Sixteen hexadecimal digits and a dot.
pub const Mark = [17]u8;

/// After the mark, every file of the library's has this, and then `.` or `+`, or `~` for a draft.
const family = "shmpool";
pub const draft_prefix = family ++ "~";

var known_boot: std.atomic.Value(u64) = .init(0);

/// A hash of this boot's id, or 0 if the system will not give one.
fn boot() u64 {
    if (known_boot.load(.monotonic) == 0) {
        var buffer: [64]u8 = undefined;
        known_boot.store(std.hash.Fnv1a_64.hash(apple.bootId(&buffer) orelse return 0) | 1, .monotonic);
    }
    return known_boot.load(.monotonic);
}

pub fn bootMark() Mark {
    return std.fmt.hex(boot()) ++ ".".*;
}

/// Fails if the boot is unknown, because the process would then not find its peers, and would remove their files as
/// leftovers.
pub fn requireMark() Error!void {
    if (boot() == 0) return error.Unsupported;
}

/// The files of the directory that have a mark.
pub const Walk = struct {
    stream: *c.DIR,

    pub const Entry = struct { whole: [:0]const u8, name: []const u8, of_this_boot: bool };

    pub fn init() Error!Walk {
        try requireMark();
        const stream = apple.opendir(Path.directory);
        _ = try errno.check(calls.result(if (stream == null) -1 else 0));
        return .{ .stream = stream.? };
    }

    pub fn deinit(self: Walk) void {
        _ = c.closedir(self.stream);
    }

    pub fn next(self: Walk) ?Entry {
        while (c.readdir(self.stream)) |entry| {
            const whole = std.mem.span(@as([*:0]const u8, @ptrCast(&entry.name)));
            if (std.mem.indexOfNone(u8, whole, "0123456789abcdef") != @sizeOf(Mark) - 1 or whole[@sizeOf(Mark) - 1] != '.') continue;
            // A name here can have 255 characters of several bytes each.
            if (whole.len > 255) continue;
            return .{ .whole = whole, .name = whole[@sizeOf(Mark)..], .of_this_boot = std.mem.startsWith(u8, whole, &bootMark()) };
        }
        return null;
    }
};

/// Removes this user's segments of earlier boots, and drafts whose makers died.
pub fn sweep() void {
    const walk = Walk.init() catch return;
    defer walk.deinit();
    while (walk.next()) |entry| {
        const rest = std.mem.cutPrefix(u8, entry.name, family) orelse continue;
        if (rest.len == 0 or std.mem.indexOfScalar(u8, if (entry.of_this_boot) "~" else "~.+", rest[0]) == null) continue;
        var buffer: [@sizeOf(Path)]u8 = undefined;
        removeUnlocked(std.fmt.bufPrintZ(&buffer, Path.directory ++ "/{s}", .{entry.whole}) catch continue);
    }
}

fn removeUnlocked(path: [:0]const u8) void {
    var found: apple.Stat = undefined;
    if (apple.lstat(path, &found) != 0 or found.uid != c.geteuid() or !c.S.ISREG(found.mode)) return;
    const opened = calls.open(path, .{ .CLOEXEC = true, .NOFOLLOW = true, .NONBLOCK = true }, 0);
    if (errno.of(opened) != .SUCCESS) return;
    defer _ = calls.close(@intCast(opened));
    if (!locks.isLocked(@intCast(opened), 0, std.math.maxInt(i63))) _ = calls.unlink(path);
}
