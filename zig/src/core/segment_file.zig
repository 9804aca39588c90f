//! Names, creates, opens and removes a segment's file.
//!
//! A file is formatted before it has a name, so nobody ever opens a half-made segment. Every attachment holds a shared
//! lock on byte 0, the presence lock. One that can get that lock exclusively is the last, and removes the name while it
//! holds it.

const std = @import("std");
const Error = @import("../base/errors.zig").Error;
const geometry = @import("../format/geometry.zig");
const header = @import("../format/header.zig");
const classes = @import("../heap/classes.zig");
const os = @import("../os/os.zig");

pub const prefix = "shmpool";
const presence_byte = 0;

/// How long to wait for a remover's lock. It holds that for two system calls, unless it is stopped between them.
const removal_wait_ns = 5 * std.time.ns_per_s;

pub const Options = struct {
    /// The size, `keep` and mode apply only if the segment is created.
    size: u64 = 1 << 30,
    keep: bool = false,
    mode: u32 = 0o600,
    create: enum { never, if_missing, always } = .if_missing,
    /// If the segment has no `keep` and nobody has it open, remove it instead of joining it.
    reset: bool = false,
    /// Whose file may be joined, besides this user's and root's.
    trust: union(enum) { nobody, user: u32, anybody } = .nobody,
};

/// The path of a segment's file. A plain name stays readable. Any other becomes its SHA-256, after a prefix that no
/// plain name gets. Where paths ignore case, a name with a capital is hashed too, unless the first release has made
/// its segment under the plain name.
pub fn pathOf(name: []const u8) Error!os.Path {
    if (name.len == 0 or name.len > header.name_length_max) return error.BadArgument;
    try os.Path.requireDirectory();
    var has_capital = false;
    for (name) |byte| {
        if (!std.ascii.isAlphanumeric(byte) and byte != '-' and byte != '_' and byte != '.') return hashedPathOf(name);
        has_capital = has_capital or std.ascii.isUpper(byte);
    }
    const plain: os.Path = .init(prefix ++ ".", name);
    if (!os.Path.ignores_case or !has_capital) return plain;
    const hashed = hashedPathOf(name);
    return if (holds(&plain, name) and !holds(&hashed, name)) plain else hashed;
}

fn hashedPathOf(name: []const u8) os.Path {
    var digest: [32]u8 = undefined;
    std.crypto.hash.sha2.Sha256.hash(name, &digest, .{});
    return .init(prefix ++ "+", &std.fmt.bytesToHex(digest, .lower));
}

/// Whether the file at a path is the segment of exactly this name.
fn holds(path: *const os.Path, name: []const u8) bool {
    const file = os.File.open(path, .read_only) catch return false;
    defer file.close();
    var found: Findings = undefined;
    inspect(file, &found) catch return false;
    return std.mem.eql(u8, found.identity.name[0..found.identity.name_length], name);
}

/// What an attempt to open a file found out. It is filled in on failure too, for the error message.
pub const Findings = struct { identity: header.Identity, status: os.Status };

pub const Opened = struct { file: os.File, created: bool };

/// Returns the file with this attachment's presence lock on it.
pub fn open(name: []const u8, path: *const os.Path, options: Options, findings: *Findings) Error!Opened {
    if (options.size == 0 or options.size > geometry.segment_size_max) return error.BadArgument;
    while (true) {
        if (os.File.open(path, .read_write)) |file| {
            errdefer file.close();
            if (try join(file, path, options, findings)) return .{ .file = file, .created = false };
            file.close();
        } else |err| {
            if (err != error.NotFound or options.create == .never) return err;
            if (try create(name, path, options, findings)) |file| return .{ .file = file, .created = true };
        }
    }
}

/// Takes the presence lock. Returns false if the file has been removed, by its last attachment or because of `reset`.
fn join(file: os.File, path: *const os.Path, options: Options, findings: *Findings) Error!bool {
    findings.status = try file.status();
    const owner = findings.status.owner;
    const trusted = owner == 0 or owner == os.userId() or switch (options.trust) {
        .nobody => false,
        .user => |user| user == owner,
        .anybody => true,
    };
    if (!trusted) return error.ForeignOwner;
    if (!findings.status.regular) return error.Corrupt;
    if (options.reset) try inspectAt(file, path, findings);
    const reset = if (options.reset and findings.identity.keep == 0) path else null;
    // Refuse without taking the lock, which would keep a last attachment that is leaving from removing the file.
    if (options.create == .always) return if (reset != null and try removeIfAlone(file, path)) false else error.AlreadyExists;
    if (!try bePresent(file, reset)) return false;
    try inspectAt(file, path, findings);
    return true;
}

/// As `inspect`, and refuses a segment of another name. The first release kept capitals in a file's name, so where paths
/// ignore case, the path of `jobs` can lead to its `Jobs`.
pub fn inspectAt(file: os.File, path: *const os.Path, findings: *Findings) Error!void {
    try inspect(file, findings);
    if (!os.Path.ignores_case) return;
    const expected = pathOf(findings.identity.name[0..findings.identity.name_length]) catch return error.Corrupt;
    if (!std.mem.eql(u8, &expected.bytes, &path.bytes)) return error.Corrupt;
}

/// Waits for the presence lock, and returns false if the file loses its name. With a path in `reset`, a file that
/// nobody has open is removed from there instead.
fn bePresent(file: os.File, reset: ?*const os.Path) Error!bool {
    const deadline = os.now() + removal_wait_ns;
    while (true) {
        // Try in every round, because a peer that was removing the file may have been killed.
        if (reset) |path| if (try removeIfAlone(file, path)) return false;
        // The lock that was in the way may have been a remover's, which is no sign that the segment is in use.
        const may_join = reset == null or file.isShared(presence_byte) or os.isPlanted(.remover_taken_for_user);
        if (may_join and try file.tryLock(presence_byte, .shared)) break;
        if (!(try file.status()).named) return false;
        if (os.now() > deadline) return error.RemovalStalled;
        os.pause(100_000);
    }
    return (try file.status()).named or os.isPlanted(.removal_not_rechecked);
}

/// Reads and checks a file's identity without mapping or changing it.
pub fn inspect(file: os.File, findings: *Findings) Error!void {
    findings.status = try file.status();
    if (!findings.status.regular or !try file.read(0, std.mem.asBytes(&findings.identity))) return error.Corrupt;
    try findings.identity.check();
    if (findings.status.size != geometry.Geometry.init(findings.identity.size).file_size) return error.Corrupt;
}

/// Makes a new segment. Returns null if a peer gave its own file the name first.
fn create(name: []const u8, path: *const os.Path, options: Options, findings: *Findings) Error!?os.File {
    var file = try os.File.createUnnamed(options.mode);
    errdefer file.close();
    const layout: geometry.Geometry = .init(options.size);
    try file.resize(layout.file_size);
    if (@hasDecl(os.File, "findBacking")) try file.findBacking();
    try file.commit(0, @sizeOf(header.Header));
    for ([_]geometry.HeapGeometry{ layout.data, layout.system }) |heap| {
        try file.commit(heap.summaries, @as(u64, classes.general_bin_count) * heap.summary_words * 8);
    }
    var identity: header.Identity = .{
        .keep = @intFromBool(options.keep),
        .name_length = @intCast(name.len),
        .size = options.size,
        .seed = os.random(),
        .name = @splat(0),
    };
    @memcpy(identity.name[0..name.len], name);
    identity.checksum = identity.digest();
    try file.write(0, std.mem.asBytes(&identity));
    findings.* = .{ .identity = identity, .status = try file.status() };
    if (!try file.tryLock(presence_byte, .shared)) return error.Io;
    if (try file.giveName(path)) return file;
    file.close();
    return null;
}

/// Gives up the presence lock, and removes the name if nobody else has one.
pub fn depart(file: os.File, path: *const os.Path, keep: bool) void {
    // Unlocking first ensures that of two attachments that leave together, one finds itself alone.
    file.unlock(presence_byte);
    if (!keep) _ = removeIfAlone(file, path) catch {};
}

/// Removes the name, or returns false if someone has the segment open. The caller must hold no presence lock.
fn removeIfAlone(file: os.File, path: *const os.Path) Error!bool {
    if (!try file.tryLock(presence_byte, .exclusive)) return false;
    defer file.unlock(presence_byte);
    if (file.hasName(path)) _ = try os.unlink(path);
    return true;
}

/// Removes a segment if it is this user's, has a name of this length and no `keep`, and nobody has it open.
pub fn removeIfAbandoned(name_length: u32, path: *const os.Path) void {
    const file = os.File.open(path, .read_write) catch return;
    defer file.close();
    var findings: Findings = undefined;
    inspect(file, &findings) catch return;
    if (findings.status.owner != os.userId() or findings.identity.name_length != name_length) return;
    if (findings.identity.keep == 0) _ = removeIfAlone(file, path) catch {};
}

/// Removes a name even while processes are attached, which keep the old segment. Returns false if there is none.
pub fn unlink(name: []const u8) Error!bool {
    return unlinkAt(&try pathOf(name));
}

pub fn unlinkAt(path: *const os.Path) Error!bool {
    const file = os.File.open(path, .read_only) catch return os.unlink(path);
    defer file.close();
    // A last attachment may have just checked the name. The lock keeps it from then removing a new segment of that
    // name.
    return (bePresent(file, null) catch true) and try os.unlink(path);
}

/// Removes a name unless someone has the segment open. With `spare_kept`, it leaves one that has `keep` and returns
/// false.
pub fn unlinkUnused(name: []const u8, spare_kept: bool) Error!bool {
    const path = try pathOf(name);
    const file = try os.File.open(&path, .read_write);
    defer file.close();
    var findings: Findings = undefined;
    if (spare_kept) try inspect(file, &findings);
    if (spare_kept and findings.identity.keep != 0) return false;
    if (!try file.tryLock(presence_byte, .exclusive)) return error.Borrowed;
    return if (file.hasName(&path) and try os.unlink(&path)) true else error.NotFound;
}

/// How many attachments are alive, going by their locks.
pub fn countAttachments(file: os.File) u32 {
    var last: u32 = 0;
    _ = file.read(@offsetOf(header.Header, "attachment_last"), std.mem.asBytes(&last)) catch return 0;
    var count: u32 = 0;
    for (1..@as(usize, @min(last, header.attachment_count_max)) + 1) |number| count += @intFromBool(file.isLocked(number));
    return count;
}
