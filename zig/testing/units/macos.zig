//! What the macOS back end does in place of things that Linux has.

const std = @import("std");
const shmpool = @import("shmpool");
const File = shmpool.os.macos_File;
const folder = shmpool.os.macos_folder;
const Tally = shmpool.os.macos_Tally;
const os = shmpool.os.os;
const apple = shmpool.os.platform.apple;

const expect = std.testing.expect;
const expectEqual = std.testing.expectEqual;

fn exists(path: *const os.Path) bool {
    var found: apple.Stat = undefined;
    return apple.lstat(&path.bytes, &found) == 0;
}

/// An unlocked file, as a process that is gone would leave it.
fn leave(prefix: []const u8, boot: enum { this, earlier }) !os.Path {
    var path: os.Path = .init(prefix, &std.fmt.hex(os.random()));
    if (boot == .earlier) @memset(path.bytes[os.Path.directory.len + 1 ..][0 .. @sizeOf(folder.Mark) - 1], '0');
    const file = try File.createUnnamed(0o600);
    defer file.close();
    try expect(try file.giveName(&path));
    return path;
}

fn isListed(path: *const os.Path) !bool {
    const Search = struct {
        suffix: []const u8,
        found: bool = false,

        fn visit(self: *@This(), seen: *const os.Path) void {
            if (std.mem.endsWith(u8, std.mem.sliceTo(&seen.bytes, 0), self.suffix)) self.found = true;
        }
    };
    const whole = std.mem.sliceTo(&path.bytes, 0);
    var search: Search = .{ .suffix = whole[whole.len - 16 ..] };
    try os.host.listFiles("shmpool", &search, Search.visit);
    return search.found;
}

test "making a segment clears away dead drafts and earlier boots' segments, and nothing else" {
    const live = try File.createUnnamed(0o600);
    inline for (.{
        .{ "shmpool.zigtest-", .this, true, true },
        .{ "shmpool.zigtest-", .earlier, false, false },
        .{ "shmpool+", .earlier, false, false },
        .{ folder.draft_prefix, .this, false, false },
        .{ "shmpool-zigtest-", .earlier, false, true },
    }) |case| {
        const prefix, const boot, const listed, const stays = case;
        const path = try leave(prefix, boot);
        defer _ = os.unlink(&path) catch {};
        try expectEqual(listed, try isListed(&path));
        (try File.createUnnamed(0o600)).close();
        try expectEqual(stays, exists(&path));
    }
    try expect(exists(&File.draftPath(live.draft)));
    live.close();
    try expect(!exists(&File.draftPath(live.draft)));
}

test "a maker whose draft was swept is told to start again" {
    const file = try File.createUnnamed(0o600);
    defer file.close();
    try expect(try os.unlink(&File.draftPath(file.draft)));
    try expect(!try file.giveName(&.init("shmpool.zigtest-", &std.fmt.hex(os.random()))));
}

test "the tally counts across its sheets, in the largest segment's file" {
    const geometry = shmpool.format.geometry;
    const size = geometry.Geometry.init(geometry.segment_size_max).file_size;
    const file = try File.createUnnamed(0o600);
    defer file.close();
    try file.resize(size);
    try file.commit((256 << 20) - 1, 2);
    try file.commit(size - 1, 1);
    try expectEqual(3 * Tally.page_size, (try file.status()).committed);
    file.decommit(256 << 20, Tally.page_size);
    try expect(file.hasData(0, 256 << 20) and !file.hasData(256 << 20, size - Tally.page_size));
    try std.testing.expectError(error.Corrupt, file.commit(size, 1));
}

test "a filesystem without holes, preallocation or a full sync still serves" {
    if (!@hasDecl(apple, "is_plain")) return error.SkipZigTest;
    apple.is_plain = true;
    defer apple.is_plain = false;
    try @import("backend.zig").exerciseDisk();
    const file = try File.createUnnamed(0o600);
    defer file.close();
    try file.resize(2 * Tally.page_size);
    try file.write(Tally.page_size - 1, "ab");
    file.decommit(0, Tally.page_size);
    var bytes: [2]u8 = undefined;
    try expect(try file.read(Tally.page_size - 1, &bytes));
    try std.testing.expectEqualStrings("\x00b", &bytes);
}
