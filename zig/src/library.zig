//! The root of the shared library.

const std = @import("std");
const convention = @import("abi/convention.zig");
const c_api = @import("c/api.zig");

/// Only a build for Windows refers to this.
pub const DllMain = @import("os/os.zig").host.DllMain;

comptime {
    @setEvalBranchQuota(100_000);
    // Under their own names, `shm_open` and `shm_unlink` would replace libc's in a program that links this.
    for (@import("abi/exports.zig").all) |item| {
        const has_shortcut = @hasDecl(item.file, "shortcuts") and @hasDecl(item.file.shortcuts, item.declaration);
        convention.exportAs("internal_" ++ item.name, @field(item.file, item.declaration), if (has_shortcut) @field(item.file.shortcuts, item.declaration));
    }
    for (std.meta.declarations(c_api)) |declaration| {
        const value = &@field(c_api, declaration.name);
        if (@typeInfo(@TypeOf(value.*)) == .@"fn") @export(value, .{ .name = "shmpool_" ++ declaration.name });
    }
}
