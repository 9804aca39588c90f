//! A report on a whole segment, as lines of JSON, made without attaching. It writes nothing to the segment and takes no
//! lock, so peers go on meanwhile and the figures are from slightly different moments.

const std = @import("std");
const Array = @import("../array/Array.zig");
const Attachment = @import("../core/Attachment.zig");
const Cache = @import("../cache/Cache.zig");
const cache_ledgers = @import("../cache/ledgers.zig");
const Call = @import("../calls/Call.zig");
const Service = @import("../calls/Service.zig");
const Channel = @import("../channel/Channel.zig");
const Queue = @import("../channel/Queue.zig");
const Topic = @import("../channel/Topic.zig");
const Error = @import("../base/errors.zig").Error;
const geometry = @import("../format/geometry.zig");
const header = @import("../format/header.zig");
const Control = @import("../format/slot.zig").Control;
const classes = @import("../heap/classes.zig");
const Heap = @import("../heap/Heap.zig");
const inbox = @import("../waking/inbox.zig");
const locks = @import("../locks/locks.zig");
const directory = @import("../names/directory.zig");
const os = @import("../os/os.zig");
const detaching = @import("../pool/detaching.zig");
const ledgers = @import("../pool/ledgers.zig");
const recovery = @import("../core/recovery.zig");
const reference = @import("../core/reference.zig");
const caches = @import("survey/caches.zig");
const Holders = @import("survey/Holders.zig");
const lines = @import("survey/lines.zig");

const Place = Heap.Place;
const Writer = std.Io.Writer;

const map_cell_count = 1024;
const largest_count = 8;
const command_length_max = 4096;

/// References, and the bytes of the blocks that they keep.
const Holding = struct { references: u64 = 0, bytes: u64 = 0, locks: u64 = 0 };
const Keeper = enum { names, transfers, channels, pools, arrays, caches };
const Large = struct { handle: u64 = 0, size: u64 = 0, state: u32 = 0, owner: u32 = 0, references: u32 = 0 };

const Survey = struct {
    segment: *Attachment,
    out: *Writer,
    shared_blocks: Holders,
    by_attachment: [header.attachment_count_max + 1]Holding = @splat(.{}),
    by_keeper: std.EnumArray(Keeper, Holding) = .initFill(.{}),
    poisoned: u64 = 0,

    fn line(self: *Survey, comptime kind: []const u8, fields: anytype) Writer.Error!void {
        return lines.write(self.out, kind, fields);
    }

    fn count(self: *Survey, control: Control, keeper: Keeper, block: Place) void {
        const holding = switch (control.role) {
            .held, .raw => &self.by_attachment[control.owner],
            .queued, .returned => self.by_keeper.getPtr(.channels),
            .pending, .listed => self.by_keeper.getPtr(keeper),
            else => return,
        };
        holding.references += 1;
        holding.bytes +|= block.size();
    }

    fn blocks(self: *Survey) Writer.Error!void {
        const heap = &self.segment.data;
        const page_count = heap.frontier();
        const cell_size = (page_count / map_cell_count + 1) * geometry.page_size;
        const Cell = struct { used: u64 = 0, pooled: u64 = 0, committed: u64 = 0 };
        var cells: [map_cell_count]Cell = @splat(.{});
        var largest: [largest_count + 1]Large = @splat(.{});
        var total: Holding = .{};
        var walk: Heap.BlockWalk = .init(heap, 0);
        while (walk.next()) |item| {
            const place = item.place;
            self.count(item.control, .pools, place);
            total.references += 1;
            total.bytes +|= place.capacity();
            var at = place.offset() catch continue;
            const end = @min(at + place.capacity(), cells.len * cell_size);
            while (at < end) : (at = (at / cell_size + 1) * cell_size) {
                const part = @min(end - at, cell_size - at % cell_size);
                cells[at / cell_size].used += part;
                if (classes.poolOf(place.word.bin) != null) cells[at / cell_size].pooled += part;
            }
            if (place.size() <= largest[largest_count - 1].size) continue;
            const is_held = item.control.role == .held or item.control.role == .raw;
            largest[largest_count] = .{
                .handle = place.handle,
                .size = place.size(),
                .state = place.slot.detail.load().state,
                .owner = if (is_held) item.control.owner else 0,
                .references = @as(u32, item.control.count) + @intFromBool(item.control.role != .none),
            };
            std.sort.insertion(Large, &largest, {}, isLarger);
        }
        for (heap.pages[0..page_count], 0..) |*page, index| {
            if (page.committed.load() != 0) cells[index * geometry.page_size / cell_size].committed += geometry.page_size;
        }
        try self.line("use", .{ .blocks = total.references, .used = total.bytes, .cellSize = cell_size });
        for (cells[0 .. (page_count * geometry.page_size + cell_size - 1) / cell_size]) |cell| try self.line("cell", cell);
        for (largest[0..largest_count]) |block| {
            if (block.handle == 0) continue;
            try self.line("block", block);
            try self.line("holders", .{ .heldBy = self.shared_blocks.of(block.handle) });
        }
    }

    fn isLarger(_: void, left: Large, right: Large) bool {
        return left.size > right.size;
    }

    fn links(self: *Survey) Writer.Error!void {
        var walk: Heap.BlockWalk = .init(&self.segment.system, 0);
        while (walk.next()) |item| {
            // Whatever is freed while it is being read is left out.
            const mark = self.out.end;
            self.link(item) catch |err| if (err == error.WriteFailed) return error.WriteFailed;
            if (item.place.live() == null) self.out.end = mark;
        }
    }

    fn link(self: *Survey, item: Heap.BlockWalk.Item) (Error || Writer.Error)!void {
        const kind = item.place.kind();
        const is_held = item.control.role == .held;
        if (kind == .lock and !locks.isNote(item.place)) (if (is_held) &self.by_attachment[item.control.owner].locks else &self.poisoned).* += 1;
        if (!kind.isLink()) return;
        const target = self.segment.locateLive(try reference.targetOf(item.place)) orelse return;
        if (kind == .cached) return self.count(item.control, .caches, target);
        if (!directory.isEntered(item.place)) {
            if (!target.isSystem()) return self.count(item.control, .names, target);
            return if (is_held) self.opening(item, target);
        }
        const key = try directory.Entry.key(item.place);
        switch (key.space) {
            .published => {
                self.count(item.control, .names, target);
                try self.line("name", .{ .name = key.name, .handle = target.handle, .size = (try reference.open(self.segment, item.place)).length, .heldBy = self.shared_blocks.of(target.handle) });
            },
            .parked => self.count(item.control, .transfers, target),
            .chunk => self.count(item.control, .arrays, target),
            .lock_anchor => {},
            else => try self.structure(key, target),
        }
    }

    /// Reports an attachment's link to a structure or to a call.
    fn opening(self: *Survey, item: Heap.BlockWalk.Item, target: Place) (Error || Writer.Error)!void {
        const attachment = item.control.owner;
        if (target.kind() == .bundle) {
            const service = Call.Request.serviceOf(item.place) orelse return;
            return self.line("running", .{ .id = service & ~Heap.system_bit, .attachment = attachment });
        }
        const id = target.handle & ~Heap.system_bit;
        try self.line("opened", .{ .id = id, .attachment = attachment });
        if (Service.concurrencyOf(item.place)) |concurrency| try self.line("server", .{ .id = id, .attachment = attachment, .concurrency = concurrency });
    }

    fn structure(self: *Survey, key: directory.Key, object: Place) (Error || Writer.Error)!void {
        const segment = self.segment;
        if (!object.isSystem() or std.enums.tagName(directory.Space, key.space) == null) return;
        try self.line("structure", .{ .id = object.handle & ~Heap.system_bit, .kind = key.space, .name = key.name });
        switch (object.kind()) {
            .channel, .topic => {
                const channel: Channel = try .of(object);
                const received = channel.ring.head.load();
                const sent = @max(received, channel.ring.tail.load());
                try self.line("detail", .{ .length = @min(sent - received, channel.cells.len), .capacity = channel.cells.len, .sent = sent, .ended = channel.ring.ended.load() != 0 });
                if (key.space == .queue) {
                    const waiting = @min(sent - received, channel.cells.len) + (try Queue.of(object)).returnedCount(segment);
                    return self.line("detail", .{ .length = waiting, .received = received });
                }
                if (key.space == .service) return self.line("detail", .{ .received = received });
                if (object.kind() == .channel) return self.line("detail", .{ .received = received, .redeliver = channel.ring.redeliver.load() != 0 });
                const topic: Topic = try .at(segment, object.handle);
                try self.line("detail", .{ .subscribers = topic.subscriberCount(segment), .history = topic.subscribers.history.load() });
            },
            .pool => for (&segment.header.pool_owners, 0..) |*owner, number| {
                if (owner.load() != object.handle) continue;
                const sum = detaching.inUse(segment, @intCast(number));
                const settings = &segment.pool_records[number].settings;
                const idle = segment.header.pool_reserved[number].load() -| sum.capacity;
                try self.line("detail", .{ .length = sum.buffers, .capacity = limit(settings.buffers_max), .bytes = sum.bytes, .maxBytes = limit(settings.bytes_max) });
                try self.line("detail", .{ .idleBytes = idle });
                try self.line("detail", ledgers.acquisitions(segment, @intCast(number)));
            },
            .array => {
                const array: Array = try .at(segment, object.handle);
                try self.line("detail", .{ .length = array.length(), .bytes = array.length() * array.element_size });
            },
            .cache => {
                const cache: Cache = try .at(segment, object.handle);
                const sum = cache_ledgers.steadyTotal(cache, segment);
                try self.line("detail", .{ .length = sum.entries, .bytes = sum.units * cache_ledgers.unit_size, .maxBytes = cache.bytes_max });
                try self.line("detail", cache_ledgers.counts(cache, segment));
                try caches.writeEntries(segment, cache, &self.shared_blocks, .held, self.out);
            },
            else => {},
        }
    }

    fn limit(value: u64) ?u64 {
        return if (value == std.math.maxInt(u64)) null else value;
    }

    fn holders(self: *Survey) Writer.Error!void {
        for (self.segment.recordsUsed(), 1..) |*record, number| {
            if (record.attached.load() == 0) continue;
            const held = self.by_attachment[number];
            const alive = recovery.isAlive(self.segment, number);
            try self.line("attachment", .{ .number = number, .pid = record.pid.load(), .alive = alive, .references = held.references, .bytes = held.bytes, .locks = held.locks });
            // A dead attachment's pid may belong to another process by now, so only living ones are looked up. The
            // first release does not write the namespace, so its records may have a stale one.
            const within = if (record.recovery_time.load() == inbox.poster_mark) record.pid_namespace.load() else 0;
            var buffer: [command_length_max]u8 = undefined;
            const command = if (alive) os.commandOf(record.pid.load(), within, self.segment.file, &buffer) else null;
            if (command) |found| try self.line("command", .{ .attachment = number, .command = found });
        }
        for (std.enums.values(Keeper)) |keeper| {
            const held = self.by_keeper.get(keeper);
            if (held.references > 0) try self.line("keeper", .{ .kind = keeper, .references = held.references, .bytes = held.bytes });
        }
    }
};

/// Writes the report. `segment` must be mapped but not attached, and `out` must be a fixed buffer.
pub fn write(segment: *Attachment, out: *Writer) (Error || Writer.Error)!void {
    var survey: Survey = .{ .segment = segment, .out = out, .shared_blocks = try .find(segment) };
    defer survey.shared_blocks.deinit();
    const identity = &segment.identity;
    const status = try segment.file.status();
    try survey.line("segment", .{
        .name = @as([]const u8, identity.name[0..identity.name_length]),
        .version = identity.version,
        .size = identity.size,
        .committed = status.committed,
        .keep = identity.keep != 0,
        .mode = status.mode,
        .owner = status.owner,
    });
    try survey.blocks();
    try survey.links();
    try survey.holders();
    try survey.line("use", .{ .poisonedRanges = survey.poisoned });
}
