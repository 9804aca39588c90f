//! The operating system, as the rest of the library needs it. Nothing else makes a system call.

const std = @import("std");
const root = @import("root");

/// The simulator brings a back end of its own.
const backend = if (@hasDecl(root, "os_backend")) root.os_backend else @import("platform.zig").backend;

pub const Path = @import("Path.zig");
pub const File = backend.File;
pub const Mapping = backend.Mapping;

/// Files on a disk, for stores. The simulated disk replaces this part alone.
pub const disk = if (@hasDecl(root, "disk_backend")) root.disk_backend else backend.disk;

/// Whether a view of a store's file cannot reach beyond its end, and keeps it from being shortened.
pub const views_fix_length = @hasDecl(disk, "views_fix_length");

/// Whether the private zeros of a store's map must be committed with `disk.commitPrivate`, which can fail.
pub const commits_private_memory = @hasDecl(disk, "commitPrivate");

pub const Access = enum { read, write };
pub const Lock = enum { shared, exclusive };
pub const OpenMode = enum { read_only, read_write };

pub const Status = struct {
    size: u64,
    committed: u64,
    owner: u32,
    mode: u32,
    regular: bool,
    /// Whether any name still leads to the file.
    named: bool,
};

/// `Status.committed` alone, which is cheaper on some systems.
pub inline fn committedOf(file: File) !u64 {
    return if (@hasDecl(File, "committed")) file.committed() else (try file.status()).committed;
}

/// The mode that a file has after it was given this one.
pub inline fn effectiveMode(mode: u32) u32 {
    return if (@hasDecl(backend, "effectiveMode")) backend.effectiveMode(mode) else mode;
}

/// Whether the process is exiting and has already ended its other threads, so that waiting for one would never end.
pub inline fn isLastThread() bool {
    return @hasDecl(backend, "isLastThread") and backend.isLastThread();
}

/// A point at which the simulator may switch processes, before a plain access that can race.
pub const step = backend.step;

/// A `fenced` access is a read-modify-write or a fenced store: all earlier stores are visible before it.
pub const WordAccess = enum { load, store, fenced };

/// Every access to a shared word goes to the address that this returns. Only the simulator does anything here.
pub inline fn reach(word: anytype, comptime access: WordAccess) @TypeOf(word) {
    return if (@hasDecl(backend, "reach")) backend.reach(word, access) else word;
}

/// The same for plain bytes of the segment.
pub inline fn reachBytes(bytes: anytype, comptime access: Access) @TypeOf(bytes) {
    return if (@hasDecl(backend, "reachBytes")) backend.reachBytes(bytes, access) else bytes;
}

/// Whether the simulator or the soak has switched on this deliberate bug, to show that it would notice one. Everywhere
/// else it is false at compile time.
pub inline fn isPlanted(comptime bug: @EnumLiteral()) bool {
    if (@hasDecl(root, "planted_bug")) return comptime std.mem.eql(u8, @tagName(root.planted_bug), @tagName(bug));
    const planter = if (@hasDecl(root, "disk_backend")) disk else backend;
    return @hasDecl(planter, "isPlanted") and planter.isPlanted(bug);
}

/// How long a slot rests before its generations wrap. The simulator varies it, so that some do wrap.
pub inline fn restSeconds() u16 {
    return if (@hasDecl(backend, "rest_seconds")) backend.rest_seconds else 61;
}

/// The allocator of private memory.
pub const allocator = backend.allocator;
/// Allocates zeroed private memory, which costs nothing until it is touched.
pub const createZeroed = backend.createZeroed;
pub const destroy = backend.destroy;

/// How many more bytes of private memory the process can take. Null if the system cannot tell.
pub fn availableMemory() ?u64 {
    const source = if (@hasDecl(root, "disk_backend")) disk else backend;
    return if (@hasDecl(source, "availableMemory")) source.availableMemory() else null;
}

pub const unlink = backend.unlink;
pub const pin = backend.pin;

/// Sleeps while the word has the expected value, for the given nanoseconds at most.
pub const wait = backend.wait;
pub const wakeAll = backend.wakeAll;
/// Whether `wakeAll` reaches the sleepers of only one of the mappings that sleep on a word.
pub const wakes_one_mapping = @hasDecl(backend, "wakes_one_mapping");
/// Sends a byte to the event loop that watches the wake socket with this name. False if it could not.
pub inline fn sendWakeUp(name: u64, secret: u64, byte: u8) bool {
    return @hasDecl(backend, "sendWakeUp") and backend.sendWakeUp(name, secret, byte);
}
pub const pause = backend.pause;
pub const spin = backend.spin;

pub fn hasGlobalBarrier() bool {
    return @hasDecl(backend, "barrier") and backend.barrier.isAvailable();
}

/// Waits until every store that any process has made so far is visible, which takes milliseconds. False if it cannot.
pub fn globalBarrier() bool {
    return @hasDecl(backend, "barrier") and backend.barrier.run();
}

/// Monotonic nanoseconds, the same in every process of one time namespace.
pub const now = backend.now;
/// As `now`, but several times faster and up to a few ticks of the kernel behind.
pub const coarseNow = if (@hasDecl(backend, "coarseNow")) backend.coarseNow else now;
pub const random = backend.random;
pub const processId = backend.processId;
pub const userId = backend.userId;

/// A number that identifies the namespace of `processId`, or 0 if it is unknown.
pub fn pidNamespace() u32 {
    return if (@hasDecl(backend, "processes")) backend.processes.namespace() else 0;
}

/// The arguments of a process that has the file mapped, each followed by a zero. Null if the system cannot tell.
pub fn commandOf(pid: u32, namespace: u32, file: File, buffer: []u8) ?[]const u8 {
    return if (@hasDecl(backend, "processes")) backend.processes.command(pid, namespace, file, buffer) else null;
}

/// What only the exported library needs: threads, exit hooks, listing and error details.
pub const host = backend.host;
