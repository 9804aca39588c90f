//! Replacing a value of a map that does not evict, when the segment has no memory for the new one beside the old.
//!
//! The value is written twice. First it goes to the system heap, which is exempt from the segment's ceiling, or to the
//! attachment's spares. That frees the old entry, and the second write moves the value into the old entry's memory.
//! If a peer takes that memory first, the value stays where it is until the key is next written.

const allocation = @import("../core/allocation.zig");
const Error = @import("../base/errors.zig").Error;
const Spares = @import("../core/Spares.zig");
const room = @import("room.zig");
const writes = @import("writes.zig");

const shortcut_count = 255;
const refusal_count_max = 3;

/// As `Write.attempt`.
pub fn enter(write: writes.Write, value: writes.Value, condition: writes.Condition) Error!?u64 {
    const spares = &write.attachment.spares;
    const head = &write.cache.headFor(write.key.hash).word;
    var refusals: u8 = 0;
    while (spares.shortcuts_left == 0 or !try takesNoMore(write, value)) {
        const before = head.load();
        const refusal = if (write.attempt(value, condition)) |handle| return handle else |err| err;
        if (!allocation.isShortage(refusal)) return refusal;
        if (try takesNoMore(write, value)) {
            spares.shortcuts_left = shortcut_count;
            break;
        }
        // A peer may have deleted the key meanwhile, and so have freed memory or ended the condition.
        refusals += 1;
        if (head.load() == before or refusals == refusal_count_max) return refusal;
    }
    spares.shortcuts_left -= 1;
    defer Spares.refill(write.attachment) catch {};
    spares.is_lent = true;
    const first = write.attempt(value, condition);
    spares.is_lent = false;
    const handle = try first orelse return null;
    return (write.attempt(value, .{ .reserved = handle }) catch null) orelse handle;
}

/// Whether the key has a value in whose block the new one would fit.
fn takesNoMore(write: writes.Write, value: writes.Value) Error!bool {
    while (true) {
        const seen = (try write.cache.lookup(write.attachment, write.key)).seen orelse return false;
        const fits = !seen.isReservation() and room.fitsIn(value.length(), seen.entry.link.length.load());
        if (seen.isValid()) return fits;
    }
}
