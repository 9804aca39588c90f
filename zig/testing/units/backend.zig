//! What the library takes for granted of any back end. On a new system, look at these first.

const std = @import("std");
const shmpool = @import("shmpool");
const os = shmpool.os.os;

const disk = os.disk;
const expect = std.testing.expect;
const expectEqual = std.testing.expectEqual;

const is_windows = shmpool.os.platform.is_windows;

const page = 64 << 10;
const size = 64 * page;

/// One file, opened and mapped twice.
pub const Pair = struct {
    path: os.Path,
    files: [2]os.File,
    maps: [2]os.Mapping,

    pub fn init(self: *Pair) !void {
        self.path = .init("shmpool.zigtest-", &std.fmt.hex(os.random()));
        self.files[0] = try os.File.createUnnamed(0o600);
        try self.files[0].resize(size);
        try expect(try self.files[0].giveName(&self.path));
        errdefer _ = os.unlink(&self.path) catch {};
        self.files[1] = try os.File.open(&self.path, .read_write);
        for (&self.maps, self.files) |*map, file| try map.init(file, size, page);
    }

    pub fn deinit(self: *Pair) void {
        _ = os.unlink(&self.path) catch {};
        for (&self.maps, self.files) |*map, file| {
            map.deinit(0);
            file.close();
        }
    }

    pub fn byte(self: *Pair, which: usize, offset: usize) *volatile u8 {
        return &self.maps[which].base[offset];
    }
};

test "a name is given once, and a file knows when it has lost it" {
    var pair: Pair = undefined;
    try pair.init();
    defer pair.deinit();
    const rival = try os.File.createUnnamed(0o666);
    defer rival.close();
    try expectEqual(0o666, (try rival.status()).mode);
    try expect(!try rival.giveName(&pair.path) and !rival.hasName(&pair.path));
    try expect(pair.files[0].hasName(&pair.path) and (try pair.files[1].status()).named);
    try expectEqual(size, (try pair.files[1].status()).size);
    try expect(try os.unlink(&pair.path));
    try expect(!(try pair.files[1].status()).named);
}

test "a lock belongs to one opening of a file, and goes when that is closed" {
    var pair: Pair = undefined;
    try pair.init();
    defer pair.deinit();
    const first, const second = pair.files;
    const third = try os.File.open(&pair.path, .read_write);
    try expect(try first.tryLock(1, .exclusive) and try third.tryLock(2, .exclusive));
    try expect(!try second.tryLock(1, .shared) and second.isLocked(1) and !first.isLocked(1) and second.isLocked(2));
    third.close();
    try expect(second.isLocked(1) and !second.isLocked(2));
    try expect(try first.tryLock(0, .shared) and try second.tryLock(0, .shared) and !try first.tryLock(0, .exclusive));
    second.unlock(0);
    try expect(try first.tryLock(0, .exclusive));
}

test "committed pages are counted once, and given back as zeros in every mapping" {
    var pair: Pair = undefined;
    try pair.init();
    defer pair.deinit();
    try pair.files[0].commit(page, 2 * page);
    try pair.files[1].commit(2 * page, 2 * page);
    try expectEqual(3 * page, (try pair.files[0].status()).committed);
    for (1..4) |index| pair.byte(0, index * page).* = 7;
    try expectEqual(7, pair.byte(1, 2 * page).*);
    pair.files[1].decommit(2 * page, page);
    try expectEqual(2 * page, (try pair.files[0].status()).committed);
    for (0..2) |which| for ([_]u8{ 7, 0, 7 }, 1..) |value, index| try expectEqual(value, pair.byte(which, index * page).*);
    try expect(pair.files[0].hasData(0, 2 * page) and !pair.files[0].hasData(4 * page, size));
}

test "a sleeper is woken through another mapping, and otherwise by its timeout" {
    var pair: Pair = undefined;
    try pair.init();
    defer pair.deinit();
    const Sleeper = struct {
        fn run(word: *u32, woken: *std.atomic.Value(bool)) void {
            os.wait(word, 0, 20 * std.time.ns_per_s);
            woken.store(true, .seq_cst);
        }
    };
    const words = [2]*u32{ @ptrCast(@alignCast(pair.maps[0].base)), @ptrCast(@alignCast(pair.maps[1].base)) };
    const start = os.now();
    os.wait(words[0], 0, 0);
    os.wait(words[0], 1, 20 * std.time.ns_per_s);
    os.wait(words[0], 0, 20 * std.time.ns_per_ms);
    try expect(os.now() - start >= 19 * std.time.ns_per_ms);
    var woken: std.atomic.Value(bool) = .init(false);
    const thread = try std.Thread.spawn(.{}, Sleeper.run, .{ words[0], &woken });
    while (!woken.load(.seq_cst)) : (os.pause(std.time.ns_per_ms)) os.wakeAll(words[1]);
    thread.join();
    try expect(os.now() - start < 20 * std.time.ns_per_s);
}

test "a file that is cut short under a mapping is patched" {
    // A mapped file cannot be cut short there, and `windows.zig` has the fault guard's tests.
    if (is_windows) return error.SkipZigTest;
    var pair: Pair = undefined;
    try pair.init();
    defer pair.deinit();
    try expectEqual(0, std.c.ftruncate(pair.files[0].descriptor, 0));
    pair.byte(1, 5 * page).* = 1;
    try expect(pair.maps[1].isPatched() and !pair.maps[0].isPatched());
    try expect(!pair.maps[1].restore() and pair.maps[1].isPatched());
}

test "a fault that is handled after its page was committed hides the page until the next restore at most" {
    if (is_windows) return error.SkipZigTest;
    var pair: Pair = undefined;
    try pair.init();
    defer pair.deinit();
    pair.byte(0, 4 * page).* = 7;
    try expect(pair.maps[1].patch(@intFromPtr(pair.byte(1, 4 * page)), page) and pair.maps[1].isPatched());
    try expect(pair.maps[1].restore() and !pair.maps[1].isPatched());
    try expectEqual(7, pair.byte(1, 4 * page).*);
}

test "a signal's bytes reach its reader, which never blocks" {
    if (is_windows) return error.SkipZigTest;
    const signal: os.host.Signal = try .init(null);
    defer signal.closeWriter();
    var bytes: [2]u8 = undefined;
    try expectEqual(.AGAIN, std.c.errno(std.c.read(signal.reader, &bytes, bytes.len)));
    signal.send(9);
    try expectEqual(1, std.c.read(signal.reader, &bytes, bytes.len));
    try expectEqual(9, bytes[0]);
    signal.closeReader();
    signal.send(9);
}

test "a thread's hook runs when it ends" {
    const Hooked = struct {
        var hook: os.host.ThreadHook = undefined;
        var count: u32 = 0;

        fn ends(_: *anyopaque) callconv(.c) void {
            count += 1;
        }
    };
    Hooked.hook = .init(Hooked.ends);
    (try std.Thread.spawn(.{}, os.host.ThreadHook.arm, .{&Hooked.hook})).join();
    try expectEqual(1, Hooked.count);
}

test "a store's file is published whole, grows under its map and is copied on writing" {
    try exerciseDisk();
}

pub fn scratchPath(buffer: *disk.PathBuffer) ![:0]const u8 {
    var given: disk.PathBuffer = undefined;
    return disk.resolve(buffer, try std.fmt.bufPrint(&given, "{s}/shmpool-zigtest-{x}", .{ if (is_windows) os.Path.currentDirectory() else "/tmp", os.random() }));
}

pub fn exerciseDisk() !void {
    var buffer: disk.PathBuffer = undefined;
    const path = try scratchPath(&buffer);
    defer disk.remove(path);
    var drafts: [2]disk.Draft = undefined;
    for (&drafts) |*draft| try draft.init(path, 0o600);
    defer for (&drafts) |*draft| draft.deinit();
    const file = drafts[0].file;
    try file.write(0, "heaplog");
    try file.sync();
    try drafts[0].publish(path, false);
    try disk.syncName(path);
    try std.testing.expectError(error.AlreadyExists, drafts[1].publish(path, false));

    var maps: [2]disk.Map = undefined;
    for (&maps) |*map| try map.init(size);
    defer for (&maps) |*map| map.deinit();
    if (os.views_fix_length) try file.reserve(size);
    try maps[0].share(file, .read_write);
    try file.reserve(3 * page);
    try expectEqual(if (os.views_fix_length) size else 3 * page, (try file.status()).size);
    file.writeMapped(&maps[0], 2 * page, "late");
    try file.syncRange(&maps[0], 2 * page, 4);
    var bytes: [4]u8 = undefined;
    try std.testing.expectEqualStrings("late", bytes[0..try file.read(2 * page, &bytes)]);

    try maps[1].copyOnWrite(file, 4);
    maps[1].base[0] = 'l';
    try std.testing.expectEqualStrings("leap\x00\x00\x00", maps[1].base[0..7]);
    try std.testing.expectEqualStrings("heaplog", maps[0].base[0..7]);
    try expect(!maps[0].hasFailed() and !maps[1].hasFailed());

    try drafts[1].publish(path, true);
    const replaced = try disk.File.open(path, .read_only);
    defer replaced.close();
    try replaced.sync();
    try expectEqual((try drafts[1].file.status()).inode, (try replaced.status()).inode);
}
