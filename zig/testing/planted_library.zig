//! The root of a library with one of the simulator's bugs switched on, for `zig build soak -Dplant=BUG`.

pub const planted_bug = @field(@import("simulator/planted.zig").Bug, @import("options").plant);

comptime {
    _ = @import("shmpool").library;
}
