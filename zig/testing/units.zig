//! The root of the unit tests, which run on the real back end.

const shmpool = @import("shmpool");
test {
    _ = @import("units/shapes.zig");
    _ = @import("units/cache_keys.zig");
    _ = @import("units/map_deadlines.zig");
    _ = @import("units/map_removal.zig");
    _ = @import("units/topic_seats.zig");
    _ = @import("units/model.zig");
    _ = @import("units/stress.zig");
    _ = @import("units/damage.zig");
    _ = @import("units/wear.zig");
    _ = @import("units/magazines.zig");
    _ = @import("units/backend.zig");
    if (shmpool.os.platform.is_macos) {
        _ = @import("units/macos.zig");
    } else if (shmpool.os.platform.is_windows) {
        _ = @import("units/windows.zig");
    } else {
        _ = @import("units/wake_socket.zig");
        _ = @import("units/available_memory.zig");
    }
}
