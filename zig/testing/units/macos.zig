//! What the macOS back end does in place of things that Linux has.

const std = @import("std");
const shmpool = @import("shmpool");
const File = shmpool.os.macos_File;
const folder = shmpool.os.macos_folder;
const Tally = shmpool.os.Tally;
const os = shmpool.os.os;
const apple = shmpool.os.platform.apple;
const segment_file = shmpool.core.segment_file;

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

test "without a call to sleep in, a wait lasts until its word changes or its time is up" {
    if (!@hasDecl(apple, "is_old")) return error.SkipZigTest;
    apple.is_old = true;
    defer apple.is_old = false;
    var word: u32 = 0;
    const start = os.now();
    os.wait(&word, 0, 20 * std.time.ns_per_ms);
    try expect(os.now() - start >= 20 * std.time.ns_per_ms);

    const waker = try std.Thread.spawn(.{}, struct {
        fn run(shared: *u32) void {
            os.pause(10 * std.time.ns_per_ms);
            @atomicStore(u32, shared, 1, .seq_cst);
            os.wakeAll(shared);
        }
    }.run, .{&word});
    defer waker.join();
    const limit = 60 * std.time.ns_per_s;
    os.wait(&word, 0, limit);
    try expectEqual(1, @atomicLoad(u32, &word, .seq_cst));
    try expect(os.now() - start < limit);
}

const Opened = struct {
    file: File,
    path: os.Path,
    seed: u64,
    created: bool,

    fn init(name: []const u8, options: segment_file.Options) !Opened {
        var path: os.Path = undefined;
        var findings: segment_file.Findings = undefined;
        const opened = try segment_file.open(name, &path, options, &findings);
        return .{ .file = opened.file, .path = path, .seed = findings.identity.seed, .created = opened.created };
    }

    fn close(self: *const Opened) void {
        segment_file.depart(self.file, &self.path, false);
        self.file.close();
    }
};

test "the first spelling of a name has the file that the first release looks for, and others have their own" {
    const suffix = std.fmt.hex(os.random());
    const first: Opened = try .init("Zigtest-" ++ suffix, .{});
    try std.testing.expectEqualStrings(&os.Path.init("shmpool.", "Zigtest-" ++ suffix).bytes, &first.path.bytes);
    const other = "zigtest-" ++ suffix;
    try std.testing.expectError(error.NotFound, Opened.init(other, .{ .create = .never }));
    try expect(!try segment_file.unlink(other));
    try expect(!try segment_file.unlinkAt(other, &first.path));
    const second: Opened = try .init(other, .{ .create = .always, .reset = true });
    defer second.close();
    try expect(second.seed != first.seed and exists(&first.path));

    first.close();
    const joined: Opened = try .init(other, .{});
    defer joined.close();
    try expectEqual(second.seed, joined.seed);
    try expect(!exists(&first.path));
}

test "the maker of a kept file that was hidden removes it only while it still is" {
    const suffix = std.fmt.hex(os.random());
    const name = "zigtest-" ++ suffix;
    const other: Opened = try .init("Zigtest-" ++ suffix, .{});
    const hashed: Opened = try .init(name, .{});
    other.close();
    var aside = hashed.path;
    aside.bytes[std.mem.indexOfScalar(u8, &aside.bytes, 0).? - 1] = '_';
    try expectEqual(0, std.c.rename(&hashed.path.bytes, &aside.bytes));
    const plain: Opened = try .init(name, .{ .keep = true });
    defer plain.close();

    try segment_file.backOut(.{ .file = plain.file, .created = true }, name, &plain.path, true);
    const was_spared = exists(&plain.path);
    try expectEqual(0, std.c.rename(&aside.bytes, &hashed.path.bytes));
    defer hashed.close();
    try segment_file.backOut(.{ .file = plain.file, .created = true }, name, &plain.path, true);
    try expect(was_spared and !exists(&plain.path));
}

test "a name never has two segments at once, while its other spellings come and go" {
    const Spelling = struct {
        name: []const u8,
        /// The low half of the seed of the segment that is open, above the count of its users.
        users: std.atomic.Value(u64) = .init(0),
        failed: std.atomic.Value(bool) = .init(false),

        fn churn(self: *@This()) void {
            for (0..300) |_| self.useOnce() catch self.failed.store(true, .seq_cst);
        }

        fn useOnce(self: *@This()) !void {
            const opened: Opened = try .init(self.name, .{ .size = 1 << 20 });
            defer opened.close();
            var old = self.users.load(.seq_cst);
            while (true) {
                const count: u32 = @truncate(old);
                if (count > 0) try expectEqual(opened.seed << 32, old - count);
                old = self.users.cmpxchgWeak(old, opened.seed << 32 | count + 1, .seq_cst, .seq_cst) orelse break;
            }
            os.pause(os.random() % 200_000);
            _ = self.users.fetchSub(1, .seq_cst);
        }
    };
    const suffix = std.fmt.hex(os.random());
    var spellings = [_]Spelling{ .{ .name = "Zigtest-" ++ suffix }, .{ .name = "zigtest-" ++ suffix } };
    var threads: [4]std.Thread = undefined;
    for (&threads, 0..) |*thread, index| thread.* = try .spawn(.{}, Spelling.churn, .{&spellings[index % 2]});
    for (threads) |thread| thread.join();
    for (&spellings) |*spelling| {
        try expect(!spelling.failed.load(.seq_cst));
        try expect(!try segment_file.unlink(spelling.name));
    }
}

test "a file that holds a segment of another name is neither joined nor reset" {
    const suffix = std.fmt.hex(os.random());
    const wanted = "zigtest-" ++ suffix;
    const path: os.Path = .init("shmpool.", wanted);
    const stored: Opened = try .init("zigtest-other-" ++ suffix, .{});
    stored.file.close();
    try expectEqual(0, std.c.rename(&stored.path.bytes, &path.bytes));
    defer _ = os.unlink(&path) catch {};
    for ([_]bool{ false, true }) |reset| {
        try std.testing.expectError(error.Corrupt, Opened.init(wanted, .{ .reset = reset }));
        try expect(exists(&path));
    }
    try expect(try segment_file.unlink(wanted));
}

test "a segment's file has its maker's group, or is not made if its mode depends on that" {
    const is_played = @hasDecl(apple, "group");
    if (is_played) apple.group = 54321;
    defer if (is_played) {
        apple.group = null;
    };
    // Only root can give a file to a group that it is not in.
    if (is_played and os.userId() != 0) {
        try std.testing.expectError(error.PermissionDenied, File.createUnnamed(0o660));
        return (try File.createUnnamed(0o600)).close();
    }
    const file = try File.createUnnamed(0o660);
    defer file.close();
    var found: apple.Stat = undefined;
    try expectEqual(0, apple.fstat(file.descriptor, &found));
    try expectEqual(apple.groupId(), found.gid);
    try expectEqual(0o660, found.mode & 0o777);
}

test "writing or syncing a range fails if the drive cannot write a byte of it, and syncing changes nothing" {
    if (!@hasDecl(apple, "bad_offset")) return error.SkipZigTest;
    const size = 3 << 20;
    var draft: os.disk.Draft = undefined;
    try draft.init("/tmp/shmpool-zigtest", 0o600);
    defer draft.deinit();
    const file = draft.file;
    try file.reserve(size);
    var map: os.disk.Map = undefined;
    try map.init(size);
    defer map.deinit();
    try map.share(file, .read_write);
    for (map.base[0..size], 0..) |*byte, index| byte.* = @intCast(index % 251);

    defer apple.bad_offset = null;
    for ([_]i64{ 100, 1 << 20, size - 101 }) |inside| {
        apple.bad_offset = inside;
        try std.testing.expectError(error.Io, file.syncRange(&map, 100, size - 200));
    }
    // Peers may be changing the bytes beside the range, so those must not be written.
    for ([_]i64{ 99, size - 100 }) |outside| {
        apple.bad_offset = outside;
        try file.syncRange(&map, 100, size - 200);
    }
    for (map.base[0..size], 0..) |byte, index| try expectEqual(index % 251, byte);
    apple.bad_offset = 5;
    try std.testing.expectError(error.Io, file.write(0, "a checkpoint's page"));
    apple.bad_offset = null;
    try file.truncate(size / 2);
    try std.testing.expectError(error.Io, file.syncRange(&map, 0, size));
    try expectEqual(size / 2, (try file.status()).size);
}
