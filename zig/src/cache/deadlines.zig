//! Finds a cache's expired entries without looking at the others.
//!
//! A tree has one leaf for every few buckets. Each node holds a time before which nothing below it expires. A writer
//! lowers the nodes above its entry, and an attachment that has scanned everything below a node raises that node. The
//! scanner puts its number in the node before it starts, and a writer clears that number, so a raise fails if the scan
//! may have missed an entry.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Owner = @import("../format/header.zig").Owner;
const Place = @import("../heap/Heap.zig").Place;
const os = @import("../os/os.zig");
const shared = @import("../base/shared.zig");
const table = @import("../core/table.zig");
const Cache = @import("Cache.zig");
const ledgers = @import("ledgers.zig");
const swaps = @import("swaps.zig");

const Shared = shared.Shared;

const branch_count = 8;
const leaf_head_count = 4;

/// The low bits of a node hold the number of the attachment that is scanning below it, or 0.
const scanner_mask: u64 = std.math.maxInt(Owner);
const never = ~scanner_mask;

/// A leaf with more than `leaf_head_count` buckets is not scanned again for this long per bucket, so that scanning
/// takes a small share of the time.
const pause_per_head_ns = 4000;

/// The size of the tree. The inner nodes come first and the leaves last. A single leaf is also the root.
pub inline fn nodeCount(head_count: u64) u64 {
    const leaf_count = (head_count + leaf_head_count - 1) / leaf_head_count;
    return innerCount(leaf_count) + leaf_count;
}

inline fn innerCount(leaf_count: u64) u64 {
    return (leaf_count - 1 + branch_count - 2) / (branch_count - 1);
}

const Tree = struct {
    nodes: []Shared(u64),
    inner_count: u64,
    /// Each leaf covers `1 << shift` buckets.
    shift: u6,

    inline fn of(cache: Cache) Tree {
        if (!cache.has_deadlines) return ofFirstRelease(cache);
        const cells = cache.newcomers();
        const count = nodeCount(cache.heads.len);
        const nodes = @as([*]Shared(u64), @ptrCast(cells.ptr + cells.len))[0..count];
        return .{ .nodes = nodes, .inner_count = count - (cache.heads.len + leaf_head_count - 1) / leaf_head_count, .shift = comptime std.math.log2(leaf_head_count) };
    }

    /// A cache that the first release made has no room for a tree. But no attachment has the number 0, so that unused
    /// ledger holds a small one. Its nodes start as zeros, so every bucket is scanned once.
    fn ofFirstRelease(cache: Cache) Tree {
        const shift: u6 = @intCast(std.math.log2_int_ceil(u64, cache.heads.len) -| comptime std.math.log2(branch_count));
        return .{ .nodes = @as([*]Shared(u64), @ptrCast(&cache.root.ledgers[0]))[0 .. 1 + branch_count], .inner_count = 1, .shift = shift };
    }

    inline fn leafOf(self: Tree, head: u64) u64 {
        return self.inner_count + (head >> self.shift);
    }
};

pub fn format(cache: Cache) void {
    // Plain stores are enough, because no other attachment can reach the cache yet.
    const nodes = os.reachBytes(std.mem.sliceAsBytes(Tree.of(cache).nodes), .write);
    @memset(@as([]u64, @ptrCast(nodes)), never);
}

/// What the tree needs to know of an entry. It is read before the entry is in the table, where a peer could remove it.
pub const Timer = struct {
    /// When the entry expires, or 0 if it never does.
    deadline: u64 = 0,
    hash: u64 = 0,

    pub inline fn of(place: Place) Timer {
        const entry = place.as(Cache.Entry) catch return .{};
        const deadline = entry.end();
        return if (deadline == 0) .{} else .{ .deadline = deadline, .hash = entry.hash.load() };
    }
};

/// Records an entry's deadline in the tree. Call it once the entry is in its bucket.
pub inline fn note(cache: Cache, timer: Timer) void {
    if (timer.deadline != 0) lower(cache, timer);
}

fn lower(cache: Cache, timer: Timer) void {
    const tree: Tree = .of(cache);
    const time = timer.deadline & never;
    var index = tree.leafOf(cache.indexOf(timer.hash));
    while (true) : (index = (index - 1) / branch_count) {
        const seen = tree.nodes[index].load();
        if (seen > time or (seen & scanner_mask != 0 and !os.isPlanted(.scanner_not_told))) _ = tree.nodes[index].modify(.Min, @min(time, seen & never));
        if (index == 0) return;
    }
}

/// Has the next searches scan every bucket if an attachment has been recovered since the last call. A writer may have
/// died between its swap and its `note`, and a recoverer of the first release does not make up for that.
pub fn distrustAfterRecovery(cache: Cache, attachment: *Attachment) void {
    const recoveries = attachment.header.recovery_count.load();
    if (cache.root.recoveries_seen.load() == recoveries) return;
    // Children come before their parents, as in `lower`.
    var nodes = std.mem.reverseIterator(Tree.of(cache).nodes);
    while (nodes.nextPtr()) |node| node.store(0);
    cache.root.recoveries_seen.store(recoveries);
}

/// For the checker: whether a search would find this entry once it has expired.
pub fn covers(cache: Cache, timer: Timer) bool {
    const tree: Tree = .of(cache);
    var index = tree.leafOf(cache.indexOf(timer.hash));
    while (timer.deadline != 0) : (index = (index - 1) / branch_count) {
        if (tree.nodes[index].load() & never > timer.deadline) return false;
        if (index == 0) break;
    }
    return true;
}

/// Removes some expired entries and returns the units that they were charged. 0 means that nothing had expired.
pub inline fn removeExpired(cache: Cache, attachment: *Attachment) u64 {
    return search(cache, attachment, null);
}

/// Makes writes with a time limit remove expired entries at an even pace. One write does the work for several, so that
/// they share the walk down the tree.
pub fn tidy(cache: Cache, attachment: *Attachment) void {
    if (attachment.writes_until_tidying == 0) {
        attachment.writes_until_tidying = branch_count;
        _ = search(cache, attachment, branch_count);
    }
    attachment.writes_until_tidying -= 1;
}

inline fn search(cache: Cache, attachment: *Attachment, leaf_count: ?u32) u64 {
    const tree: Tree = .of(cache);
    const earliest = tree.nodes[0].load() & never;
    if (earliest == never) return 0;
    var state: Search = .{ .cache = cache, .attachment = attachment, .tree = tree, .leaves_left = leaf_count, .now = os.now() };
    if (earliest <= state.now) state.visit(0);
    return state.units;
}

const Search = struct {
    cache: Cache,
    attachment: *Attachment,
    tree: Tree,
    /// How many more leaves to scan, or null to go on until something has been removed.
    leaves_left: ?u32,
    now: u64,
    units: u64 = 0,
    is_done: bool = false,

    fn visit(self: *Search, index: u64) void {
        const node = &self.tree.nodes[index];
        const seen = node.load();
        const marked = seen & never | self.attachment.number;
        const may_raise = node.cas(seen, marked);
        const earliest = if (index < self.tree.inner_count) self.visitChildren(index) else self.visitLeaf(index - self.tree.inner_count);
        if (may_raise) _ = node.cas(marked, earliest & never);
    }

    fn visitChildren(self: *Search, parent: u64) u64 {
        var earliest = never;
        const first = parent * branch_count + 1;
        for (first..@min(first + branch_count, self.tree.nodes.len)) |index| {
            if (!self.is_done and self.tree.nodes[index].load() & never <= self.now) self.visit(index);
            earliest = @min(earliest, self.tree.nodes[index].load());
        }
        return earliest;
    }

    fn visitLeaf(self: *Search, leaf: u64) u64 {
        var earliest = never;
        const head_count = @as(u64, 1) << self.tree.shift;
        const first = @min(leaf * head_count, self.cache.heads.len);
        for (first..@min(first + head_count, self.cache.heads.len)) |index| earliest = @min(earliest, self.visitBucket(@intCast(index)));
        if (self.leaves_left) |*left| left.* -= 1;
        self.is_done = if (self.leaves_left) |left| left == 0 else self.units > 0;
        return if (head_count <= leaf_head_count) earliest else @max(earliest, self.now +| head_count * pause_per_head_ns);
    }

    /// Removes a bucket's expired entries, and returns the earliest deadline of the others.
    fn visitBucket(self: *Search, index: u32) u64 {
        while (true) {
            const snapshot = table.Snapshot.take(self.attachment, self.cache.headAt(index)) catch return never;
            var earliest = never;
            const expired = for (0..snapshot.count) |position| {
                const seen = Cache.Seen.of(self.attachment, snapshot.item(position)) orelse continue;
                const end = if (seen.deadline == 0) 0 else seen.end();
                if (end == 0 or seen.place.kind() != .cached or !seen.isValid()) continue;
                if (end <= self.now) break seen;
                earliest = @min(earliest, end);
            } else null;
            const units = if (expired) |seen| ledgers.unitsOf(seen.entry) else 0;
            if (!snapshot.isCurrent()) continue;
            // An entry that there is no memory to remove is left for the next search.
            if (swaps.remove(self.cache, self.attachment, &snapshot, expired orelse return earliest) catch return 0) self.units += units;
        }
    }
};
