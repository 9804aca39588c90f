//! The calling convention between TypeScript and Zig, and the wrappers that export a Zig function under it.
//!
//! Sizes and handles are doubles, which both runtimes pass fastest and which hold every handle
//! exactly. A negative result is a status. Further results go to the calling thread's `Reply`.
//! A function whose first parameter is a `*Session` is exported with the session's id in its place.

const std = @import("std");
const builtin = @import("builtin");
const Error = @import("../base/errors.zig").Error;
const Heap = @import("../heap/Heap.zig");
const reference = @import("../core/reference.zig");
const Session = @import("Session.zig");

/// The results of a call other than its return value. Each function says which fields it sets.
pub const Reply = extern struct {
    offset: f64,
    capacity: f64,
    start: f64,
    size: f64,
    reference: f64,
    is_slice: f64,
    deliveries: f64,
    state: f64,
    cursor: f64,
    role: f64,
    owner: f64,
    pid: f64,
    space: f64,
    committed: f64,
    used: f64,
    blocks: f64,
    attachments: f64,
    changed: f64,
    pinned: f64,
    address: f64,
    created: f64,
    keep: f64,
    mode: f64,
    version: f64,
    free: f64,
    redeliver: f64,
    senders_wait_key: f64,
    receivers_wait_key: f64,
    idle_buffers: f64,
    idle_bytes: f64,
    hits: f64,
    misses: f64,
    evictions: f64,
    missed: f64,
    history: f64,
    drops: f64,
    layout: f64,
    value: f64,
    /// The segment's size, set by any call that finds it full.
    ceiling: f64,

    /// Sets fields from integers and booleans.
    pub inline fn set(self: *Reply, values: anytype) void {
        inline for (std.meta.fields(@TypeOf(values))) |field| @field(self, field.name) = double(@field(values, field.name));
    }
};

pub threadlocal var reply: Reply = std.mem.zeroes(Reply);

pub inline fn double(value: anytype) f64 {
    return switch (@TypeOf(value)) {
        f64 => value,
        bool => if (value) 1 else 0,
        // Signed conversion is one instruction, and nothing that makes sense needs the top bit.
        u64, usize => @floatFromInt(@as(i64, @bitCast(value))),
        else => @floatFromInt(value),
    };
}

/// Converts without a check. A negative, too large or NaN value becomes 2^53 or more, which is never a size or a user's
/// handle.
pub inline fn integerOrHuge(value: f64) u64 {
    if (builtin.cpu.arch != .x86_64) return if (value >= 0 and value < 1 << 53) @intFromFloat(value) else 1 << 63;
    return asm ("cvttsd2si %[value], %[result]"
        : [result] "=r" (-> u64),
        : [value] "x" (value),
    );
}

pub inline fn integer(value: f64) Error!u64 {
    const truncated = integerOrHuge(value);
    return if (truncated >> 53 == 0) truncated else error.BadArgument;
}

/// A negative value means that the argument was left out.
pub inline fn optional(value: f64) Error!?u64 {
    return if (value < 0) null else try integer(value);
}

/// A reference is a block's own handle, or for a link the negated handle in the system heap.
pub inline fn fromReference(handle: u64) f64 {
    return if (handle & Heap.system_bit == 0) double(handle) else -double(handle & ~Heap.system_bit);
}

pub inline fn toReference(value: f64) Error!u64 {
    return if (value < 0) try integer(-value) | Heap.system_bit else integer(value);
}

/// A negative length means the whole block.
pub inline fn range(start: f64, length: f64) Error!reference.Range {
    return .{ .start = try integer(start), .length = try optional(length) orelse reference.Range.whole };
}

/// Copies as much of a text as fits, and returns that length.
pub fn copyText(buffer: []u8, text: []const u8) f64 {
    const length = @min(buffer.len, text.len);
    @memcpy(buffer[0..length], text[0..length]);
    return double(length);
}

/// The number of each error. They are written out because the order of an error set differs between compilations.
pub const Status = enum(i32) {
    WouldBlock = -1,
    BadArgument = -2,
    SegmentFull = -3,
    FilesystemFull = -4,
    BookkeepingFull = -5,
    TooManyAttachments = -6,
    TooManyPools = -7,
    TooManyKinds = -8,
    TooManyReferences = -9,
    StaleHandle = -10,
    Closed = -11,
    Ended = -12,
    Draining = -13,
    Removed = -14,
    NotFound = -15,
    AlreadyExists = -16,
    PermissionDenied = -17,
    ForeignOwner = -18,
    Symlink = -19,
    OtherVersion = -20,
    OtherOptions = -21,
    Corrupt = -22,
    RemovalStalled = -23,
    Unsupported = -24,
    Io = -25,
    TooManyLocks = -26,
    TooManySubscribers = -27,
    Poisoned = -28,
    Borrowed = -29,
    Queued = -30,
    ForeignItem = -31,
    NotAToken = -32,
    OtherType = -33,
    PeerDied = -34,
};

fn status(err: Error) i32 {
    return switch (err) {
        inline else => |known| @intFromEnum(@field(Status, @errorName(known))),
    };
}

/// The result type of an export as C sees it: errors become negative values, and `void` becomes an `i32` status.
pub fn CResult(comptime function: anytype) type {
    const Result = @typeInfo(@TypeOf(function)).@"fn".return_type.?;
    const Payload = if (@typeInfo(Result) == .error_union) @typeInfo(Result).error_union.payload else Result;
    return if (Payload == void) i32 else Payload;
}

pub fn CParameter(comptime function: anytype, comptime index: usize) type {
    const Parameter = @typeInfo(@TypeOf(function)).@"fn".params[index].type.?;
    return if (Parameter == *Session) u32 else Parameter;
}

pub fn parameterCount(comptime function: anytype) usize {
    return @typeInfo(@TypeOf(function)).@"fn".params.len;
}

pub inline fn call(comptime function: anytype, arguments: anytype) CResult(function) {
    var inner: std.meta.ArgsTuple(@TypeOf(function)) = undefined;
    var session: ?*Session = null;
    inline for (arguments, 0..) |argument, index| {
        if (@TypeOf(inner[index]) == *Session) {
            inner[index] = if (Session.isReady(argument)) Session.ready(argument) else Session.enterSlowly(argument) orelse {
                return failure(CResult(function), null, Session.refusal(argument));
            };
            session = inner[index];
        } else inner[index] = argument;
    }
    const result = @call(.always_inline, function, inner);
    const value = if (@typeInfo(@TypeOf(result)) != .error_union) result else result catch |err| {
        return failure(CResult(function), session, err);
    };
    return if (@TypeOf(value) == void) 0 else value;
}

noinline fn failure(comptime Result: type, session: ?*Session, err: Error) Result {
    var cause = err;
    // If the file has been cut short, report that, because the call's own error came from reading garbage.
    if (session) |open| open.attachment.attend() catch |damage| {
        cause = damage;
    };
    if (cause == error.SegmentFull or cause == error.BookkeepingFull) {
        reply.set(.{ .ceiling = if (session) |open| open.attachment.identity.size else 0 });
    }
    return if (Result == f64) @floatFromInt(status(cause)) else status(cause);
}

/// Exports a function, with an optional fast path. The `shortcut` takes the same arguments and returns the C result, or
/// true if the function returns nothing. If it returns null or false, the function itself runs. Keeping rare cases out
/// of the entry point leaves it almost no registers to save and no frame to set up.
pub fn exportAs(comptime name: []const u8, comptime function: anytype, comptime shortcut: anytype) void {
    const Whole = Entry(function, struct {
        inline fn run(arguments: anytype) CResult(function) {
            return call(function, arguments);
        }
    });
    const Short = Entry(function, struct {
        inline fn run(arguments: anytype) CResult(function) {
            var inner: std.meta.ArgsTuple(@TypeOf(function)) = undefined;
            if (Session.isReady(arguments[0])) {
                inline for (arguments, 0..) |argument, index| inner[index] = if (index == 0) Session.ready(argument) else argument;
                const result = @call(.always_inline, shortcut, inner);
                if (if (@TypeOf(result) == bool) result else result != null) return if (@TypeOf(result) == bool) 0 else result.?;
            }
            return @call(.never_inline, Whole.entry, arguments);
        }
    });
    @export(&(if (@TypeOf(shortcut) == void) Whole else Short).entry, .{ .name = name });
}

/// A C function with the parameters of `function`, which hands them to `Body.run`.
fn Entry(comptime function: anytype, comptime Body: type) type {
    const R = CResult(function);
    const P = struct {
        fn at(comptime index: usize) type {
            return CParameter(function, index);
        }
    }.at;
    return switch (parameterCount(function)) {
        0 => struct {
            fn entry() callconv(.c) R {
                return Body.run(.{});
            }
        },
        1 => struct {
            fn entry(a: P(0)) callconv(.c) R {
                return Body.run(.{a});
            }
        },
        2 => struct {
            fn entry(a: P(0), b: P(1)) callconv(.c) R {
                return Body.run(.{ a, b });
            }
        },
        3 => struct {
            fn entry(a: P(0), b: P(1), c: P(2)) callconv(.c) R {
                return Body.run(.{ a, b, c });
            }
        },
        4 => struct {
            fn entry(a: P(0), b: P(1), c: P(2), d: P(3)) callconv(.c) R {
                return Body.run(.{ a, b, c, d });
            }
        },
        5 => struct {
            fn entry(a: P(0), b: P(1), c: P(2), d: P(3), e: P(4)) callconv(.c) R {
                return Body.run(.{ a, b, c, d, e });
            }
        },
        6 => struct {
            fn entry(a: P(0), b: P(1), c: P(2), d: P(3), e: P(4), f: P(5)) callconv(.c) R {
                return Body.run(.{ a, b, c, d, e, f });
            }
        },
        7 => struct {
            fn entry(a: P(0), b: P(1), c: P(2), d: P(3), e: P(4), f: P(5), g: P(6)) callconv(.c) R {
                return Body.run(.{ a, b, c, d, e, f, g });
            }
        },
        8 => struct {
            fn entry(a: P(0), b: P(1), c: P(2), d: P(3), e: P(4), f: P(5), g: P(6), h: P(7)) callconv(.c) R {
                return Body.run(.{ a, b, c, d, e, f, g, h });
            }
        },
        else => @compileError("no wrapper for so many parameters"),
    };
}
