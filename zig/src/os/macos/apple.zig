//! The calls that only Apple's systems have. The rest of the back end is POSIX, and so can be tested
//! on Linux. As in C, a failure is -1 with the cause in `errno`.

const std = @import("std");
const Room = @import("../posix/process.zig").Room;

const c = std.c;
const is_intel = @import("builtin").cpu.arch == .x86_64;

/// The directory of segments, which is the same for every user and process. The system clears idle files out of /tmp
/// and TMPDIR, even open ones, but not out of this.
pub const directory = "/private/var/tmp";

/// Like Linux's monotonic clock, it stands still while the machine sleeps.
pub const clock: c.clockid_t = .UPTIME_RAW;

/// Both runtimes leave through `exit` here.
pub const installExitHooks = @import("../posix/process.zig").installExitHooks;

// From <sys/fcntl.h>.
pub const F_OFD_SETLK = 90;
pub const F_OFD_GETLK = 92;
const F_PREALLOCATE = 42;
const F_FULLFSYNC = 51;
const F_PUNCHHOLE = 99;
const F_ALLOCATEALL = 4;
const F_PEOFPOSMODE = 3;
// From <sys/stdio.h>, <os/clock.h> and <os/os_sync_wait_on_address.h>.
const RENAME_EXCL = 4;
const OS_CLOCK_MACH_ABSOLUTE_TIME = 32;
const OS_SYNC_SHARED = 1;

const Allocation = extern struct { flags: u32, position: c_int, offset: i64, length: i64, allocated: i64 = 0 };
const Hole = extern struct { flags: u32 = 0, reserved: u32 = 0, offset: i64, length: i64 };
const Statfs = extern struct { block_size: u32, io_size: i32, blocks: u64, free: u64, available: u64, rest: [2136]u8 };

extern "c" fn renamex_np(from: [*:0]const u8, to: [*:0]const u8, flags: c_uint) c_int;

const Wait = fn (word: *const u32, value: u64, size: usize, flags: u32, clock: u32, timeout_ns: u64) callconv(.c) c_int;
const Wake = fn (word: *const u32, size: usize, flags: u32) callconv(.c) c_int;

/// Null on a system that lacks the function. With an ordinary import, dyld would end the process at the first call.
inline fn weakImport(comptime Function: type, comptime name: []const u8) ?*const Function {
    // The load is volatile because the compiler otherwise takes the address for non-null, and drops the caller's test.
    var address = @extern(?*const Function, .{ .name = name, .linkage = .weak });
    return @as(*volatile ?*const Function, &address).*;
}

// On Intel the plain names work with older structs. `std.c` knows that of `readdir`, but not of `opendir`.
pub const opendir = @extern(*const @TypeOf(c.opendir), .{ .name = if (is_intel) "opendir$INODE64" else "opendir" });
const fstatfs = @extern(*const fn (i32, *Statfs) callconv(.c) c_int, .{ .name = if (is_intel) "fstatfs$INODE64" else "fstatfs" });

pub const Stat = c.Stat;
pub const fstat = c.fstat;
pub const groupId = c.getegid;

pub fn lstat(path: [*:0]const u8, found: *Stat) c_int {
    return c.fstatat(c.AT.FDCWD, path, found, c.AT.SYMLINK_NOFOLLOW);
}

pub fn room(descriptor: i32) ?Room {
    var found: Statfs = undefined;
    if (fstatfs(descriptor, &found) != 0 or found.blocks == 0) return null;
    return .{ .free = found.available *| found.block_size, .total = found.blocks *| found.block_size };
}

pub fn renameExclusive(from: [*:0]const u8, to: [*:0]const u8) c_int {
    return renamex_np(from, to, RENAME_EXCL);
}

pub fn punchHole(descriptor: i32, offset: i64, length: i64) c_int {
    return c.fcntl(descriptor, F_PUNCHHOLE, &Hole{ .offset = offset, .length = length });
}

/// Sets space aside after the file's end, without changing its size.
pub fn preallocate(descriptor: i32, length: i64) c_int {
    var allocation: Allocation = .{ .flags = F_ALLOCATEALL, .position = F_PEOFPOSMODE, .offset = 0, .length = length };
    return c.fcntl(descriptor, F_PREALLOCATE, &allocation);
}

/// Syncs through to the medium. `fsync` alone leaves the data in the drive's cache.
pub fn fullSync(descriptor: i32) c_int {
    return c.fcntl(descriptor, F_FULLFSYNC, @as(c_int, 0));
}

/// A `pwrite` that waits for the drive to take the bytes, and so fails if the drive does.
pub fn writeThrough(descriptor: i32, bytes: []const u8, offset: i64) isize {
    const flags = c.fcntl(descriptor, c.F.GETFL);
    if (flags == -1 or c.fcntl(descriptor, c.F.SETFL, flags | @as(c_int, @bitCast(c.O{ .SYNC = true }))) == -1) return -1;
    const written = c.pwrite(descriptor, bytes.ptr, bytes.len, offset);
    const cause = c._errno().*;
    _ = c.fcntl(descriptor, c.F.SETFL, flags);
    c._errno().* = cause;
    return written;
}

/// The kernel keys a shared word by its file and offset. Returns null before macOS 14.4, which has no such call.
pub fn wait(word: *const u32, expected: u32, timeout_ns: u64) ?c_int {
    const call = weakImport(Wait, "os_sync_wait_on_address_with_timeout") orelse return null;
    return call(word, expected, @sizeOf(u32), OS_SYNC_SHARED, OS_CLOCK_MACH_ABSOLUTE_TIME, timeout_ns);
}

pub fn wakeAll(word: *const u32) void {
    const call = weakImport(Wake, "os_sync_wake_by_address_all") orelse return;
    _ = call(word, @sizeOf(u32), OS_SYNC_SHARED);
}

pub fn random() u64 {
    var value: u64 = undefined;
    c.arc4random_buf(std.mem.asBytes(&value), @sizeOf(u64));
    return value;
}

/// Text that is different after each boot.
pub fn bootId(buffer: *[64]u8) ?[]const u8 {
    var length: usize = buffer.len;
    return if (c.sysctlbyname("kern.bootsessionuuid", buffer, &length, null, 0) == 0 and length > 1) buffer[0..length] else null;
}
