//! Which system the library is built for.

const builtin = @import("builtin");

pub const is_windows = builtin.os.tag == .windows;

/// Tests can ask for the macOS back end on Linux, where `testing/stand_ins/apple.zig` plays Apple's part.
pub const is_macos = switch (builtin.os.tag) {
    .macos => true,
    .linux => if (builtin.is_test) @import("test_options").macos_on_linux else @hasDecl(@import("root"), "macos_on_linux"),
    .windows => false,
    else => @compileError("shmpool has no back end for this operating system"),
};

pub const backend = if (is_windows) @import("windows.zig") else if (is_macos) @import("macos.zig") else @import("linux.zig");
pub const calls = if (is_macos) @import("macos/calls.zig") else @import("linux/calls.zig");
pub const lifeline = if (is_windows) @import("windows/lifeline.zig") else @import("posix/lifeline.zig");

/// What only Apple's systems have.
pub const apple = if (builtin.os.tag == .macos) @import("macos/apple.zig") else @import("apple_stand_in");
