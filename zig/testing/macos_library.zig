//! The root of a library for Linux that has the macOS back end, for `zig build -Dmacos-on-linux`.

pub const macos_on_linux = true;

comptime {
    _ = @import("shmpool").library;
}
