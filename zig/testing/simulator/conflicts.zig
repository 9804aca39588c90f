//! Records which process touched what, and when, so that the search can skip equivalent schedules. Two steps conflict
//! if different processes make them on the same key and one of them writes. The order of any other two makes no
//! difference.

const shmpool = @import("shmpool");
const Access = shmpool.os.os.Access;
const schedule = @import("schedule.zig");

/// Sixteen bytes of shared memory, or a resource. Keys that collide only add schedules.
pub const Key = u16;

pub const Resource = enum(Key) { locks = 0xfff0, names, room, model, clock };

/// Never reset, so what earlier runs touched needs no clearing.
pub var time: u64 = 0;

var latest: [1 << @bitSizeOf(Key)][schedule.process_count_max][2]u64 = @splat(@splat(@splat(0)));

/// From an offset and not an address, so that a run is the same wherever its memory is mapped.
pub inline fn keyOf(offset: usize) Key {
    return @truncate((offset >> 4) +% (offset >> 16) *% 40503);
}

pub inline fn record(key: Key, process: schedule.Process, access: Access) void {
    time += 1;
    latest[key][process][@intFromEnum(access)] = time;
}

/// Whether a step that conflicts with the given one was recorded after `since`.
pub fn exists(key: Key, process: schedule.Process, access: Access, since: u64) bool {
    for (latest[key], 0..) |times, other| {
        if (other == process) continue;
        if (times[@intFromEnum(Access.write)] > since) return true;
        if (access == .write and times[@intFromEnum(Access.read)] > since) return true;
    }
    return false;
}
