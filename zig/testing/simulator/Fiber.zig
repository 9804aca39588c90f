//! A stack to run one simulated process on. A fiber that is never resumed costs nothing, which is
//! all that a kill needs.

const std = @import("std");
const builtin = @import("builtin");

const Fiber = @This();
const fiber = std.Io.fiber;

/// Room for printing a stack trace, which takes far more than the library does.
const stack_size = 2 << 20;

context: fiber.Context = undefined,
stack: ?[]u8 = null,

/// Makes the next switch to this fiber start `entry` afresh.
pub fn reset(self: *Fiber, entry: *const fn () callconv(.c) noreturn) void {
    if (self.stack == null) self.stack = std.heap.page_allocator.alloc(u8, stack_size) catch @panic("no memory for a stack");
    const stack = self.stack.?;
    // A return address of 0 ends stack traces.
    @memset(stack[stack.len - 32 ..], 0);
    const top = @intFromPtr(stack.ptr) + stack.len - 16;
    self.context = switch (builtin.cpu.arch) {
        // As after a call, which pushes eight bytes.
        .x86_64 => .{ .rsp = top - 8, .rbp = 0, .rip = @intFromPtr(entry) },
        else => .{ .sp = top, .fp = 0, .pc = @intFromPtr(entry) },
    };
}

/// A real call, so that the C convention saves whatever the caller has in registers.
pub noinline fn switchTo(from: *Fiber, to: *Fiber) callconv(.c) void {
    const message: fiber.Switch = .{ .old = &from.context, .new = &to.context };
    _ = fiber.contextSwitch(&message);
}
