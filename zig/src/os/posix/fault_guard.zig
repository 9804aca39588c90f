//! Keeps SIGBUS inside a segment from ending the process.
//!
//! The allocator commits memory before it hands it out, but two things still fault: a stale hint,
//! handle or view that touches uncommitted memory while the filesystem is full, and a file that
//! someone cuts short. The handler puts a private page there and flags the mapping. The attachment maps
//! the file again before it follows another handle (`Heap.dropPatches`), or reports the damage. A
//! store's file is guarded the same way. Every other SIGBUS goes to the previous handler.

const std = @import("std");
const Mutex = @import("process.zig").Mutex;

const c = std.c;
const is_darwin = @import("builtin").os.tag.isDarwin();

/// One guarded mapping. The handler reads it without a lock, so it trusts only these copies of the range, and not the
/// mapping's own.
const Watched = struct {
    start: std.atomic.Value(usize) = .init(0),
    end: std.atomic.Value(usize) = .init(0),
    mapping: ?*anyopaque = null,
    patch: *const fn (*anyopaque, usize, usize) bool = undefined,
};

pub const mapping_count_max = 4096;

var watched: [mapping_count_max]Watched = @splat(.{});
var mutex: Mutex = .{};
var previous: c.Sigaction = undefined;
var page_size: usize = 0;

/// `mapping` points to something with a `base`, a `length` and a `patch` function.
pub fn watch(mapping: anytype) error{TooManyAttachments}!void {
    const Erased = struct {
        fn call(pointer: *anyopaque, start: usize, length: usize) bool {
            return @as(@TypeOf(mapping), @ptrCast(@alignCast(pointer))).patch(start, length);
        }
    };
    mutex.lock();
    defer mutex.unlock();
    if (page_size == 0) install();
    for (&watched) |*entry| {
        if (entry.mapping != null) continue;
        entry.mapping = mapping;
        entry.patch = Erased.call;
        entry.start.store(@intFromPtr(mapping.base), .seq_cst);
        entry.end.store(@intFromPtr(mapping.base) + mapping.length, .seq_cst);
        return;
    }
    return error.TooManyAttachments;
}

pub fn unwatch(mapping: *anyopaque) void {
    mutex.lock();
    defer mutex.unlock();
    for (&watched) |*entry| {
        if (entry.mapping != mapping) continue;
        entry.end.store(0, .seq_cst);
        entry.mapping = null;
        return;
    }
}

fn install() void {
    page_size = @intCast(c.sysconf(@intFromEnum(c._SC.PAGESIZE)));
    const action: c.Sigaction = .{
        .handler = .{ .sigaction = handle },
        .mask = std.posix.sigemptyset(),
        .flags = c.SA.SIGINFO | c.SA.ONSTACK,
    };
    _ = c.sigaction(.BUS, &action, &previous);
}

fn handle(signal: c.SIG, info: *const c.siginfo_t, context: ?*anyopaque) callconv(.c) void {
    // macOS gives every SIGBUS the code of a fault, also one that was sent.
    const is_fault = info.code > 0;
    if (is_fault and patch(@intFromPtr(if (is_darwin) info.addr else info.fields.sigfault.addr))) return;
    const handler = @intFromPtr(previous.handler.handler);
    if (handler > @intFromPtr(c.SIG.IGN)) {
        if (previous.flags & c.SA.SIGINFO != 0) return previous.handler.sigaction.?(signal, info, context);
        return previous.handler.handler.?(signal);
    }
    _ = c.sigaction(.BUS, &previous, null);
    // A fault happens again on return; a signal that was sent has to be sent again.
    if (is_darwin or !is_fault) _ = c.raise(.BUS);
}

fn patch(address: usize) bool {
    for (&watched) |*entry| {
        const end = entry.end.load(.seq_cst);
        const start = entry.start.load(.seq_cst);
        if (address < start or address >= end or entry.end.load(.seq_cst) != end) continue;
        const mapping = entry.mapping orelse continue;
        return entry.patch(mapping, std.mem.alignBackward(usize, address, page_size), page_size);
    }
    return false;
}
