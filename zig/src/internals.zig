//! The module `shmpool`, through which `../testing` and `../generators` reach the library's files. Each name follows
//! a file's path. Nothing that ships imports it.

pub const abi = struct {
    pub const channels = @import("abi/channels.zig");
    pub const convention = @import("abi/convention.zig");
    pub const exports = @import("abi/exports.zig");
    pub const pools = @import("abi/pools.zig");
    pub const services = @import("abi/services.zig");
    pub const Session = @import("abi/Session.zig");
};

pub const array = struct {
    pub const Array = @import("array/Array.zig");
};

pub const base = struct {
    pub const errors = @import("base/errors.zig");
};

pub const cache = struct {
    pub const Cache = @import("cache/Cache.zig");
    pub const deadlines = @import("cache/deadlines.zig");
    pub const keys = @import("cache/keys.zig");
    pub const ledgers = @import("cache/ledgers.zig");
    pub const maps = @import("cache/maps.zig");
    pub const writes = @import("cache/writes.zig");
};

pub const calls = struct {
    pub const Call = @import("calls/Call.zig");
    pub const calling = @import("calls/calling.zig");
    pub const Service = @import("calls/Service.zig");
    pub const serving = @import("calls/serving.zig");
};

pub const channel = struct {
    pub const fast_path = @import("channel/fast_path.zig");
    pub const bundles = @import("channel/bundles.zig");
    pub const Channel = @import("channel/Channel.zig");
    pub const jobs = @import("channel/jobs.zig");
    pub const leases = @import("channel/leases.zig");
    pub const messages = @import("channel/messages.zig");
    pub const producers = @import("channel/producers.zig");
    pub const Queue = @import("channel/Queue.zig");
    pub const Topic = @import("channel/Topic.zig");
};

pub const core = struct {
    pub const Spares = @import("core/Spares.zig");
    pub const allocation = @import("core/allocation.zig");
    pub const Attachment = @import("core/Attachment.zig");
    pub const block = @import("core/block.zig");
    pub const journal = @import("core/journal.zig");
    pub const lifecycle = @import("core/lifecycle.zig");
    pub const recovery = @import("core/recovery.zig");
    pub const reference = @import("core/reference.zig");
    pub const segment_file = @import("core/segment_file.zig");
    pub const segment_path = @import("core/segment_path.zig");
    pub const table = @import("core/table.zig");
};

pub const format = struct {
    pub const geometry = @import("format/geometry.zig");
    pub const header = @import("format/header.zig");
    pub const page = @import("format/page.zig");
    pub const pool_record = @import("format/pool_record.zig");
    pub const record = @import("format/record.zig");
    pub const slot = @import("format/slot.zig");
};

pub const heap = struct {
    pub const classes = @import("heap/classes.zig");
    pub const Heap = @import("heap/Heap.zig");
    pub const hints = @import("heap/hints.zig");
    pub const magazine = @import("heap/magazine.zig");
    pub const spans = @import("heap/spans.zig");
    pub const supply = @import("heap/supply.zig");
};

pub const inspection = struct {
    pub const inspect = @import("inspection/inspect.zig");
    pub const verify = @import("inspection/verify.zig");
};

pub const library = @import("library.zig");

pub const locks = struct {
    pub const locks = @import("locks/locks.zig");
    pub const named = @import("locks/named.zig");
};

pub const names = struct {
    pub const directory = @import("names/directory.zig");
    pub const objects = @import("names/objects.zig");
    pub const parking = @import("names/parking.zig");
};

pub const os = struct {
    pub const linux = @import("os/linux.zig");
    pub const linux_calls = @import("os/linux/calls.zig");
    pub const linux_memory = @import("os/linux/memory.zig");
    pub const linux_wake_socket = @import("os/linux/wake_socket.zig");
    pub const macos_File = @import("os/macos/File.zig");
    pub const macos_folder = @import("os/macos/folder.zig");
    pub const Tally = @import("os/posix/Tally.zig");
    pub const os = @import("os/os.zig");
    pub const platform = @import("os/platform.zig");
    pub const posix_disk = @import("os/posix/disk.zig");
    pub const posix_errno = @import("os/posix/errno.zig");
    pub const windows_Locks = @import("os/windows/Locks.zig");
    pub const windows_security = @import("os/windows/security.zig");
    pub const windows_win32 = @import("os/windows/win32.zig");
};

pub const pool = struct {
    pub const detaching = @import("pool/detaching.zig");
    pub const eviction = @import("pool/eviction.zig");
    pub const items = @import("pool/items.zig");
    pub const ledgers = @import("pool/ledgers.zig");
    pub const Pool = @import("pool/Pool.zig");
    pub const registry = @import("pool/registry.zig");
    pub const usage = @import("pool/usage.zig");
};

pub const store = struct {
    pub const compaction = @import("store/compaction.zig");
    pub const errors = @import("store/errors.zig");
    pub const files = @import("store/files.zig");
    pub const format = @import("store/format.zig");
    pub const heap = @import("store/heap.zig");
    pub const Image = @import("store/Image.zig");
    pub const map = @import("store/map.zig");
    pub const membership = @import("store/membership.zig");
    pub const Packer = @import("store/Packer.zig");
    pub const snapshot = @import("store/snapshot.zig");
    pub const Store = @import("store/Store.zig");
    pub const transaction = @import("store/transaction.zig");
};

pub const waking = struct {
    pub const inbox = @import("waking/inbox.zig");
    pub const wake = @import("waking/wake.zig");
};
