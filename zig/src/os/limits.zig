//! The limits that the system sets this process, as POSIX has them.

const std = @import("std");

/// Windows has none of them.
pub const are_set = !@import("platform.zig").is_windows;

/// On macOS, RLIMIT_AS is another name for RLIMIT_RSS.
pub const address_space: std.c.rlimit_resource = if (@hasField(std.c.rlimit_resource, "AS")) .AS else .RSS;

/// The limit in force, or null if there is none.
pub fn softLimit(resource: std.c.rlimit_resource) ?u64 {
    var limit: std.c.rlimit = undefined;
    if (std.c.getrlimit(resource, &limit) != 0 or limit.cur == std.c.RLIM.INFINITY) return null;
    return limit.cur;
}
