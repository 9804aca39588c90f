//! Exports for pools of items. Such a pool is named by its number, and the exports for buffer pools
//! work on it too. `layout` is any number that tells an item's layout from others.

const Error = @import("../base/errors.zig").Error;
const geometry = @import("../format/geometry.zig");
const gate_removed = @import("../format/pool_record.zig").gate_removed;
const Heap = @import("../heap/Heap.zig");
const directory = @import("../names/directory.zig");
const items = @import("../pool/items.zig");
const registry = @import("../pool/registry.zig");
const convention = @import("convention.zig");
const Session = @import("Session.zig");

const double = convention.double;
const integer = convention.integer;

/// Opens or creates a pool and returns its number. Sets `reference`, `created`, and the stored `capacity`, which is
/// negative for a pool that grows. A size of 0 asks for a pool of items of any size.
pub fn open(session: *Session, name: [*]const u8, name_length: u32, create: u32, size: f64, capacity: f64, description: [*]const u8, description_length: u32) Error!f64 {
    const settings = items.settingsFor(if (size == 0) null else try integer(size), try convention.optional(capacity));
    const key: directory.Key = .{ .space = if (size == 0) .mixed_pool else .slot_pool, .name = name[0..name_length] };
    const opened = try registry.open(&session.attachment, key, if (create == 0) null else .{ .settings = &settings, .description = description[0..description_length] });
    session.reply.set(.{ .reference = convention.fromReference(opened.link.handle), .created = opened.created, .capacity = opened.pool.settings.buffers_max });
    return double(opened.pool.number);
}

/// Stores the first `size` bytes of the scratch's value as an item, and returns its token.
pub fn store(session: *Session, number: u32, size: u32, layout: u32) Error!f64 {
    const value = &(session.scratch orelse return error.BadArgument).value;
    if (size > value.len) return error.BadArgument;
    return double(try items.store(&session.attachment, try session.pool(number), value[0..size], layout));
}

/// Makes an item of an acquired buffer. With `stored` the pool takes over the reference.
pub fn complete(session: *Session, number: u32, handle: f64, layout: u32, stored: u32) Error!void {
    const attachment = &session.attachment;
    const place = attachment.data.locate(try integer(handle)) orelse return error.Corrupt;
    if (!place.word.kept or !place.word.wide) return error.Corrupt;
    try items.complete(attachment, try session.pool(number), place, layout, if (stored != 0) .pool else .caller);
}

pub fn free(session: *Session, number: u32, token: f64) Error!void {
    try items.free(&session.attachment, try session.pool(number), try integer(token));
}

inline fn answer(session: *Session, found: items.Found) Error!f64 {
    session.reply.set(.{ .offset = try found.place.offset(), .layout = found.layout });
    return double(found.place.handle);
}

/// Returns the handle, and sets the item's `offset` and `layout`.
pub fn find(session: *Session, number: u32, handle: f64) Error!f64 {
    return answer(session, try items.find(&session.attachment, try session.pool(number), try integer(handle)));
}

/// As `find`, and turns the token into a reference that the caller holds.
pub fn take(session: *Session, number: u32, token: f64) Error!f64 {
    return answer(session, try items.take(&session.attachment, try session.pool(number), try integer(token)));
}

/// As `find` for the first item from `cursor` on, and sets the next `cursor`. Returns 0 after the last.
pub fn next(session: *Session, number: u32, cursor: f64) Error!f64 {
    var walk: Heap.BlockWalk = .init(&session.attachment.data, try integer(cursor));
    const found = try items.next(&session.attachment, try session.pool(number), &walk) orelse {
        // A removal frees the items, which must not look like the end of the walk.
        try check_present(session, number);
        return 0;
    };
    session.reply.set(.{ .cursor = walk.position() });
    return answer(session, found);
}

fn checkSize(size: f64) Error!u64 {
    return if (size <= geometry.block_size_max) integer(size) else error.BadArgument;
}

/// Fails if the pool has been removed. The exports for buffer pools do not check that, because buffers outlive their
/// pool.
pub fn check_present(session: *Session, number: u32) Error!void {
    if ((try session.pool(number)).record.gate.load() & gate_removed != 0) return error.Removed;
}

/// Returns how many slots there are for items of a size, and sets `free` to those without an item.
pub fn census(session: *Session, number: u32, size: f64) Error!f64 {
    const found = items.census(&session.attachment, try session.pool(number), try checkSize(size));
    session.reply.set(.{ .free = found.idle });
    return double(found.slots);
}

/// As `census` for a pool of one size, but from a counter, and without `free`.
pub fn slot_count(session: *Session, number: u32) Error!f64 {
    const pool = try session.pool(number);
    return double(session.attachment.header.pool_reserved[number].load() / @max(1, pool.by_size[0].fast_path.capacity));
}

/// Adds at least `count` slots for items of a size.
pub fn grow(session: *Session, number: u32, size: f64, count: f64) Error!void {
    try items.grow(&session.attachment, try session.pool(number), try checkSize(size), try integer(count));
}
