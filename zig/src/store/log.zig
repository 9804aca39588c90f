//! Reads, writes and syncs the redo log, which follows the image in the file. Every function that writes needs the
//! write lock.

const std = @import("std");
const os = @import("../os/os.zig");
const errors = @import("errors.zig");
const format = @import("format.zig");
const space = @import("space.zig");
const Store = @import("Store.zig");

const Error = errors.Error;
const Record = format.Record;
const header_size = @sizeOf(Record);

const piece_size = 64 << 10;
var zeros: [piece_size]u8 = @splat(0);

/// A record whose checksum is right. Its bytes last until the reader is used again.
pub const Found = struct {
    header: Record,
    body: []const u8,

    pub fn positionAfter(self: Found, before: Store.Position) Store.Position {
        return .{
            .sequence = self.header.sequence,
            .length = before.length + self.header.length,
            .checksum = @truncate(self.header.checksum),
            .prepared = self.header.kind == .prepared,
        };
    }
};

/// Reads records by copying them to the store's buffer, because a writer may reuse the log's space at any moment.
pub const Reader = struct {
    store: *Store,
    /// Where in the log the buffer starts.
    start: u64 = 0,
    ahead: usize = 512,

    pub fn init(store: *Store) Reader {
        store.buffer.clearRetainingCapacity();
        return .{ .store = store };
    }

    /// Null if the file ends first.
    fn bytes(self: *Reader, offset: u64, length: u64) Error!?[]const u8 {
        const buffer = &self.store.buffer;
        if (offset < self.start or offset - self.start +| length > buffer.items.len) {
            const from = self.store.anchor.log_offset + offset;
            if (length > piece_size and from +| length > (try self.store.file.status()).size) return null;
            try buffer.resize(os.allocator, @max(length, self.ahead));
            self.ahead = @min(self.ahead * 4, 4 * piece_size);
            self.start = offset;
            buffer.items.len = try self.store.file.read(from, buffer.items);
            if (buffer.items.len < length) return null;
        }
        return buffer.items[offset - self.start ..][0..length];
    }

    fn at(self: *Reader, offset: u64) Error!?Found {
        const header = std.mem.bytesToValue(Record, try self.bytes(offset, header_size) orelse return null);
        const salt = self.store.anchor.salt;
        if (header.seal != Record.sealFor(salt, header.sequence) or header.length < header_size or header.length % 8 != 0) return null;
        const whole = try self.bytes(offset, header.length) orelse return null;
        if (!std.mem.eql(u8, whole[0..header_size], std.mem.asBytes(&header))) return null;
        if (format.hash(salt, whole[8..]) != header.checksum and !os.isPlanted(.record_not_checked)) return null;
        return .{ .header = header, .body = whole[header_size..] };
    }

    pub fn after(self: *Reader, position: Store.Position) Error!?Found {
        const found = try self.at(position.length) orelse return null;
        const chained = found.header.previous == position.checksum;
        return if (found.header.sequence == position.sequence + 1 and chained) found else null;
    }

    /// Whether some later record says that the one after `position` had reached the disk. If so,
    /// its absence is damage and not a torn tail.
    pub fn isVouchedFor(self: *Reader, position: Store.Position) Error!bool {
        var offset = position.length + header_size;
        while (try self.bytes(offset, header_size)) |candidate| : (offset += 8) {
            const sequence = std.mem.bytesToValue(Record, candidate).sequence;
            if (sequence <= position.sequence + 1 or sequence - position.sequence > offset / header_size + 1) continue;
            const found = try self.at(offset) orelse continue;
            if (found.header.unsynced < sequence - position.sequence - 1 and found.header.unsynced != std.math.maxInt(u32)) return true;
        }
        return false;
    }
};

/// Empties the buffer, leaving room for a header.
pub inline fn startRecord(store: *Store) Error!void {
    try store.buffer.resize(os.allocator, header_size);
}

/// Writes the record in the buffer after `position`, and returns the position after it. Nobody sees the record yet. If
/// a sync is to follow it uses a system call, which is cheaper than the fault on a clean mapped page.
pub fn append(store: *Store, position: Store.Position, kind: format.Kind, sync_follows: bool) Error!Store.Position {
    const record = store.buffer.items;
    const after = finishRecord(store, record, store.anchor.salt, position, kind, position.sequence -| store.control().synced_sequence);
    // A prepared record must leave room for the one that confirms it.
    const end = position.length + record.len + @as(u64, if (kind == .prepared) header_size else 0);
    if (end > store.control().log_room) try makeRoom(store, position.length, end, sync_follows);
    const offset = store.anchor.log_offset + position.length;
    const mapped = offset + record.len <= store.shared.length;
    if (mapped and !sync_follows and record.len <= piece_size) {
        store.file.writeMapped(&store.shared, offset, record);
    } else {
        // This read faults if the file has been cut short, which the write would hide by extending it.
        if (mapped) _ = @as(*volatile u8, &store.shared.base[offset]).*;
        try store.checkFile();
        try store.file.write(offset, record);
    }
    try store.checkFile();
    return after;
}

/// Fills the record's header, and returns the position after it.
inline fn finishRecord(store: *Store, record: []align(8) u8, salt: u64, position: Store.Position, kind: format.Kind, unsynced: u64) Store.Position {
    const header: *Record = @ptrCast(record.ptr);
    const sequence = position.sequence + 1;
    header.* = .{
        .checksum = 0,
        .sequence = sequence,
        .length = record.len,
        .previous = position.checksum,
        .seal = Record.sealFor(salt, sequence),
        .unsynced = std.math.lossyCast(u32, unsynced),
        .kind = kind,
        .nonce = @bitCast(@as(u24, @truncate(store.nextNonce()))),
    };
    header.checksum = format.hash(salt, record[8..]);
    return (Found{ .header = header.*, .body = &.{} }).positionAfter(position);
}

/// Switches atomically to a new log that lies beyond the present one. The new log starts after the sequence `base` with
/// the record in the buffer, and has empty records up to the sequence `last`.
pub fn replace(store: *Store, base: u64, last: u64, image_length: u64) Error!void {
    const start = store.anchor.log_offset + format.wholePages(store.position.length);
    const anchor: format.Anchor = .{ .sequence = base, .image_length = image_length, .log_offset = start, .salt = os.disk.random() };
    const buffer = &store.buffer;
    try buffer.ensureTotalCapacityPrecise(os.allocator, buffer.items.len + (last - base - 1) * header_size);
    var position = finishRecord(store, buffer.items, anchor.salt, .{ .sequence = base }, .plain, 0);
    while (position.sequence < last) {
        position = finishRecord(store, @alignCast(buffer.addManyAsSliceAssumeCapacity(header_size)), anchor.salt, position, .plain, 0);
    }
    try store.checkFile();
    const size = (try store.file.status()).size;
    if (size < store.anchor.log_offset + store.position.length) return Store.cutShort();
    store.file.write(start, buffer.items) catch |err| {
        space.shorten(store, size) catch {};
        return err;
    };
    store.anchor = try replaceAnchor(store, anchor);
    store.position = position;
    markSynced(store, position);
    adoptAnchor(store, position.length, position.length);
}

/// Writes zeros ahead of the log, so that a commit's sync has no space to allocate.
noinline fn makeRoom(store: *Store, used: u64, needed: u64, sync_follows: bool) Error!void {
    const control = store.control();
    const start = store.anchor.log_offset;
    store.image.is_short_of_space = true;
    var room = @max(control.log_room, used);
    if ((try store.file.status()).size < start + room) return Store.cutShort();
    const wanted = format.wholePages(@max(needed, room + std.math.clamp(room, store.limits.log_room, 1 << 20)));
    while (room < wanted) {
        const size = @min(wanted - room, piece_size);
        store.file.write(start + room, zeros[0..size]) catch |err| {
            // A partial write is enough if it covers what is needed, so that the last of a disk's space can be used.
            room = @min(room + size, (try store.file.status()).size -| start);
            if (room < needed or err != error.DiskFull) return err;
            break;
        };
        room += size;
    }
    if (space.keepSpare(store, start + room)) store.image.is_short_of_space = false else |_| {}
    if (sync_follows) try sync(store);
    control.log_room = room;
}

/// Syncs the whole file.
pub fn sync(store: *Store) Error!void {
    const suspect = store.control().suspect.swap(1, .seq_cst);
    errdefer store.control().failed_session = store.session;
    try store.file.sync();
    store.control().suspect.store(suspect, .seq_cst);
}

/// Copies a part of the file that is on disk.
pub fn copy(store: *Store, from: u64, to: u64, length: u64) Error!void {
    const piece = try os.allocator.alloc(u8, piece_size);
    defer os.allocator.free(piece);
    var done: u64 = 0;
    while (done < length) : (done += piece_size) {
        const part = piece[0..@min(piece_size, length - done)];
        if (try store.file.read(from + done, part) != part.len) return Store.cutShort();
        try store.file.write(to + done, part);
    }
}

/// Writes the log again from where it was last synced up to `position`, because the kernel marks pages clean even when
/// it has failed to write them. It may have dropped them since, so the records must form a chain that ends at
/// `position`. This overwrites the store's buffer.
pub noinline fn rewrite(store: *Store, position: Store.Position) Error!void {
    if (os.isPlanted(.failed_sync_trusted)) return;
    const start = store.anchor.log_offset;
    var offset = store.control().synced_length;
    if (offset >= position.length) return;
    if (os.isPlanted(.dropped_pages_trusted)) return copy(store, start + offset, start + offset, position.length - offset);
    if ((try store.file.status()).size < start + position.length) return Store.cutShort();
    var checked: std.ArrayList(u8) = .empty;
    defer checked.deinit(os.allocator);
    var reader: Reader = .init(store);
    var checksum: ?u32 = null;
    while (offset < position.length) {
        const found = try reader.at(offset) orelse return error.Lost;
        if (found.header.previous != checksum orelse found.header.previous) return error.Lost;
        checksum = @truncate(found.header.checksum);
        try checked.appendSlice(os.allocator, std.mem.asBytes(&found.header));
        try checked.appendSlice(os.allocator, found.body);
        offset += found.header.length;
        if (checked.items.len < piece_size and offset < position.length) continue;
        try store.file.write(start + offset - checked.items.len, checked.items);
        checked.clearRetainingCapacity();
    }
    if (offset != position.length or checksum != position.checksum) return error.Lost;
}

/// Puts the log on disk up to `position`.
pub fn flush(store: *Store, position: Store.Position) Error!void {
    const control = store.control();
    if (control.synced_length >= position.length) return;
    const start = store.anchor.log_offset + control.synced_length;
    const length = position.length - control.synced_length;
    if (control.suspect.swap(1, .seq_cst) != 0 or store.joined_late) try rewrite(store, position);
    errdefer control.failed_session = store.session;
    try store.file.syncRange(&store.shared, start, length);
    markSynced(store, position);
}

pub inline fn markSynced(store: *Store, position: Store.Position) void {
    const control = store.control();
    store.joined_late = false;
    control.synced_length = position.length;
    control.synced_sequence = position.sequence;
    control.suspect.store(0, .seq_cst);
}

/// Zeroes the header of the record after the store's position, if there is one.
pub fn erase(store: *Store) void {
    const control = store.control();
    // The erased record may count as synced, because a prepared one is synced before it is known to be committed.
    control.synced_length = @min(control.synced_length, store.position.length);
    control.synced_sequence = @min(control.synced_sequence, store.position.sequence);
    if (os.isPlanted(.failed_record_kept)) return;
    const offset = store.anchor.log_offset + store.position.length;
    if ((store.file.status() catch return).size < offset + header_size) return;
    store.file.write(offset, zeros[0..header_size]) catch {
        if (offset + header_size <= store.shared.length) store.file.writeMapped(&store.shared, offset, zeros[0..header_size]);
    };
}

/// Erases a record that may have reached the disk. Returns false if it may still be there.
pub fn retract(store: *Store) bool {
    erase(store);
    sync(store) catch {
        // Make the page dirty again, for whoever syncs next.
        erase(store);
        return false;
    };
    return true;
}

fn writeAnchor(store: *Store, index: usize, anchor: *const format.Anchor) Error!void {
    try store.file.write(format.anchor_offsets[index], std.mem.asBytes(anchor));
}

/// Syncs all that has been written, and then makes `wanted` the anchor. The caller must follow with `adoptAnchor`.
pub fn replaceAnchor(store: *Store, wanted: format.Anchor) Error!format.Anchor {
    var anchor = wanted;
    anchor.checksum = format.checksumOf(&anchor);
    // The second copy must be on disk before the first can be torn.
    try writeAnchor(store, 1, &store.anchor);
    if (!os.isPlanted(.image_not_synced)) try sync(store);
    try writeAnchors(store, &anchor);
    return anchor;
}

fn writeAnchors(store: *Store, anchor: *const format.Anchor) Error!void {
    try writeAnchor(store, 0, anchor);
    if (!os.isPlanted(.anchor_not_synced)) try sync(store);
    try writeAnchor(store, 1, anchor);
}

/// Makes the control page describe the log of the store's anchor.
pub fn adoptAnchor(store: *Store, room: u64, synced_length: u64) void {
    const control = store.control();
    control.log_room = room;
    control.synced_length = synced_length;
    control.retry_length = 0;
    @atomicStore(u64, &control.anchor, store.anchor.checksum, .seq_cst);
}

/// Finishes a change of anchor that failed or whose author died. Call it before writing to the log.
pub inline fn settle(store: *Store) Error!void {
    if (store.control().anchor != store.anchor.checksum) try settleSlowly(store);
}

noinline fn settleSlowly(store: *Store) Error!void {
    // Equal copies prove that the first has been synced. Both are compared with this handle's anchor, because the
    // kernel may have gone back to the old one by now.
    const equal = std.meta.eql(store.anchorCopy(0).*, store.anchor) and std.meta.eql(store.anchorCopy(1).*, store.anchor);
    if (!equal and !os.isPlanted(.anchor_not_settled)) try writeAnchors(store, &store.anchor);
    store.control().synced_sequence = store.anchor.sequence;
    store.control().suspect.store(@intFromBool(store.position.length != 0), .seq_cst);
    adoptAnchor(store, 0, 0);
}
