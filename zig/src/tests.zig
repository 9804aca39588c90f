//! The root of the unit tests, which run on the real back end.

test {
    _ = @import("tests/shapes.zig");
    _ = @import("cache/keys.zig");
    _ = @import("channel/Topic.zig");
    _ = @import("tests/model.zig");
    _ = @import("tests/stress.zig");
    _ = @import("tests/damage.zig");
    _ = @import("tests/wear.zig");
    _ = @import("tests/backend.zig");
    _ = if (@import("os/platform.zig").is_macos) @import("tests/macos.zig") else @import("tests/door.zig");
}
