//! How much more memory this process can take without swapping or being killed.

const std = @import("std");

const linux = std.os.linux;

const Text = [8192]u8;

/// Version 1 gives at least this number for a group without a limit.
const no_limit = 1 << 62;

/// Where a version of control groups keeps its limit, and its counts of the memory that the kernel cannot just drop.
const Hierarchy = struct { mount: []const u8, limit: []const u8, held: [2][]const u8 };
const version_1: Hierarchy = .{ .mount = "/sys/fs/cgroup/memory", .limit = "memory.limit_in_bytes", .held = .{ "total_rss", "total_shmem" } };
const version_2: Hierarchy = .{ .mount = "/sys/fs/cgroup", .limit = "memory.max", .held = .{ "anon", "shmem" } };

/// The least of what the machine and each of the process's control groups have left. Null without `/proc`.
pub fn available() ?u64 {
    return availableUnder("");
}

/// Tests give a folder of their own as the `root` of all paths.
pub fn availableUnder(root: []const u8) ?u64 {
    var text: Text = undefined;
    var least = 1024 *| (field(read(&text, &.{ root, "/proc/meminfo" }) orelse return null, "MemAvailable:") orelse return null);
    var lines = std.mem.tokenizeScalar(u8, read(&text, &.{ root, "/proc/self/cgroup" }) orelse "", '\n');
    while (lines.next()) |line| {
        var parts = std.mem.splitScalar(u8, line, ':');
        _ = parts.first();
        const controllers = parts.next() orelse continue;
        const hierarchy = if (controllers.len == 0) version_2 else if (std.mem.indexOf(u8, controllers, "memory") != null) version_1 else continue;
        // A container may see its own group at the mount itself, so a group that is missing does not end the walk.
        var group: ?[]const u8 = parts.rest();
        var asks_for_inherited = controllers.len != 0;
        while (group) |path| : (group = std.fs.path.dirnamePosix(path)) {
            least = @min(least, leftIn(root, hierarchy, path, asks_for_inherited) orelse continue);
            asks_for_inherited = false;
        }
    }
    return least;
}

/// Null if the group is missing. The statistics of version 1 also give the least limit of the groups above, which a
/// container cannot see. They are slow to read for a large group, so that is done only if `asks_for_inherited`.
fn leftIn(root: []const u8, hierarchy: Hierarchy, group: []const u8, asks_for_inherited: bool) ?u64 {
    var text: Text = undefined;
    const limit = read(&text, &.{ root, hierarchy.mount, group, "/", hierarchy.limit }) orelse return null;
    var left = std.fmt.parseInt(u64, std.mem.trimEnd(u8, limit, "\n"), 10) catch no_limit;
    if (left >= no_limit and !asks_for_inherited) return left;
    const counts = read(&text, &.{ root, hierarchy.mount, group, "/memory.stat" }) orelse return left;
    left = @min(left, field(counts, "hierarchical_memory_limit") orelse left);
    for (hierarchy.held) |name| left -|= field(counts, name) orelse 0;
    return left;
}

/// The number that follows the word `name`.
fn field(text: []const u8, name: []const u8) ?u64 {
    var words = std.mem.tokenizeAny(u8, text, " \n");
    while (words.next()) |word| {
        if (std.mem.eql(u8, word, name)) return std.fmt.parseInt(u64, words.next() orelse return null, 10) catch null;
    }
    return null;
}

fn read(text: *Text, path_parts: []const []const u8) ?[]const u8 {
    var buffer: [1024]u8 = undefined;
    var path: std.ArrayList(u8) = .initBuffer(&buffer);
    for (path_parts) |part| path.appendSliceBounded(part) catch return null;
    path.appendBounded(0) catch return null;
    const opened = linux.open(@ptrCast(&buffer), .{ .CLOEXEC = true }, 0);
    if (linux.errno(opened) != .SUCCESS) return null;
    defer _ = linux.close(@intCast(opened));
    const length = linux.read(@intCast(opened), text, text.len);
    return if (linux.errno(length) == .SUCCESS) text[0..length] else null;
}
