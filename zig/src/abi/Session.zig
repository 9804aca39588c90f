//! An attachment as the host (the JavaScript runtime or C program) knows it. The host names it by a small id. It
//! belongs to the thread that opened it, and is detached when that thread or the process ends.

const std = @import("std");
const Array = @import("../array/Array.zig");
const Attachment = @import("../core/Attachment.zig");
const Cache = @import("../cache/Cache.zig");
const Channel = @import("../channel/Channel.zig");
const CLocal = @import("../c/Local.zig");
const Queue = @import("../channel/Queue.zig");
const Error = @import("../base/errors.zig").Error;
const geometry = @import("../format/geometry.zig");
const Slot = @import("../format/slot.zig").Slot;
const Heap = @import("../heap/Heap.zig");
const lifecycle = @import("../core/lifecycle.zig");
const objects = @import("../names/objects.zig");
const os = @import("../os/os.zig");
const Pool = @import("../pool/Pool.zig");
const recovery = @import("../core/recovery.zig");
const reference = @import("../core/reference.zig");
const segment_file = @import("../core/segment_file.zig");
const wake = @import("../waking/wake.zig");
const convention = @import("convention.zig");
const Watcher = @import("Watcher.zig");

const Session = @This();
const host = os.host;
const Place = Heap.Place;

attachment: Attachment,
/// The opening thread's reply. Keeping the pointer spares each call a lookup of thread-local storage.
reply: *convention.Reply,
/// Memory that the host has lent, for keys and values too small to be worth passing as a buffer argument.
scratch: ?*Scratch,
caches: Memo(Cache),
channels: Memo(Channel),
queues: Memo(Queue),
arrays: Memo(Array),
id: u32,
thread: usize,
process: u32,
/// How far into the data area the host has made views.
view_end: u64,
/// The same for its views of maps, which lie beyond the data area. It stops reading those when it closes the session,
/// so they need memory under them only if the session is closed behind its back.
map_view_end: u64,
/// How many other threads are asleep on the futex word. The mapping must stay until they have left.
guest_count: std.atomic.Value(u32),
closing: std.atomic.Value(bool),
watcher: Watcher,
watches_forks: bool,
/// Runs before a hook closes the session, and returns false if the hook must leave that to another thread.
prepare_close: ?*const fn (id: u32) bool,
c_local: CLocal,

/// Remembers structures that were looked up and checked before, for as long as they live.
fn Memo(comptime Structure: type) type {
    return struct {
        /// An entry that is all zeros is unused.
        entries: [8]Known,

        const Known = struct { structure: Structure, slot: *Slot, generation: u32 };

        pub inline fn at(self: *@This(), attachment: *Attachment, value: f64) Error!Structure {
            const entry = self.entryFor(value);
            if (self.known(value) == null) try fill(entry, attachment, value);
            return entry.structure;
        }

        /// As `at`, but null unless it is remembered.
        pub inline fn known(self: *@This(), value: f64) ?*const Structure {
            const entry = self.entryFor(value);
            const is_known = entry.structure.handle == handleOf(value) and entry.slot.control.load().generation == entry.generation;
            return if (is_known) &entry.structure else null;
        }

        inline fn handleOf(value: f64) u64 {
            return convention.integerOrHuge(-value) | Heap.system_bit;
        }

        inline fn entryFor(self: *@This(), value: f64) *Known {
            const handle = handleOf(value);
            return &self.entries[(handle ^ handle >> geometry.slot_bits) % self.entries.len];
        }

        noinline fn fill(entry: *Known, attachment: *Attachment, value: f64) Error!void {
            const place = attachment.locate(try convention.toReference(value)) orelse return error.Corrupt;
            const found: Structure = try .at(attachment, place.handle);
            entry.* = .{ .structure = found, .slot = place.slot, .generation = @truncate(place.heap.generationOf(place.handle)) };
        }
    };
}

pub const Scratch = extern struct { key: [128 << 10]u8, value: [64 << 10]u8 };

/// One place in the table of sessions. An id is the entry's offset in the table, plus a multiple of the table's size
/// that rises with each use of the entry. So an id that outlives its session cannot reach the next one, which may be
/// another thread's.
const Entry = extern struct {
    /// The id while the session is open and needs no attention. Otherwise 0, which is never an id.
    ready_id: std.atomic.Value(u32) = .init(0),
    id: u32 = 0,
    session: ?*Session = null,
};

const table_size = host.attachment_count_max * @sizeOf(Entry);

/// Ids stay below this so that both runtimes keep them as small integers.
const id_limit = 1 << 30;

/// The table is written under the mutex. A session's own thread reads its entry without the mutex.
var table: [host.attachment_count_max]Entry = @splat(.{});
var mutex: host.Mutex = .{};
var hooks_installed = false;
var fork_hook_installed = false;

/// The sessions that have left the table but are still present in their segments, each at its old place. One is put
/// here under the mutex.
var leaving: [host.attachment_count_max]std.atomic.Value(?*Session) = @splat(.init(null));
/// How long process exit waits for those sessions. It needs a limit because the child of a fork inherits them.
const closing_wait_ns = 2 * std.time.ns_per_s;

inline fn entryOf(id: u32) *Entry {
    return @ptrFromInt(@intFromPtr(&table) + (id & table_size - @sizeOf(Entry)));
}

fn find(id: u32) ?*Session {
    return if (entryOf(id).id == id) entryOf(id).session else null;
}

/// The place of an id in the table. No two open sessions have the same.
pub inline fn indexOf(id: u32) usize {
    return id % table_size / @sizeOf(Entry);
}

pub fn exists(id: u32) bool {
    return find(id) != null;
}

pub inline fn enter(id: u32) Error!*Session {
    return if (isReady(id)) ready(id) else enterSlowly(id) orelse refusal(id);
}

/// The error to report when `enterSlowly` has returned null.
pub fn refusal(id: u32) Error {
    return if (find(id) == null) error.Closed else error.Corrupt;
}

/// Whether a call can use the session at once. It is false if `enter` would fail or has work to do.
pub inline fn isReady(id: u32) bool {
    return id != 0 and entryOf(id).ready_id.load(.monotonic) == id;
}

/// The session of an id for which `isReady` was true.
pub inline fn ready(id: u32) *Session {
    return entryOf(id).session.?;
}

pub noinline fn enterSlowly(id: u32) ?*Session {
    @branchHint(.cold);
    const self = find(id) orelse return null;
    // This store comes first, so that it cannot undo the clearing by a fault that happens after the check below.
    entryOf(id).ready_id.store(id, .seq_cst);
    if (!self.attachment.needsAttention()) return self;
    self.attachment.mapping.disturb();
    self.attachment.attend() catch return null;
    return self;
}

/// Hands the host a reference that this attachment holds: returns its block's handle and sets `reference`, the
/// block's `offset` and `capacity`, and `size`. For a link it also sets `start`, `is_slice` and `deliveries`.
pub inline fn answer(self: *Session, place: Place) Error!f64 {
    if (place.isSystem()) return self.answerLink(place.handle);
    self.reply.set(.{ .reference = place.handle, .offset = try place.offset(), .capacity = place.capacity(), .size = place.size() });
    return convention.double(place.handle);
}

noinline fn answerLink(self: *Session, handle: u64) Error!f64 {
    const place = self.attachment.locate(handle) orelse return error.Corrupt;
    const view = try reference.open(&self.attachment, place);
    self.reply.set(.{
        .reference = convention.fromReference(place.handle),
        .offset = try view.block.offset(),
        .capacity = view.block.capacity(),
        .start = view.start,
        .size = view.length,
        .is_slice = view.is_slice,
        .deliveries = view.deliveries,
    });
    return convention.double(view.block.handle);
}

/// Sets `cursor` to a structure that was opened, `reference` to what closing must release, and `created`.
pub fn answerObject(self: *Session, opened: objects.Opened) void {
    self.reply.set(.{
        .cursor = convention.fromReference(opened.object.handle),
        .reference = convention.fromReference(opened.link.handle),
        .created = opened.created,
    });
}

/// As `answerObject`, and sets the ring's `capacity` and the wait keys of both sides.
pub fn answerRing(self: *Session, opened: objects.Opened, channel: Channel) void {
    self.answerObject(opened);
    self.reply.set(.{
        .capacity = channel.cells.len,
        .senders_wait_key = Channel.waitKey(channel.handle, .senders),
        .receivers_wait_key = Channel.waitKey(channel.handle, .receivers),
    });
}

/// The slot of a reference that the host holds.
pub inline fn held(self: *Session, value: f64) Error!Place {
    return self.attachment.locate(try convention.toReference(value)) orelse error.Corrupt;
}

pub inline fn pool(self: *Session, number: u32) Error!*Pool {
    const pools = &self.attachment.pools;
    return (if (number < pools.len) pools[number] else null) orelse error.Closed;
}

/// Gives an attached session its id.
pub fn register(self: *Session) Error!void {
    self.reply = &convention.reply;
    self.thread = host.threadId();
    self.process = os.processId();
    mutex.lock();
    defer mutex.unlock();
    if (!hooks_installed) host.installExitHooks(processEnds, threadEnds);
    hooks_installed = true;
    host.watchThisThread();
    for (&table, 0..) |*entry, index| {
        if (entry.session != null or leaving[index].load(.seq_cst) != null) continue;
        const use = entry.id / table_size % (id_limit / table_size - 1) + 1;
        self.id = @intCast(use * table_size + index * @sizeOf(Entry));
        entry.* = .{ .id = self.id, .session = self };
        self.attachment.mapping.ready_id = &entry.ready_id;
        return;
    }
    return error.TooManyAttachments;
}

/// Keeps a session open for a thread that does not own it, or returns null if it has closed. Follow with
/// `leaveAsGuest`.
pub fn enterAsGuest(id: u32) ?*Session {
    mutex.lock();
    defer mutex.unlock();
    const self = find(id) orelse return null;
    _ = self.guest_count.fetchAdd(1, .seq_cst);
    return self;
}

pub fn leaveAsGuest(self: *Session) void {
    _ = self.guest_count.fetchSub(1, .seq_cst);
}

/// Closes a session, and returns how many messages of redelivering channels were dropped by that.
pub fn close(id: u32, options: recovery.Leaving) u64 {
    mutex.lock();
    const found = find(id);
    if (found != null) {
        leaving[indexOf(id)].store(found, .seq_cst);
        entryOf(id).* = .{ .id = id };
    }
    mutex.unlock();
    const self = found orelse return 0;
    self.closing.store(true, .seq_cst);
    while (self.guest_count.load(.seq_cst) != 0 and !os.isLastThread()) {
        _ = wake.arm(&self.attachment);
        wake.stopUsingSocket(&self.attachment);
        wake.wakeUp(&self.attachment, self.attachment.record);
        os.pause(10_000);
    }
    defer os.destroy(self);
    lifecycle.leave(&self.attachment, options, self.view_end);
    leaving[indexOf(id)].store(null, .seq_cst);
    self.attachment.file.close();
    return self.attachment.dropped_lease_count;
}

/// Closes the sessions that this thread left open. That is no sign that their messages were dealt with, so leases go
/// back to their channels.
pub fn closeAllOfThisThread(openers: enum { all, javascript }) void {
    for (&table) |*entry| {
        mutex.lock();
        const id = entry.id;
        // The child of a fork inherits the table but not the attachments.
        const mine = if (entry.session) |self| self.thread == host.threadId() and self.process == os.processId() and (openers == .all or !self.watches_forks) else false;
        if (mine and openers == .javascript) entry.session.?.view_end = @max(entry.session.?.view_end, entry.session.?.map_view_end);
        const prepare_close = if (mine) entry.session.?.prepare_close else null;
        mutex.unlock();
        if (prepare_close) |prepare| if (!prepare(id)) continue;
        if (mine) _ = close(id, .{ .leases = .give_back });
    }
}

/// Keeps the children of forks out of this session. JavaScript's sessions do without, because their children `exec` at
/// once.
pub fn watchForks(self: *Session) void {
    mutex.lock();
    defer mutex.unlock();
    if (@hasDecl(host, "installForkHook") and !fork_hook_installed) host.installForkHook(childStarts);
    fork_hook_installed = true;
    self.watches_forks = true;
}

/// Runs in the child of a fork. The child inherits each open file, through a descriptor and through the mapping, and
/// with it the locks that say that the parent is alive. So it opens the file anew, if that still has its name, and
/// forgets the session but keeps the addresses mapped. It does not take the mutex, which another thread of the parent
/// may have held.
fn childStarts() callconv(.c) void {
    for (&table) |*entry| {
        const self = entry.session orelse continue;
        if (!self.watches_forks) continue;
        entry.* = .{ .id = self.id };
        const attachment = &self.attachment;
        attachment.mapping.disturb();
        const file = os.File.open(&attachment.path, .read_write) catch continue;
        if (attachment.file.hasName(&attachment.path) and attachment.mapping.replaceFile(file)) attachment.file.close() else file.close();
    }
}

fn threadEnds(_: *anyopaque) callconv(.c) void {
    closeAllOfThisThread(.all);
}

fn processEnds() callconv(.c) void {
    closeAllOfThisThread(.all);
    mutex.lock();
    defer mutex.unlock();
    // Other threads run on until the process is gone, so what they hold is left to recovery. Only their presence locks
    // are given up, so that the last process to leave removes the file.
    for (&table) |*entry| {
        const self = entry.session orelse continue;
        const attachment = &self.attachment;
        if (self.process == os.processId()) segment_file.depart(attachment.file, &attachment.path, attachment.identity.keep != 0);
    }
    // A thread that is closing, such as a Worker that was just terminated, may be the last to leave.
    const deadline = os.now() + closing_wait_ns;
    for (&leaving) |*place| {
        if (os.isLastThread()) {
            finishLeaving(&(place.load(.seq_cst) orelse continue).attachment);
        } else while (place.load(.seq_cst) != null and os.now() < deadline) os.pause(100_000);
    }
}

/// Stands in for a thread that the system ended while it was closing. What that still held is left to recovery. The
/// file is opened anew, because the thread may have got a lock without living to note it.
fn finishLeaving(attachment: *Attachment) void {
    attachment.file.close();
    segment_file.removeIfAbandoned(attachment.identity.name_length, &attachment.path);
}
