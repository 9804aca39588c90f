//! A memory barrier in every process of the machine, which lets their fast paths do without one of their own.
//!
//! This is the plain kind, which takes some milliseconds. The expedited kind is faster, but reaches only processes that
//! have registered for it, and registering takes as long.

const std = @import("std");

const linux = std.os.linux;

const command_query = 0;
const command_global = 1;

/// False where the kernel lacks the call, has cores without a timer tick, or a sandbox forbids it.
pub fn isAvailable() bool {
    const commands = linux.syscall3(.membarrier, command_query, 0, 0);
    return linux.errno(commands) == .SUCCESS and commands & command_global != 0;
}

/// Returns true once every store that any process made before the call is visible. Stopped processes do not delay it.
pub fn run() bool {
    return linux.errno(linux.syscall3(.membarrier, command_global, 0, 0)) == .SUCCESS;
}
