//! What the Windows back end has to build for itself: locks that can be asked about, the fault guard, and names.

const std = @import("std");
const shmpool = @import("shmpool");
const backend = @import("backend.zig");
const Segment = @import("Segment.zig");

const os = shmpool.os.os;
const win32 = shmpool.os.windows_win32;
const disk = os.disk;
const expect = std.testing.expect;
const expectEqual = std.testing.expectEqual;
const Pair = backend.Pair;

const page = 64 << 10;
const pins = shmpool.os.windows_Locks.ordered_first;

extern "kernel32" fn RaiseException(code: u32, flags: u32, count: u32, arguments: [*]const usize) void;
extern "kernel32" fn LocalFree(*anyopaque) ?*anyopaque;
extern "advapi32" fn ConvertStringSecurityDescriptorToSecurityDescriptorA([*:0]const u8, revision: u32, **anyopaque, ?*u32) win32.BOOL;

test "no lock lies on the file's contents, where Windows would refuse reads and writes" {
    var pair: Pair = undefined;
    try pair.init();
    defer pair.deinit();
    for ([_]u64{ 0, 1, 1023, (1 << 40) + 1, 1 << 61, pins }) |byte| try expect(try pair.files[0].tryLock(byte, .shared));
    for (pair.files[0].handle.locks.pieces.items) |piece| try expect(piece.range.start >= 1 << 60);
    try expect(try pair.files[1].tryLock(2, .exclusive) and try pair.files[1].tryLock((1 << 40) + 2, .exclusive));
    try expect(!try pair.files[1].tryLock((1 << 40) + 1, .exclusive));
    pair.files[0].unlock(1);
    try expect(try pair.files[1].tryLock(1, .exclusive));
}

test "a process that is stopped while it asks about a lock is neither in the way nor taken for its holder" {
    var pair: Pair = undefined;
    try pair.init();
    defer pair.deinit();
    const holder, const asker = pair.files;
    try expect(try holder.tryLock(7, .exclusive));
    const sign = holder.handle.locks.pieces.items[1].range;
    holder.unlock(7);
    const stopped = try os.File.open(&pair.path, .read_only);
    defer stopped.close();
    var probe: win32.OVERLAPPED = .{ .Offset = sign.start + 12345 };
    try expect(win32.LockFileEx(stopped.handle.raw, 3, 0, 1, 0, &probe) != 0);
    try expect(!asker.isLocked(7));
    try expect(try holder.tryLock(7, .exclusive));
    try expect(asker.isLocked(7) and !asker.isShared(7) and !try asker.tryLock(7, .exclusive));
    holder.unlock(7);
    try expect(!asker.isLocked(7) and holder.handle.locks.pieces.items.len == 0);
}

test "one who shares a lock can ask whether others do, and keeps it after a refused upgrade" {
    var pair: Pair = undefined;
    try pair.init();
    defer pair.deinit();
    const first, const second = pair.files;
    try expect(try first.tryLock(0, .shared) and !first.isLocked(0) and !first.isShared(0) and second.isShared(0));
    try expect(try second.tryLock(0, .shared) and first.isLocked(0) and second.isLocked(0));
    try expect(!try first.tryLock(0, .exclusive) and second.isLocked(0));
    first.unlock(0);
    try expect(!second.isLocked(0) and first.isLocked(0));
}

test "a store's readers are found if they are before a sequence, and only then" {
    var pair: Pair = undefined;
    try pair.init();
    defer pair.deinit();
    const reader, const writer = .{ &pair.files[0].handle.locks, &pair.files[1].handle.locks };
    try expect(try reader.tryLock(pins + 5, .shared));
    try expect(!writer.isLocked(pins, 5) and writer.isLocked(pins, 6) and writer.isLocked(pins, 1 << 50));
    try expect(try reader.tryLock(pins + 9, .shared));
    reader.unlock(pins + 5);
    try expect(!writer.isLocked(pins, 9) and writer.isLocked(pins, 10));
    reader.unlock(pins + 9);
    try expect(try reader.tryLock(pins + (1 << 55), .shared) and writer.isLocked(pins, (1 << 55) + 1));
}

test "a covered part and the addresses that are kept are private zeros" {
    var pair: Pair = undefined;
    try pair.init();
    defer pair.deinit();
    var map: os.Mapping = undefined;
    try map.init(pair.files[0], pair.maps[0].length, 2 << 20);
    const base: [*]volatile u8 = map.base;
    try expectEqual(0, @intFromPtr(base) % (2 << 20));
    for (0..3) |index| base[index * page] = 7;
    map.cover(page, page / 4);
    for ([_]u8{ 7, 0, 7 }, 0..) |value, index| try expectEqual(value, base[index * page]);
    base[page] = 8;
    base[2 * page] = 9;
    try expect(pair.byte(1, page).* == 7 and pair.byte(1, 2 * page).* == 9);
    map.deinit(2 * page + 1);
    base[0] = 1;
    try expect(base[0] == 1 and base[2 * page] == 0 and pair.byte(1, 0).* == 7);
}

test "a page that the disk cannot give turns the mapping into zeros, and is reported" {
    var pair: Pair = undefined;
    try pair.init();
    defer pair.deinit();
    pair.byte(0, page).* = 7;
    const STATUS_DISK_FULL = 0xc000007f;
    RaiseException(win32.EXCEPTION_IN_PAGE_ERROR, 0, 3, &[_]usize{ 1, @intFromPtr(pair.byte(1, 5 * page)), STATUS_DISK_FULL });
    pair.byte(1, 5 * page).* = 1;
    try expect(pair.maps[1].isPatched() and !pair.maps[1].restore() and !pair.maps[0].isPatched());
    try expect(pair.byte(1, page).* == 0 and pair.byte(0, page).* == 7 and pair.byte(0, 5 * page).* == 0);
}

test "a removed segment frees its name while it is mapped, and leaves no file afterwards" {
    // Other tests make and remove files in the usual directory meanwhile.
    var buffer: disk.PathBuffer = undefined;
    const folder = try backend.scratchPath(&buffer);
    try std.Io.Dir.createDirAbsolute(std.testing.io, folder, .default_dir);
    defer std.Io.Dir.deleteDirAbsolute(std.testing.io, folder) catch {};
    try os.Path.chooseDirectory(folder);
    defer os.Path.chooseDirectory("") catch unreachable;
    const segment: Segment = .init(1 << 20);
    const old = try segment.attach();
    try expectEqual(1, try countFiles(folder));
    segment.unlink();
    const new = try segment.attach();
    try expect(new.created and !old.file.hasName(&old.path));
    Segment.detach(old);
    try expect(new.file.hasName(&new.path));
    Segment.detach(new);
    try expectEqual(0, try countFiles(folder));
}

fn countFiles(path: []const u8) !usize {
    var folder = try std.Io.Dir.openDirAbsolute(std.testing.io, path, .{ .iterate = true });
    defer folder.close(std.testing.io);
    var entries = folder.iterate();
    var count: usize = 0;
    while (try entries.next(std.testing.io)) |_| count += 1;
    return count;
}

test "every thread that sleeps on a word of one mapping is woken, also by a wake-up that came first" {
    var pair: Pair = undefined;
    try pair.init();
    defer pair.deinit();
    const words = [2]*u32{ @ptrCast(@alignCast(pair.maps[0].base)), @ptrCast(@alignCast(pair.maps[1].base)) };
    const start = os.now();
    var threads: [3]std.Thread = undefined;
    for (&threads) |*thread| thread.* = try .spawn(.{}, os.wait, .{ words[0], 0, 60 * std.time.ns_per_s });
    os.pause(50 * std.time.ns_per_ms);
    @atomicStore(u32, words[1], 1, .seq_cst);
    os.wakeAll(words[1]);
    for (threads) |thread| thread.join();
    os.wakeAll(words[1]);
    os.wait(words[0], 1, 60 * std.time.ns_per_s);
    try expect(os.now() - start < 60 * std.time.ns_per_s);
}

test "the event of a program in C is set until it is read" {
    var signal: os.host.Signal = try .init(1);
    defer signal.closeWriter();
    defer signal.closeReader();
    const event: win32.HANDLE = @ptrFromInt(@as(usize, @intCast(signal.reader)));
    try expectEqual(win32.WAIT_TIMEOUT, win32.WaitForSingleObject(event, 0));
    for ([_]u8{ 2, 1 }) |byte| signal.send(byte);
    for (0..2) |_| try expectEqual(win32.WAIT_OBJECT_0, win32.WaitForSingleObject(event, 0));
    try expect(signal.read() == 2 and signal.read() == null);
    try expectEqual(win32.WAIT_TIMEOUT, win32.WaitForSingleObject(event, 0));
}

test "a file is private unless its mode says otherwise" {
    // Wine applies its umask, so no mode here lets others write.
    for ([_]u32{ 0o600, 0o644 }) |mode| {
        const path: os.Path = .init("shmpool.zigtest-", &std.fmt.hex(os.random()));
        const made = try os.File.createUnnamed(mode);
        defer made.close();
        try expect(try made.giveName(&path));
        defer _ = os.unlink(&path) catch {};
        const opened = try os.File.open(&path, .read_only);
        defer opened.close();
        try expectEqual(mode, (try opened.status()).mode);
        try expectEqual(os.userId(), (try opened.status()).owner);
    }
}

test "a store's path is made absolute, and devices, streams and shares are refused" {
    var buffer: disk.PathBuffer = undefined;
    try std.testing.expectEqualStrings("C:\\d\u{e4}t\u{1f600}.db", try disk.resolve(&buffer, "c:/windows/../d\u{e4}t\u{1f600}.db"));
    for ([_][]const u8{ "NUL", "C:\\a.db:stream", "C:\\windows\\" }) |path| try std.testing.expectError(error.NotAFile, disk.resolve(&buffer, path));
    try std.testing.expectError(error.Unsupported, disk.resolve(&buffer, "\\\\localhost\\share\\a.db"));
}

test "an image shows its file, and zeros beyond it that can be written out untouched" {
    var buffer: disk.PathBuffer = undefined;
    var draft: disk.Draft = undefined;
    try draft.init(try backend.scratchPath(&buffer), 0o600);
    defer draft.deinit();
    for (0..3) |index| try draft.file.write(index * page, "file");
    var map: disk.Map = undefined;
    try map.init(4 << 30);
    defer map.deinit();
    for (0..2) |_| {
        try map.copyOnWrite(draft.file, 2 * page + 2);
        try std.testing.expectEqualStrings("file", map.base[page..][0..4]);
        try std.testing.expectEqualStrings("fi\x00\x00", map.base[2 * page ..][0..4]);
        try expectEqual(0, map.base[3 << 30]);
        map.base[page] = 'm';
        map.base[3 << 30] = 1;
    }
    try draft.file.write(0, map.base[1 << 30 ..][0 .. 32 * page]);
    try map.clear();
    try draft.file.truncate(1);
}

test "a mode is read from access lists that Windows has and Wine's files do not" {
    const user = "S-1-5-21-1-2-3-1001";
    const none = "S-1-5-21-1-2-3-513";
    const private = "D:P(A;;FA;;;SY)(A;;0x1f01df;;;" ++ user ++ ")";
    const cases = [_]struct { u32, [:0]const u8 }{
        .{ 0o640, "O:" ++ user ++ "G:" ++ none ++ private ++ "(A;;FR;;;" ++ none ++ ")" },
        // A Microsoft account's, and then a service's.
        .{ 0o600, "O:" ++ user ++ "G:" ++ user ++ private },
        .{ 0o660, "O:" ++ user ++ "G:" ++ user ++ private ++ "(A;;0x13019f;;;" ++ user ++ ")" },
        .{ 0o600, "O:SYG:SYD:P(A;;FA;;;SY)(A;;0x1f01df;;;SY)" },
        .{ 0o600, "O:BAG:SYD:(A;;FA;;;SY)(A;;FA;;;BA)" },
        // That of a file that was copied to a second drive.
        .{ 0o600, "O:" ++ user ++ "G:" ++ none ++ "D:(A;;FA;;;BA)(A;;FA;;;SY)(A;;0x1301bf;;;AU)(A;;0x1200a9;;;BU)" },
    };
    for (cases) |case| {
        var descriptor: *anyopaque = undefined;
        try expect(ConvertStringSecurityDescriptorToSecurityDescriptorA(case[1], 1, &descriptor, null) != 0);
        defer _ = LocalFree(descriptor);
        try expectEqual(case[0], (try shmpool.os.windows_security.ownershipIn(descriptor)).mode);
    }
}

test "an image has its memory before it is written to, also after it is mapped anew" {
    var map: disk.Map = undefined;
    try map.init(64 << 20);
    defer map.deinit();
    var image: shmpool.store.Image = .{ .base = @alignCast(map.base), .tables = try os.createZeroed(shmpool.store.Image.Tables) };
    defer image.deinit();
    var draft: disk.Draft = undefined;
    var buffer: disk.PathBuffer = undefined;
    try draft.init(try backend.scratchPath(&buffer), 0o600);
    defer draft.deinit();
    try draft.file.write(0, &@as([page]u8, @splat(7)));
    defer map.clear() catch {};
    const change: shmpool.store.format.Change = .{ .offset = 32 << 20, .length = 8 | shmpool.store.format.Change.zeros };
    // The kernel does not go through the fault guard, so it can read only what is committed.
    const untouched = map.base[16 << 20 ..][0..8];
    for (0..2) |_| {
        try map.copyOnWrite(draft.file, page);
        image.forgetCopies();
        try std.testing.expectError(error.Failed, draft.file.handle.write(page, untouched));
        try image.apply(std.mem.asBytes(&change));
        try draft.file.handle.write(page, untouched);
        try expectEqual(7, map.base[0]);
    }
}
