//! What any holder of a block may change about it: its state and its size.

const Attachment = @import("Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const wake = @import("../waking/wake.zig");

pub fn state(place: Place) u32 {
    return place.slot.detail.load().state;
}

/// The wait key that is notified when a block enters a state.
pub fn waitKey(handle: u64, wanted: u32) wake.Key {
    return wake.narrowed(wake.keyOf(handle), wanted);
}

/// Sets the state to `next` if it is `expected`, or unconditionally if that is null. Returns the state that it found.
pub fn transition(self: *Attachment, place: Place, expected: ?u32, next: u32) u32 {
    const mark = wake.owe(self, waitKey(place.handle, next));
    defer self.record.journal.end(mark);
    while (true) {
        const seen = place.slot.detail.load();
        if (expected != null and seen.state != expected.?) return seen.state;
        var detail = seen;
        detail.state = next;
        if (!place.slot.detail.cas(seen, detail)) continue;
        wake.notify(self, waitKey(place.handle, next));
        return seen.state;
    }
}

/// Shrinks a block. Its slot stays as large as it was.
pub fn truncate(place: Place, size: u64) Error!void {
    while (place.word.wide) {
        const seen = place.slot.extra().size.load();
        if (size > @min(seen, place.capacity())) return error.BadArgument;
        if (place.slot.extra().size.cas(seen, size)) return;
    }
    while (true) {
        const seen = place.slot.detail.load();
        if (size > seen.size) return error.BadArgument;
        var detail = seen;
        detail.size = @intCast(size);
        if (place.slot.detail.cas(seen, detail)) return;
    }
}
