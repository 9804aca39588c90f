//! The table of open stores. The host names a store by a small id, and it is closed when the thread that opened it
//! ends.

const os = @import("../os/os.zig");
const Error = @import("../store/errors.zig").Error;
const files = @import("../store/files.zig");
const Store = @import("../store/Store.zig");

const host = os.host;

const Entry = struct { store: ?*Store = null, thread: usize = 0, process: u32 = 0 };

/// The table is written under the mutex. A store's own thread reads its entry without the mutex.
var table: [1024]Entry = @splat(.{});
var mutex: host.Mutex = .{};
var hook: ?host.ThreadHook = null;

pub inline fn find(id: u32) Error!*Store {
    return table[id % table.len].store orelse error.Closed;
}

pub fn register(store: *Store) Error!u32 {
    mutex.lock();
    defer mutex.unlock();
    if (hook == null) hook = .init(threadEnds);
    hook.?.arm();
    for (&table, 0..) |*entry, id| {
        if (entry.store != null) continue;
        entry.* = .{ .store = store, .thread = host.threadId(), .process = os.processId() };
        return @intCast(id);
    }
    return error.TooManyHandles;
}

/// Closes a store if this thread opened it. The child of a fork inherits the table, but the stores are not its own.
pub fn close(id: u32) Error!void {
    mutex.lock();
    const entry = &table[id % table.len];
    const mine = if (entry.thread == host.threadId() and entry.process == os.processId()) entry.store else null;
    if (mine != null) entry.* = .{};
    mutex.unlock();
    try files.close(mine orelse return);
}

fn threadEnds(_: *anyopaque) callconv(.c) void {
    closeAllOfThisThread();
}

pub fn closeAllOfThisThread() void {
    for (0..table.len) |id| close(@intCast(id)) catch {};
}
