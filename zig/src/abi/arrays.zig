//! Exports for stable arrays. An array is named by its negated handle.

const Array = @import("../array/Array.zig");
const Error = @import("../base/errors.zig").Error;
const objects = @import("../names/objects.zig");
const convention = @import("convention.zig");
const Session = @import("Session.zig");

const double = convention.double;
const integer = convention.integer;

pub const tables = .{ .ARRAY_LENGTH_MAX = Array.length_max, .ELEMENT_SIZE_MAX = Array.element_size_max };

/// Finds an array and checks that its element size is the caller's, since that bounds what is read from the caller's
/// buffers.
inline fn at(session: *Session, handle: f64, size: u32) Error!Array {
    const array = try session.arrays.at(&session.attachment, handle);
    if (array.head.object.removed.load() != 0) return error.Removed;
    return if (array.element_size == size) array else error.Corrupt;
}

/// Opens or creates an array, and fills the reply as `Session.answerObject` does.
pub fn open(session: *Session, name: [*]const u8, name_length: u32, create: u32, size: u32, description: [*]const u8, description_length: u32) Error!void {
    const options: Array.Options = .{ .element_size = size, .description = description[0..description_length] };
    session.answerObject(try objects.open(&session.attachment, .{ .space = .array, .name = name[0..name_length] }, if (create != 0) options else null));
}

pub fn length(session: *Session, handle: f64, size: u32) Error!f64 {
    return double((try at(session, handle, size)).length());
}

pub fn capacity(session: *Session, handle: f64, size: u32) Error!f64 {
    return double((try at(session, handle, size)).capacity());
}

/// Returns an element's offset. Fails with `BadArgument` past the end, and with `NotFound` for a gap.
pub fn offset(session: *Session, handle: f64, size: u32, index: f64) Error!f64 {
    return double(try (try at(session, handle, size)).offsetOf(&session.attachment, try integer(index)));
}

/// Returns the index, and sets `offset`.
pub fn push(session: *Session, handle: f64, size: u32, value: [*]const u8) Error!f64 {
    const pushed = try (try at(session, handle, size)).push(&session.attachment, value);
    session.reply.set(.{ .offset = pushed.offset });
    return double(pushed.index);
}

pub fn set(session: *Session, handle: f64, size: u32, index: f64, value: [*]const u8) Error!void {
    try (try at(session, handle, size)).set(&session.attachment, try integer(index), value);
}

pub fn reserve(session: *Session, handle: f64, size: u32, count: f64) Error!void {
    try (try at(session, handle, size)).reserve(&session.attachment, try integer(count));
}

pub fn set_length(session: *Session, handle: f64, size: u32, count: f64) Error!void {
    try (try at(session, handle, size)).setLength(&session.attachment, try integer(count));
}
