//! The simulated filesystem: names, open files and their locks. Every call is a step.

const std = @import("std");
const shmpool = @import("shmpool");
const Error = shmpool.base.errors.Error;
const header = shmpool.format.header;
const os = shmpool.os.os;
const conflicts = @import("conflicts.zig");
const memory = @import("memory.zig");
const Process = @import("schedule.zig").Process;
const scheduler = @import("scheduler.zig");

const Bytes = std.StaticBitSet(header.attachment_count_max + 1);

const Inode = struct { path: ?os.Path = null, size: u64 = 0, mode: u32 };

const Description = struct {
    inode: u32,
    owner: Process,
    shared: Bytes = .initEmpty(),
    exclusive: Bytes = .initEmpty(),
};

var inodes: [memory.file_count_max]Inode = undefined;
var inode_count: u32 = 0;
var descriptions: [12]?Description = @splat(null);

/// The size of the filesystem.
pub var capacity: u64 = undefined;
/// Locks on the bytes above this are refused, as if all those attachments existed.
pub var lock_byte_max: u64 = undefined;

pub fn reset() void {
    inode_count = 0;
    descriptions = @splat(null);
    capacity = std.math.maxInt(u64);
    lock_byte_max = std.math.maxInt(u64);
    memory.reset();
}

pub fn closeAllOf(process: Process) void {
    for (&descriptions) |*description| {
        if (description.* != null and description.*.?.owner == process) description.* = null;
    }
}

/// Bytes committed by the files that have a name or are open.
pub fn used() u64 {
    var sum: u64 = 0;
    for (inodes[0..inode_count], 0..) |*inode, number| {
        var exists = inode.path != null;
        for (&descriptions) |*description| exists = exists or (description.* != null and description.*.?.inode == number);
        if (exists) sum += memory.committedIn(number);
    }
    return sum;
}

pub fn find(path: *const os.Path) ?u32 {
    for (inodes[0..inode_count], 0..) |*inode, number| {
        if (inode.path != null and std.mem.eql(u8, &inode.path.?.bytes, &path.bytes)) return @intCast(number);
    }
    return null;
}

pub fn unlink(path: *const os.Path) Error!bool {
    scheduler.use(.names, .write);
    inodes[find(path) orelse return false].path = null;
    return true;
}

pub const File = struct {
    descriptor: u32,

    pub fn description(self: File) *Description {
        return if (descriptions[self.descriptor]) |*found| found else scheduler.fail("a closed file was used", .{});
    }

    fn inode(self: File) *Inode {
        return &inodes[self.description().inode];
    }

    /// Where the file's contents start in `memory`.
    pub fn start(self: File) usize {
        return @as(usize, self.description().inode) * memory.file_size_max;
    }

    fn describe(number: u32) File {
        for (&descriptions, 0..) |*slot, descriptor| {
            if (slot.* != null) continue;
            slot.* = .{ .inode = number, .owner = scheduler.running };
            return .{ .descriptor = @intCast(descriptor) };
        }
        scheduler.fail("open files leak", .{});
    }

    pub fn open(path: *const os.Path, _: os.OpenMode) Error!File {
        scheduler.use(.names, .read);
        return describe(find(path) orelse return error.NotFound);
    }

    pub fn createUnnamed(mode: u32) Error!File {
        scheduler.use(.room, .write);
        scheduler.expect(inode_count < inodes.len, "the run made more than {d} files", .{inodes.len});
        inodes[inode_count] = .{ .mode = mode };
        inode_count += 1;
        return describe(inode_count - 1);
    }

    pub fn giveName(self: File, path: *const os.Path) Error!bool {
        scheduler.use(.names, .write);
        if (find(path) != null) return false;
        self.inode().path = path.*;
        return true;
    }

    pub fn close(self: File) void {
        scheduler.use(.locks, .write);
        _ = self.description();
        descriptions[self.descriptor] = null;
    }

    pub fn status(self: File) Error!os.Status {
        // It looks at two resources, and a step has one key.
        scheduler.use(.names, .read);
        const named = self.inode().path != null;
        scheduler.use(.room, .read);
        const committed = memory.committedIn(self.description().inode);
        return .{ .size = self.inode().size, .committed = committed, .owner = 0, .mode = self.inode().mode, .regular = true, .named = named };
    }

    pub fn hasName(self: File, path: *const os.Path) bool {
        scheduler.use(.names, .read);
        return find(path) == self.description().inode;
    }

    pub fn resize(self: File, size: u64) Error!void {
        scheduler.use(.room, .write);
        scheduler.expect(size <= memory.file_size_max, "the segment is too large to simulate", .{});
        self.inode().size = size;
    }

    pub fn read(self: File, offset: u64, bytes: []u8) Error!bool {
        scheduler.step(conflicts.keyOf(self.start() + offset), .read, .fenced);
        if (offset + bytes.len > self.inode().size) return false;
        @memcpy(bytes, memory.base[self.start() + offset ..][0..bytes.len]);
        return true;
    }

    pub fn write(self: File, offset: u64, bytes: []const u8) Error!void {
        try self.commit(offset, bytes.len);
        scheduler.step(conflicts.keyOf(self.start() + offset), .write, .fenced);
        @memcpy(memory.base[self.start() + offset ..][0..bytes.len], bytes);
    }

    fn range(self: File, offset: u64, length: u64) memory.Range {
        scheduler.expect(offset + length <= self.inode().size, "a range runs past the end of the file", .{});
        return .of(self.start() + offset, length);
    }

    pub fn commit(self: File, offset: u64, length: u64) Error!void {
        scheduler.use(.room, .write);
        const pages = self.range(offset, length);
        if (pages.missing() > capacity -| used()) return error.FilesystemFull;
        pages.commit();
    }

    pub fn decommit(self: File, offset: u64, length: u64) void {
        scheduler.use(.room, .write);
        self.range(offset, length).giveBack();
    }

    pub fn hasData(self: File, from: u64, to: u64) bool {
        scheduler.use(.room, .read);
        return self.range(from, to - from).backed() > 0;
    }

    pub fn roomLeft(_: File) u64 {
        scheduler.use(.room, .read);
        return capacity -| used();
    }

    fn meetsLock(self: File, byte: u64, kind: os.Lock) bool {
        for (&descriptions, 0..) |*slot, descriptor| {
            const other = if (slot.*) |*found| found else continue;
            if (descriptor == self.descriptor or other.inode != self.description().inode) continue;
            if (other.exclusive.isSet(byte) or (kind == .exclusive and other.shared.isSet(byte))) return true;
        }
        return false;
    }

    pub fn tryLock(self: File, byte: u64, kind: os.Lock) Error!bool {
        if (byte > lock_byte_max) return false;
        scheduler.use(.locks, .write);
        if (self.meetsLock(byte, kind)) return false;
        self.description().shared.setValue(byte, kind == .shared);
        self.description().exclusive.setValue(byte, kind == .exclusive);
        return true;
    }

    pub fn unlock(self: File, byte: u64) void {
        scheduler.use(.locks, .write);
        self.description().shared.unset(byte);
        self.description().exclusive.unset(byte);
    }

    pub fn isShared(self: File, byte: u64) bool {
        scheduler.use(.locks, .read);
        return self.meetsLock(byte, .exclusive) and !self.meetsLock(byte, .shared);
    }

    pub fn isLocked(self: File, byte: u64) bool {
        scheduler.use(.locks, .read);
        return self.meetsLock(byte, .exclusive);
    }
};
