//! Exports for blocks and references to them.

const allocation = @import("../core/allocation.zig");
const block = @import("../core/block.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const small = @import("../heap/small.zig");
const directory = @import("../names/directory.zig");
const parking = @import("../names/parking.zig");
const reference = @import("../core/reference.zig");
const convention = @import("convention.zig");
const Session = @import("Session.zig");

const double = convention.double;
const integer = convention.integer;

inline fn locateLive(session: *Session, handle: f64) Error!Place {
    return session.attachment.locateLive(try integer(handle)) orelse error.StaleHandle;
}

/// Fast paths for the exports of the same names. See `convention.exportAs`.
pub const shortcuts = struct {
    pub fn raw_alloc(session: *Session, size: i32) ?f64 {
        return double(allocation.allocateQuickly(&session.attachment, @as(u32, @bitCast(size)), .raw) orelse return null);
    }

    pub fn raw_free(session: *Session, handle: f64) bool {
        const truncated = convention.integerOrHuge(handle);
        return double(truncated) == handle and reference.releaseQuickly(&session.attachment, truncated, .raw);
    }

    pub fn offset(session: *Session, handle: f64) ?f64 {
        return double((small.locate(&session.attachment.data, convention.integerOrHuge(handle)) orelse return null).offset);
    }

    pub fn release(session: *Session, held: f64) bool {
        return reference.releaseQuickly(&session.attachment, convention.integerOrHuge(held), .held);
    }
};

/// Returns the handle of a block that any attachment may free.
pub fn raw_alloc(session: *Session, size: i32) Error!f64 {
    return raw_alloc_large(session, double(size));
}

/// As `raw_alloc`, for any size. The two are separate because passing a double would slow down the common sizes.
pub fn raw_alloc_large(session: *Session, size: f64) Error!f64 {
    return double(try allocation.allocate(&session.attachment, try integer(size), .raw));
}

pub fn raw_free(session: *Session, handle: f64) Error!void {
    if (@trunc(handle) != handle) return error.BadArgument;
    try reference.releaseBlock(&session.attachment, try integer(handle), .{ .role = .raw });
}

pub fn offset(session: *Session, handle: f64) Error!f64 {
    return double(try (try locateLive(session, handle)).offset());
}

/// Returns the handle, which is also the reference. Sets `offset` and `capacity`.
pub fn alloc(session: *Session, size: f64, alignment: u32, zero: u32) Error!f64 {
    const attachment = &session.attachment;
    const length = try integer(size);
    const handle = if (alignment == allocation.alignment_default)
        try allocation.allocate(attachment, length, .held)
    else
        try allocation.allocateAligned(attachment, length, alignment, .held);
    const place = attachment.data.locate(handle) orelse return error.Corrupt;
    const start = try place.offset();
    if (place.capacity() < length) return error.Corrupt;
    if (zero != 0) @memset(attachment.data.data[start..][0..length], 0);
    session.reply.set(.{ .offset = start, .capacity = place.capacity() });
    return double(handle);
}

pub fn release(session: *Session, held: f64) Error!void {
    const attachment = &session.attachment;
    if (held < 0) return reference.releaseSlowly(attachment, try convention.toReference(held), .of(attachment));
    try reference.releaseBlock(attachment, try integer(held), .of(attachment));
}

/// Returns a new reference to the block, or `StaleHandle`. This and the other calls that give a reference fill the
/// reply as `Session.answer` does.
pub fn retain(session: *Session, handle: f64) Error!f64 {
    return session.answer(try parking.retain(&session.attachment, try integer(handle)));
}

/// Parks a new reference, and sets `value` to the handle that adopts it. `ttl` is in milliseconds, or negative for none.
pub fn park(session: *Session, handle: f64, start: f64, length: f64, ttl: f64) Error!void {
    const ttl_ns = if (try convention.optional(ttl)) |milliseconds| milliseconds *| 1_000_000 else null;
    session.reply.set(.{ .value = try parking.park(&session.attachment, try integer(handle), try convention.range(start, length), ttl_ns) });
}

pub fn adopt(session: *Session, handle: f64) Error!f64 {
    return session.answer(try parking.adopt(&session.attachment, try integer(handle)));
}

pub fn publish(session: *Session, name: [*]const u8, name_length: u32, handle: f64, start: f64, length: f64, replace: u32) Error!void {
    try directory.insert(&session.attachment, .{ .space = .published, .name = name[0..name_length] }, try integer(handle), .{
        .if_present = if (replace != 0) .replace else .refuse,
        .range = try convention.range(start, length),
    });
}

pub fn lookup(session: *Session, name: [*]const u8, name_length: u32) Error!f64 {
    const link = try directory.retain(&session.attachment, .{ .space = .published, .name = name[0..name_length] });
    return session.answer(link orelse return error.NotFound);
}

/// Returns 1 if the name was there.
pub fn unpublish(session: *Session, name: [*]const u8, name_length: u32) Error!f64 {
    return double(try directory.remove(&session.attachment, .{ .space = .published, .name = name[0..name_length] }));
}

/// Sets the `role` of a block's first reference, and in `blocks` how many others it has.
pub fn references(session: *Session, handle: f64) Error!void {
    const control = (try locateLive(session, handle)).live() orelse return error.StaleHandle;
    session.reply.set(.{ .role = @intFromEnum(control.role), .blocks = control.count });
}

pub fn truncate(session: *Session, handle: f64, size: f64) Error!void {
    try block.truncate(try locateLive(session, handle), try integer(size));
}

pub fn state(session: *Session, handle: f64) Error!f64 {
    return double(block.state(try locateLive(session, handle)));
}

/// Returns the state that was found. A negative `expected` matches any.
pub fn transition(session: *Session, handle: f64, expected: f64, next: f64) Error!f64 {
    const from: ?u32 = if (try convention.optional(expected)) |value| @truncate(value) else null;
    return double(block.transition(&session.attachment, try locateLive(session, handle), from, @truncate(try integer(next))));
}

/// The wait key that is notified when a block enters a state.
pub fn state_wait_key(handle: f64, wanted: f64) Error!f64 {
    return double(block.waitKey(try integer(handle), @truncate(try integer(wanted))));
}
