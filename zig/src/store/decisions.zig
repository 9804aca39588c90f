//! How a store with a prepared record learns whether that transaction was committed. One store of the transaction, the
//! decider, commits a note of it along with its own changes. The others, the askers, look for that note.

const std = @import("std");
const os = @import("../os/os.zig");
const errors = @import("errors.zig");
const format = @import("format.zig");
const heap = @import("heap.zig");
const Image = @import("Image.zig");
const snapshot = @import("snapshot.zig");
const Store = @import("Store.zig");

const Error = errors.Error;
const Decision = format.Decision;

/// The list of decisions may take this much even in a store that is at its limit.
const allowance = 16 * format.page_size;

/// How often to read an answer again. It changes only if the disk fails again.
const look_count_max = 4;

/// The body of a prepared record.
pub const Question = struct {
    partner: format.Partner,
    path: []const u8,
    own_path: []const u8,
    changes: []const u8,

    pub fn parse(body: []const u8) Error!Question {
        const size = @sizeOf(format.Partner);
        if (body.len >= size) {
            const partner = std.mem.bytesToValue(format.Partner, body[0..size]);
            const paths = body[size..];
            const end = std.mem.alignForward(u64, @as(u64, partner.path_length) + partner.own_path_length, 8);
            if (end <= paths.len) return .{
                .partner = partner,
                .path = paths[0..partner.path_length],
                .own_path = paths[partner.path_length..][0..partner.own_path_length],
                .changes = paths[end..],
            };
        }
        return errors.corrupt("a record of its log is malformed", .{});
    }

    /// Appends all of the record's body except the changes to the asker's buffer.
    pub fn write(asker: *Store, decider: *const Store, transaction: u64) Error!void {
        const partner: format.Partner = .{
            .id = decider.id,
            .transaction = transaction,
            .path_length = @intCast(decider.path_length),
            .own_path_length = @intCast(asker.path_length),
        };
        for ([_][]const u8{ std.mem.asBytes(&partner), decider.path(), asker.path() }) |part| try asker.buffer.appendSlice(os.allocator, part);
        try asker.buffer.appendNTimes(os.allocator, 0, (0 -% asker.buffer.items.len) % 8);
    }
};

/// The store's decisions. They are in a block, after a count and four spare bytes.
fn list(image: *Image) Error![]align(1) Decision {
    const block = image.head().decisions;
    if (block == 0) return &.{};
    const count: u64 = (try image.get(u32, block)).*;
    try image.check(block, 8 + count * @sizeOf(Decision));
    return @as([*]align(1) Decision, @ptrCast(image.base + block + 8))[0..count];
}

/// Drops the decisions for the same asker, and then either adds `decision`, if `keep` is set, or also drops those for
/// its transaction.
fn rewrite(image: *Image, decision: Decision, keep: bool) Error!void {
    const old = try list(image);
    const limit = image.capacity_limit;
    image.capacity_limit = @min(format.capacity_max, @max(limit, image.extent) + allowance);
    defer image.capacity_limit = limit;
    var block: u32 = 0;
    var count: u32 = 0;
    for (0..old.len + @intFromBool(keep)) |index| {
        const entry = if (index < old.len) old[index] else decision;
        if (index < old.len and (entry.asker == decision.asker or (!keep and entry.transaction == decision.transaction))) continue;
        if (block == 0) block = try heap.allocateZeroed(image, 8 + (old.len + 1) * @sizeOf(Decision), .typed);
        (try image.edit(Decision, block + 8 + @as(u64, count) * @sizeOf(Decision))).* = entry;
        count += 1;
        (try image.edit(u32, block)).* = count;
    }
    if (image.head().decisions != 0) try heap.free(image, image.head().decisions, .typed);
    (try image.editHead()).decisions = block;
}

/// Records a decision. It replaces any earlier one for this asker, whose new record will confirm the old one.
pub fn note(decider: *Store, asker: *const Store, transaction: u64) Error!void {
    try rewrite(&decider.image, .{ .asker = format.hash(asker.id[0], asker.path()) | 1, .transaction = transaction }, true);
}

/// Drops a transaction's decisions, once no store can ask about it any more.
pub fn forget(decider: *Store, transaction: u64) Error!void {
    try rewrite(&decider.image, .{ .asker = 0, .transaction = transaction }, false);
}

/// Whether the transaction was committed. The process that was committing it must be gone.
pub fn ask(asker: *const Store, question: Question) Error!bool {
    if (os.isPlanted(.decision_not_asked)) return false;
    var buffer: os.disk.PathBuffer = undefined;
    // Look beside the asker first, so that stores which were moved or copied together are found.
    const nearby = relocated(&buffer, question, asker.path()) orelse question.path;
    for ([_][]const u8{ nearby, question.path }) |path| {
        return askAt(path, question.partner, asker.mode) catch |err| switch (err) {
            error.NotFound, error.NotAFile, error.PathTooLong => continue,
            error.PermissionDenied, error.Corrupt, error.OtherVersion, error.Busy => return errors.explained(error.PartnerMissing, "{s}", .{path}),
            else => return err,
        };
    }
    return errors.explained(error.PartnerMissing, "{s}", .{nearby});
}

/// Where the decider would be if it had moved together with the asker, which is now at `now`.
fn relocated(buffer: *os.disk.PathBuffer, question: Question, now: []const u8) ?[]const u8 {
    const differs = std.mem.indexOfDiff(u8, question.path, question.own_path) orelse return null;
    // The record may come from another system. Its paths are absolute, so only those of Windows start without a slash.
    const separator: u8 = if (std.mem.startsWith(u8, question.path, "/")) '/' else '\\';
    const common = std.mem.lastIndexOfScalar(u8, question.path[0..differs], separator) orelse return null;
    var folder = now;
    for (0..std.mem.count(u8, question.own_path[common..], &.{separator})) |_| folder = folder[0 .. std.mem.lastIndexOfScalar(u8, folder, std.fs.path.sep) orelse return null];
    const path = std.fmt.bufPrint(buffer, "{s}{s}", .{ folder, question.path[common..] }) catch return null;
    std.mem.replaceScalar(u8, path[folder.len..], separator, std.fs.path.sep);
    return path;
}

fn askAt(path: []const u8, partner: format.Partner, mode: os.OpenMode) Error!bool {
    var buffer: os.disk.PathBuffer = undefined;
    const decider = try os.allocator.create(Store);
    defer os.allocator.destroy(decider);
    const resolved = try os.disk.resolve(&buffer, path);
    decider.init(resolved, mode) catch try decider.init(resolved, .read_only);
    defer decider.deinit();
    if (!std.meta.eql(decider.id, partner.id)) return error.NotFound;
    try snapshot.pin(decider, 0);
    // The answer must not be one that a power cut could still change, even if the author saw a sync fail. Until the log
    // has been written again the kernel may go back to what the disk has, so the answer is read before and after the
    // sync.
    var before = try lookUp(decider, partner.transaction);
    for (0..look_count_max) |_| {
        if (decider.mode == .read_write and !os.isPlanted(.decision_not_rewritten)) {
            const start = decider.anchor.log_offset;
            const end = @min(start + decider.position.length + @sizeOf(format.Record), (try decider.file.status()).size);
            decider.file.markDirty(&decider.shared, start, end -| start);
        }
        if (!os.isPlanted(.decision_not_synced)) try decider.file.sync();
        const after = try lookUp(decider, partner.transaction);
        if (after == before) return after;
        before = after;
    }
    return error.Busy;
}

fn lookUp(decider: *Store, transaction: u64) Error!bool {
    decider.stale = true;
    try snapshot.readWholeLog(decider);
    const found = for (try list(&decider.image)) |decision| {
        if (decision.transaction == transaction) break true;
    } else false;
    try decider.checkFile();
    return found;
}
