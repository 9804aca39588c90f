//! Sleeping on a word of a mapped file. `WaitOnAddress` works only within one process, so each word gets an event that
//! is named after its file and offset.
//!
//! The event resets itself, and stays set until a sleeper has seen it, so no wake-up is lost between a look at the word
//! and the sleep. It releases one thread, so one thread of a mapping sleeps on it and passes the wake-up to the others.
//! Of several mappings that sleep on a word, only one is woken.

const std = @import("std");
const os = @import("../os.zig");
const Handle = @import("Handle.zig");
const process = @import("process.zig");
const Region = @import("Region.zig");
const security = @import("security.zig");
const WidePath = @import("WidePath.zig");
const win32 = @import("win32.zig");

/// How often a sleeper looks at a word that has no event.
const poll_interval_ns = 2 * std.time.ns_per_ms;

const Event = struct {
    /// Null if the system refused it.
    handle: ?win32.HANDLE,
    mutex: process.Mutex = .{},
    condition: usize = 0,
    has_listener: bool = false,
    wake_count: u32 = 0,
};

/// The events of a region's words, by offset.
pub const Events = struct {
    mutex: process.Mutex = .{},
    by_offset: std.AutoHashMapUnmanaged(usize, *Event) = .empty,

    pub fn deinit(self: *Events) void {
        // A thread that was ended with the process may have left the table half changed.
        if (process.isLastThread()) return;
        var events = self.by_offset.valueIterator();
        while (events.next()) |event| {
            if (event.*.handle) |handle| _ = win32.CloseHandle(handle);
            os.allocator.destroy(event.*);
        }
        self.by_offset.deinit(os.allocator);
    }
};

fn eventOf(word: *const u32) ?*Event {
    const region = Region.containing(@intFromPtr(word)) orelse return null;
    const offset = @intFromPtr(word) - region.start;
    const events = &region.events;
    events.mutex.lock();
    defer events.mutex.unlock();
    if (events.by_offset.get(offset)) |event| return event;
    const file = region.file orelse return null;
    events.by_offset.ensureUnusedCapacity(os.allocator, 1) catch return null;
    const event = os.allocator.create(Event) catch return null;
    event.* = .{ .handle = open(file, offset) };
    events.by_offset.putAssumeCapacity(offset, event);
    return event;
}

/// The event is global, so that a service and a desktop meet. It gets the file's access list, in which the right to
/// write is the same bit as the right to set an event.
fn open(file: *const Handle, offset: usize) ?win32.HANDLE {
    const EVENT_MODIFY_STATE = win32.FILE_WRITE_DATA;
    const descriptor = security.Descriptor.read(file.raw, .access_list) catch return null;
    defer descriptor.deinit();
    var buffer: [80]u8 = undefined;
    const name = std.fmt.bufPrint(&buffer, "Global\\shmpool.{x}.{x}.{x}", .{ file.id.volume, file.id.file, offset }) catch unreachable;
    const wide = WidePath.plain(name) catch return null;
    return win32.CreateEventExW(&.{ .lpSecurityDescriptor = descriptor.bytes.ptr }, &wide.units, 0, win32.SYNCHRONIZE | EVENT_MODIFY_STATE);
}

pub fn wait(word: *const u32, expected: u32, timeout_ns: u64) void {
    if (timeout_ns == 0) return;
    const deadline = process.now() +| timeout_ns;
    const event = eventOf(word) orelse return poll(word, expected, deadline);
    const handle = event.handle orelse return poll(word, expected, deadline);
    event.mutex.lock();
    defer event.mutex.unlock();
    const wake_count = event.wake_count;
    while (event.wake_count == wake_count and @atomicLoad(u32, word, .seq_cst) == expected) {
        const left = process.toMilliseconds(deadline -| process.now());
        if (left == 0) return;
        if (event.has_listener and !process.isLastThread()) {
            _ = win32.SleepConditionVariableSRW(&event.condition, &event.mutex.inner, left, 0);
            continue;
        }
        event.has_listener = true;
        event.mutex.unlock();
        const result = win32.WaitForSingleObject(handle, left);
        event.mutex.lock();
        event.has_listener = false;
        if (result != win32.WAIT_TIMEOUT) event.wake_count +%= 1;
        // After a timeout too, because another thread must listen now.
        if (!process.isLastThread()) win32.WakeAllConditionVariable(&event.condition);
    }
}

fn poll(word: *const u32, expected: u32, deadline: u64) void {
    while (@atomicLoad(u32, word, .seq_cst) == expected and process.now() < deadline) process.pause(@min(deadline -| process.now(), poll_interval_ns));
}

pub fn wake(word: *const u32) void {
    _ = win32.SetEvent((eventOf(word) orelse return).handle orelse return);
}
