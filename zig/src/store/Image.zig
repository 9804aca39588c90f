//! One handle's private image of the heap: the file as of the last checkpoint, with the log and the open transaction
//! written over it. Nothing that is written here reaches the file by itself.

const std = @import("std");
const os = @import("../os/os.zig");
const errors = @import("errors.zig");
const format = @import("format.zig");

const Image = @This();
const Error = errors.Error;
const line_size = format.line_size;
const page_size = format.page_size;

/// The size of the image's address range. Any 32-bit offset, and the checksum of any page, is within it.
pub const span = (4 << 30) + (8 << 20);
const page_count = span / page_size;
/// Buffers that one large transaction has stretched beyond this are given back.
const buffer_kept = 1 << 20;

/// The state of each line and page. The host reads `saved` and `checked` itself, so it calls in only for the first use
/// of a line or page.
pub const Tables = extern struct {
    /// A bit for each line whose old contents the open transaction has saved.
    saved: [span / line_size / 32]u32,
    /// 1 for each page whose checksum has been found right.
    checked: [page_count]u8,
    /// The bits `changed` and `copied` for each page.
    flags: [page_count]u8,
};
/// The page differs from the file's.
const changed = 1;
/// The page takes private memory.
const copied = 2;

const Saved = struct { bytes: [line_size]u8 align(8), line: u32 };
pub const Buffer = std.array_list.Aligned(u8, .@"8");

base: [*]align(page_size) u8,
tables: *Tables,
undo: std.ArrayList(Saved) = .empty,
changed_pages: std.ArrayList(u32) = .empty,
copied_pages: std.ArrayList(u32) = .empty,
/// Copies of the head's fields. No loop may rely on the head itself, because a failing file or a wrong pointer can
/// change it at any moment.
extent: u32 = 0,
capacity: u32 = 0,
/// The values when the transaction began. What lies beyond that extent needs no saving.
extent_before: u32 = 0,
capacity_before: u32 = 0,
/// The blocks do not grow beyond this, even if the capacity is larger. It is a whole number of pages.
capacity_limit: u32 = format.capacity_max,
/// Whether the disk was full when the log last needed room.
is_short_of_space: bool = false,
/// How far the image is known to have memory, where `os.commits_private_memory`.
committed: u64 = 0,

pub fn deinit(self: *Image) void {
    self.undo.deinit(os.allocator);
    self.changed_pages.deinit(os.allocator);
    self.copied_pages.deinit(os.allocator);
    os.destroy(self.tables);
}

pub inline fn head(self: *const Image) *format.Head {
    return @ptrCast(self.base);
}

pub inline fn length(self: *const Image) u64 {
    return format.imageLength(self.capacity);
}

pub inline fn checksums(self: *const Image) [*]align(1) u32 {
    return @ptrCast(self.base + self.capacity);
}

inline fn pageBytes(self: *const Image, page: usize) *[page_size]u8 {
    return self.base[page * page_size ..][0..page_size];
}

/// Takes the sizes from the head, after records have been applied.
pub fn adoptHead(self: *Image) Error!void {
    const found: *const volatile format.Head = self.head();
    const capacity = found.capacity;
    const extent = found.extent;
    const top = found.top;
    const sound = capacity <= format.capacity_max and extent <= capacity and top <= extent and top >= page_size and
        (capacity | extent) % page_size == 0 and top % 8 == 0;
    if (!sound) return badSizes();
    if (extent < self.extent) @memset(self.tables.checked[extent / page_size .. self.extent / page_size], 0);
    self.capacity = capacity;
    self.extent = extent;
    try self.check(0, page_size);
}

pub inline fn checkHead(self: *const Image) Error!void {
    if (self.head().capacity != self.capacity or self.head().extent != self.extent) return badSizes();
}

fn badSizes() Error {
    return errors.corrupt("the sizes of its heap make no sense", .{});
}

pub fn checkPage(self: *Image, page: usize) Error!void {
    if (format.pageChecksum(@intCast(page), self.pageBytes(page)) != self.checksums()[page]) {
        return errors.corrupt("the page at byte {d} does not match its checksum", .{format.heap_offset + page * page_size});
    }
    self.tables.checked[page] = 1;
}

/// Checks that a range is within the heap and undamaged. Call it before reading.
pub inline fn check(self: *Image, offset: u64, size: u64) Error!void {
    if (offset + size > self.extent) return errors.corrupt("an offset points beyond its heap", .{});
    var page = offset / page_size;
    while (page * page_size < offset + size) : (page += 1) {
        if (self.tables.checked[page] == 0) try self.checkPage(page);
    }
}

/// Checks a range and saves its old contents for a rollback. Call it before writing.
pub fn touch(self: *Image, offset: u64, size: u64) Error!void {
    try self.check(offset, size);
    const end = @min(offset + size, self.extent_before);
    var line = offset / line_size;
    while (line * line_size < end) : (line += 1) try self.save(@intCast(line));
}

inline fn save(self: *Image, line: u32) Error!void {
    const bit = @as(u32, 1) << @truncate(line);
    if (self.tables.saved[line / 32] & bit != 0) return;
    const page = line / (page_size / line_size);
    // Saving the line would first fault to read the page, and the write would then fault again to copy it. This makes
    // the one fault that does both. It is a CAS because the compiler would turn an atomic addition of zero into a load.
    if (self.tables.flags[page] & copied == 0) _ = @cmpxchgStrong(u8, &self.lineBytes(line)[0], 0, 0, .monotonic, .monotonic);
    try self.note(page, copied);
    (try self.undo.addOne(os.allocator)).* = .{ .line = line, .bytes = self.lineBytes(line).* };
    self.tables.saved[line / 32] |= bit;
}

pub inline fn lineBytes(self: *const Image, line: u64) *align(8) [line_size]u8 {
    return @alignCast(self.base[line * line_size ..][0..line_size]);
}

pub inline fn get(self: *Image, comptime T: type, offset: u64) Error!*align(1) const T {
    try self.check(offset, @sizeOf(T));
    return @ptrCast(self.base + offset);
}

pub inline fn edit(self: *Image, comptime T: type, offset: u64) Error!*align(1) T {
    try self.touch(offset, @sizeOf(T));
    return @ptrCast(self.base + offset);
}

/// Prepares the head for writing, but only the fields up to `filled`, which share its first line.
pub inline fn editHead(self: *Image) Error!*format.Head {
    try self.save(0);
    return self.head();
}

inline fn note(self: *Image, page: u64, comptime wanted: u8) Error!void {
    const flags = &self.tables.flags[page];
    const missing = wanted & ~flags.*;
    if (missing == 0) return;
    if (missing & copied != 0) try self.copied_pages.append(os.allocator, @intCast(page));
    if (missing & changed != 0) try self.changed_pages.append(os.allocator, @intCast(page));
    flags.* |= wanted;
}

inline fn noteRange(self: *Image, offset: u64, size: u64, comptime wanted: u8) Error!void {
    if (os.commits_private_memory and offset + size > self.committed) try self.commitUpTo(offset + size);
    var page = offset / page_size;
    while (page * page_size < offset + size) : (page += 1) try self.note(page, wanted);
}

/// Makes a lack of memory an error here, and not a crash at the write.
noinline fn commitUpTo(self: *Image, wanted: u64) Error!void {
    const end = std.mem.alignForward(u64, wanted, 256 << 10);
    if (!os.disk.commitPrivate(self.base[self.committed..end])) return error.OutOfMemory;
    self.committed = end;
}

/// Makes the heap reach `end`, with pages of zeros.
pub fn extend(self: *Image, end: u64) Error!void {
    if (end > self.capacity_limit) return error.Full;
    if (end <= self.extent) return;
    const extent = format.wholePages(end);
    const found = try self.editHead();
    if (extent > self.capacity) {
        const old: u64 = self.capacity;
        const stepped = if (old < 16 << 20) old * 4 else format.wholePages(old + old / 2);
        const capacity = @min(@max(stepped, format.wholePages(extent + extent / 8)), self.capacity_limit);
        const size = self.extent_before / page_size * 4;
        try self.noteRange(capacity, size, copied);
        @memmove(self.base[capacity..][0..size], self.base[old..][0..size]);
        self.capacity = @intCast(capacity);
        found.capacity = self.capacity;
    }
    try self.noteRange(self.extent, extent - self.extent, copied);
    @memset(self.base[self.extent..extent], 0);
    @memset(self.tables.checked[self.extent / page_size .. extent / page_size], 1);
    self.extent = @intCast(extent);
    found.extent = self.extent;
}

/// Completes an image that was built from zeros, by giving it the smallest capacity and its checksums.
pub fn seal(self: *Image) void {
    self.capacity = @max(format.capacity_min, self.extent);
    self.head().capacity = self.capacity;
    for (0..self.extent / page_size) |page| self.checksums()[page] = format.pageChecksum(@intCast(page), self.pageBytes(page));
}

pub inline fn isSaved(self: *const Image, offset: u32) bool {
    return self.tables.saved[offset / line_size / 32] >> @truncate(offset / line_size) & 1 != 0;
}

pub inline fn begin(self: *Image) void {
    self.extent_before = self.extent;
    self.capacity_before = self.capacity;
}

pub inline fn hasGrown(self: *const Image) bool {
    return self.capacity != self.capacity_before;
}

/// Ends the transaction, and leaves its writes where they are.
pub fn finish(self: *Image) void {
    for (self.undo.items) |*saved| self.tables.saved[saved.line / 32] = 0;
    if (self.undo.capacity > buffer_kept / line_size) self.undo.clearAndFree(os.allocator) else self.undo.clearRetainingCapacity();
}

/// Undoes the transaction's writes. Returns false if that is not enough, and the image has to be built again.
pub fn revert(self: *Image) bool {
    defer self.finish();
    const grown = self.hasGrown();
    @memset(self.tables.checked[self.extent_before / page_size .. self.extent / page_size], 0);
    self.extent = self.extent_before;
    self.capacity = self.capacity_before;
    for (self.undo.items) |*saved| self.lineBytes(saved.line).* = saved.bytes;
    return !grown;
}

/// Call this once the file holds the changed pages from the index `first` on, as far as they lie before `end`.
pub fn forgetChanges(self: *Image, first: usize, end: u64) void {
    const pages = self.changed_pages.items[first..];
    self.changed_pages.items.len = first;
    for (pages) |page| {
        if (@as(u64, page) * page_size < end) self.tables.flags[page] &= copied else self.changed_pages.appendAssumeCapacity(page);
    }
}

/// Call this once the image has been mapped afresh.
pub fn forgetCopies(self: *Image) void {
    for (self.copied_pages.items) |page| self.tables.flags[page] = 0;
    self.copied_pages.clearAndFree(os.allocator);
    self.changed_pages.clearAndFree(os.allocator);
    self.committed = 0;
}

pub fn recycle(buffer: *Buffer) void {
    if (buffer.capacity > buffer_kept) buffer.clearAndFree(os.allocator) else buffer.clearRetainingCapacity();
}

/// Appends `Change`s to a buffer, and joins those that are adjacent.
const Encoder = struct {
    image: *Image,
    out: *Buffer,
    last: usize = 0,
    /// Where the last change ends, plus its `zeros` bit.
    joint: u64 = std.math.maxInt(u64),

    inline fn add(self: *Encoder, offset: u64, size: u64, comptime zeros: u1) Error!void {
        try self.image.noteRange(offset, size, changed | copied);
        try self.out.ensureUnusedCapacity(os.allocator, 8 + if (zeros == 0) size else 0);
        if (self.joint != offset + zeros) {
            self.last = self.out.items.len;
            self.out.appendSliceAssumeCapacity(std.mem.asBytes(&format.Change{ .offset = @intCast(offset), .length = zeros }));
        }
        std.mem.bytesAsValue(format.Change, self.out.items[self.last..][0..8]).length += @intCast(size);
        if (zeros == 0) self.out.appendSliceAssumeCapacity(self.image.base[offset..][0..size]);
        self.joint = offset + size + zeros;
    }
};

/// Whether the transaction has left anything different.
pub fn isChanged(self: *const Image) bool {
    for (self.undo.items) |*saved| {
        if (!std.mem.eql(u8, &saved.bytes, self.lineBytes(saved.line))) return true;
    }
    return false;
}

/// Brings the checksums up to date and appends what the transaction changed. Only `finish` or `revert` may follow.
pub fn encode(self: *Image, out: *Buffer) Error!void {
    try self.checkHead();
    const sums = self.checksums();
    const grown = self.hasGrown();
    for (0..self.undo.items.len) |index| {
        const saved = &self.undo.items[index];
        const difference = format.lineChecksum(saved.line, self.lineBytes(saved.line)) -% format.lineChecksum(saved.line, &saved.bytes);
        const page = saved.line / (page_size / line_size);
        if (!grown) try self.save((self.capacity + page * 4) / line_size);
        sums[page] +%= difference;
    }
    var encoder: Encoder = .{ .image = self, .out = out };
    for (self.undo.items) |*saved| {
        const before: @Vector(8, u64) = @bitCast(saved.bytes);
        const differing: u8 = @bitCast(before != @as(@Vector(8, u64), @bitCast(self.lineBytes(saved.line).*)));
        if (differing == 0) continue;
        const first: u64 = @ctz(differing);
        try encoder.add(@as(u64, saved.line) * line_size + first * 8, (8 - first - @clz(differing)) * 8, 0);
    }
    if (self.extent == self.extent_before) return;
    for (self.extent_before / page_size..self.extent / page_size) |page| {
        const bytes = self.pageBytes(page);
        sums[page] = format.pageChecksum(@intCast(page), bytes);
        try if (isBlank(bytes)) encoder.add(page * page_size, page_size, 1) else encoder.add(page * page_size, page_size, 0);
    }
    const start = if (grown) 0 else std.mem.alignBackward(u64, self.extent_before / page_size * 4, 8);
    try encoder.add(self.capacity + start, std.mem.alignForward(u64, self.extent / page_size * 4, 8) - start, 0);
}

/// Appends every page that differs from the file's. No transaction may be open.
pub fn encodeChangedPages(self: *Image, out: *Buffer) Error!void {
    var encoder: Encoder = .{ .image = self, .out = out };
    for (self.changed_pages.items) |page| {
        const offset = @as(u64, page) * page_size;
        if (offset < self.length()) try encoder.add(offset, page_size, 0);
    }
}

/// Appends changes that turn any image into this one.
pub fn encodeWhole(bytes: []const u8, out: *Buffer) Error!void {
    try out.ensureTotalCapacityPrecise(os.allocator, out.items.len + bytes.len + bytes.len / page_size * @sizeOf(format.Change));
    var offset: u32 = 0;
    while (offset < bytes.len) : (offset += page_size) {
        const page = bytes[offset..][0..page_size];
        const zeros = @intFromBool(isBlank(page));
        out.appendSliceAssumeCapacity(std.mem.asBytes(&format.Change{ .offset = offset, .length = @as(u32, page_size) + zeros }));
        if (zeros == 0) out.appendSliceAssumeCapacity(page);
    }
}

fn isBlank(page: *const [page_size]u8) bool {
    return std.mem.eql(u8, page, &@as([page_size]u8, @splat(0)));
}

/// Writes a record's changes over the image.
pub fn apply(self: *Image, changes: []const u8) Error!void {
    var rest = changes;
    while (rest.len >= 8) {
        const change = std.mem.bytesToValue(format.Change, rest[0..8]);
        const size = change.length & ~@as(u32, format.Change.zeros);
        const stored: usize = if (size == change.length) size else 0;
        if (stored > rest.len - 8 or @as(u64, change.offset) + size > span) return errors.corrupt("a record of its log is malformed", .{});
        try self.noteRange(change.offset, size, changed | copied);
        const target = self.base[change.offset..][0..size];
        if (stored == 0) @memset(target, 0) else @memcpy(target, rest[8..][0..size]);
        rest = rest[8 + stored ..];
    }
}
