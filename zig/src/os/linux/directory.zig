//! Where segments' files are: in the directory that the calling thread has chosen, or else in `SHMPOOL_DIRECTORY`, or
//! else in /dev/shm.

const std = @import("std");
const builtin = @import("builtin");
const Error = @import("../../base/errors.zig").Error;
const errno = @import("../posix/errno.zig");
const Mutex = @import("../posix/process.zig").Mutex;

const linux = std.os.linux;

pub const default = "/dev/shm";
pub const length_max = 255;

const Text = [length_max:0]u8;

/// It is empty if the thread has made no choice.
threadlocal var chosen: Text = @splat(0);

/// The variable is read once, so that all threads agree. A value that is no valid path leaves this empty.
var from_environment: Text = @splat(0);
var is_read: std.atomic.Value(bool) = .init(false);
var reading: Mutex = .{};

extern "c" fn secure_getenv(name: [*:0]const u8) ?[*:0]const u8;

/// A relative path is refused, because it would lead elsewhere after a change of the working directory.
fn store(text: *Text, path: []const u8) Error!void {
    if (path.len > length_max or (path.len > 0 and path[0] != '/') or std.mem.indexOfScalar(u8, path, 0) != null) return error.BadArgument;
    const trimmed = if (path.len == 0) path else path[0..@max(1, std.mem.trimEnd(u8, path, "/").len)];
    @memcpy(text[0..trimmed.len], trimmed);
    text[trimmed.len] = 0;
}

/// Sets the calling thread's directory. An empty path undoes that.
pub fn choose(path: []const u8) Error!void {
    try store(&chosen, path);
}

pub fn current() [:0]const u8 {
    if (!builtin.link_libc) return default;
    if (chosen[0] != 0) return std.mem.sliceTo(&chosen, 0);
    if (!is_read.load(.acquire)) readEnvironment();
    return std.mem.sliceTo(&from_environment, 0);
}

fn readEnvironment() void {
    reading.lock();
    defer reading.unlock();
    if (is_read.load(.acquire)) return;
    const value = std.mem.span(secure_getenv("SHMPOOL_DIRECTORY") orelse "");
    store(&from_environment, if (value.len == 0) default else value) catch {};
    is_read.store(true, .release);
}

/// Fails if no path can be made in the current directory.
pub fn require() Error!void {
    if (current().len == 0) return errno.refuse(.INVAL);
    var buffer: Mark = undefined;
    if (isOnDisk() and mark(&buffer).len == 0) return errno.refuse(.NOENT);
}

pub const Statfs = extern struct { type: u64, block_size: u64, blocks: u64, free: u64, available: u64, rest: [10]u64 };
pub const tmpfs_type = 0x01021994;

fn isOnDisk() bool {
    if (std.mem.eql(u8, current(), default)) return false;
    var found: Statfs = undefined;
    return linux.syscall2(.statfs, @intFromPtr(current().ptr), @intFromPtr(&found)) == 0 and found.type != tmpfs_type;
}

/// Sixteen hexadecimal digits and a dot.
pub const Mark = [17]u8;

var known_boot: std.atomic.Value(u64) = .init(0);

/// What each file's name starts with. A segment must not outlast a reboot, because its pages reach a disk in any order
/// and its deadlines count from the boot. So on a disk this is a hash of the boot's id, and elsewhere it is empty.
pub fn mark(buffer: *Mark) []const u8 {
    if (!isOnDisk() or boot() == 0) return "";
    buffer.* = std.fmt.hex(boot()) ++ ".".*;
    return buffer;
}

/// A hash of the boot's id, or 0 if that cannot be read.
pub fn boot() u64 {
    if (known_boot.load(.monotonic) == 0) {
        const opened = linux.open("/proc/sys/kernel/random/boot_id", .{ .CLOEXEC = true }, 0);
        if (errno.of(opened) != .SUCCESS) return 0;
        defer _ = linux.close(@intCast(opened));
        var id: [36]u8 = undefined;
        if (linux.read(@intCast(opened), &id, id.len) != id.len) return 0;
        known_boot.store(std.hash.Fnv1a_64.hash(&id) | 1, .monotonic);
    }
    return known_boot.load(.monotonic);
}
