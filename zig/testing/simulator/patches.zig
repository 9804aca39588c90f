//! Simulates the fault guard. A process that touches a page which was given back, while the filesystem is full, has
//! private zeros there until it maps the file again, even if a peer commits the page meanwhile.

const std = @import("std");
const shmpool = @import("shmpool");
const os = shmpool.os.os;
const files = @import("files.zig");
const history = @import("model/history.zig");
const memory = @import("memory.zig");
const schedule = @import("schedule.zig");
const scheduler = @import("scheduler.zig");

/// The director never has one.
var pages: [schedule.process_count_max + 1]history.List(usize, 256) = @splat(.{});

/// Stands for every private page, since none may ever change.
var zeros: [16]u8 align(16) = @splat(0);

pub fn reset() void {
    for (&pages) |*list| list.count = 0;
    zeros = @splat(0);
}

pub inline fn hasAny() bool {
    return pages[scheduler.running].count != 0;
}

pub fn dropAll() void {
    expectUnwritten();
    pages[scheduler.running].count = 0;
}

/// Touches an offset for the running process. True if it meets a private page there.
pub inline fn meets(offset: usize) bool {
    return (hasAny() or !memory.isCommitted(offset)) and meetsSlowly(offset);
}

noinline fn meetsSlowly(offset: usize) bool {
    expectUnwritten();
    const own = &pages[scheduler.running];
    if (std.mem.findScalar(usize, own.items(), offset / memory.page_size) != null) return true;
    if (scheduler.running != scheduler.director and memory.isGivenBack(offset) and files.used() + memory.page_size > files.capacity) {
        scheduler.log("faults at offset 0x{x}", .{offset});
        _ = own.add(offset / memory.page_size);
        return true;
    }
    memory.touch(offset);
    return false;
}

/// What a word of a private page is read from. A CAS that fails may go there too.
pub fn privateWord() *align(16) [16]u8 {
    return &zeros;
}

/// Plain bytes as the running process sees them.
pub fn view(bytes: []const u8, access: os.Access) []const u8 {
    var seen = bytes;
    var at: usize = 0;
    while (at < bytes.len) {
        const offset = memory.offsetOf(bytes.ptr) + at;
        const end = @min(bytes.len, at + memory.page_size - offset % memory.page_size);
        if (meets(offset)) {
            if (access == .write) failWrite();
            if (seen.ptr == bytes.ptr) seen = os.allocator.dupe(u8, bytes) catch scheduler.fail("no memory for a copy", .{});
            @memset(@constCast(seen[at..end]), 0);
        }
        at = end;
    }
    return seen;
}

/// For a block that the library has handed over: its holder will use the bytes without another call.
pub fn expectShared(offset: usize, length: usize) void {
    const range: memory.Range = .of(offset, length);
    for (pages[scheduler.running].items()) |page| scheduler.expect(page < range.first or page >= range.end, "a block lies in a private page", .{});
}

pub fn failWrite() noreturn {
    scheduler.fail("a shared write landed in a private page", .{});
}

pub fn expectUnwritten() void {
    if (!std.mem.allEqual(u8, &zeros, 0)) failWrite();
}
