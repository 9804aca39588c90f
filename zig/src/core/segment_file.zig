//! Creates, opens and removes a segment's file.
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
const segment_path = @import("segment_path.zig");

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

/// What an attempt to open a file found out. It is filled in on failure too, for the error message.
pub const Findings = struct { identity: header.Identity, status: os.Status };

pub const Opened = struct { file: os.File, created: bool };

/// Returns the file with this attachment's presence lock on it, and fills in its path.
pub fn open(name: []const u8, path: *os.Path, options: Options, findings: *Findings) Error!Opened {
    while (true) {
        path.* = try segment_path.of(name);
        const opened = try openAt(name, path, options, findings) orelse continue;
        errdefer opened.file.close();
        if (!try segment_path.hasMoved(name, path)) return opened;
        try backOut(opened, name, path, findings.identity.keep != 0);
        opened.file.close();
    }
}

/// Departs from a file that its name was found not to lead to. One with `keep` is removed only by its maker, and only if
/// the name still leads elsewhere: once it has led here, others may have stored things in it.
pub fn backOut(opened: Opened, name: []const u8, path: *const os.Path, keep: bool) Error!void {
    depart(opened.file, path, keep);
    if (!keep or !opened.created or !try opened.file.tryLock(presence_byte, .exclusive)) return;
    defer opened.file.unlock(presence_byte);
    if (try segment_path.hasMoved(name, path)) _ = try segment_path.remove(opened.file, path);
}

/// Returns null if a peer has made or removed a file meanwhile.
fn openAt(name: []const u8, path: *const os.Path, options: Options, findings: *Findings) Error!?Opened {
    if (options.size == 0 or options.size > geometry.segment_size_max) return error.BadArgument;
    const file = os.File.open(path, .read_write) catch |err| {
        if (err != error.NotFound or options.create == .never) return err;
        const claim = try segment_path.Claim.take(name, path) orelse return null;
        defer claim.release();
        return .{ .file = try create(name, path, options, findings) orelse return null, .created = true };
    };
    errdefer file.close();
    const was_replaced = segment_path.holdsOtherSpelling(file, name) and (try segment_path.hasMoved(name, path) or !file.hasName(path));
    if (!was_replaced and try join(file, name, path, options, findings)) return .{ .file = file, .created = false };
    file.close();
    return null;
}

/// Takes the presence lock. Returns false if the file has been removed, by its last attachment, because of `reset`,
/// or because it is of an earlier boot.
fn join(file: os.File, name: []const u8, path: *const os.Path, options: Options, findings: *Findings) Error!bool {
    findings.status = try file.status();
    const owner = findings.status.owner;
    const trusted = owner == 0 or owner == os.userId() or switch (options.trust) {
        .nobody => false,
        .user => |user| user == owner,
        .anybody => true,
    };
    if (!trusted) return error.ForeignOwner;
    if (!findings.status.regular) return error.Corrupt;
    if (options.reset) try inspectNamed(file, name, findings);
    const reset = if ((options.reset and findings.identity.keep == 0) or isOfEarlierBoot(file)) path else null;
    // Refuse without taking the lock, which would keep a last attachment that is leaving from removing the file.
    if (options.create == .always) return if (reset != null and try removeIfAlone(file, path)) false else error.AlreadyExists;
    if (!try bePresent(file, reset)) return false;
    try inspectNamed(file, name, findings);
    return true;
}

/// A reboot ends every segment, because its pages reach a disk in any order and its deadlines count from the boot. Most
/// files on a disk have the boot in their names, but not those of a disk that is mounted at /dev/shm, where the first
/// release must find them.
fn isOfEarlierBoot(file: os.File) bool {
    if (!@hasDecl(os.File, "boot")) return false;
    const boot = file.boot();
    if (boot == 0) return false;
    var found: Findings = undefined;
    inspect(file, &found) catch return false;
    return found.identity.boot != 0 and found.identity.boot != boot;
}

/// As `inspect`. Where paths ignore case, it also refuses a segment of another name.
pub fn inspectNamed(file: os.File, name: []const u8, findings: *Findings) Error!void {
    try inspect(file, findings);
    if (segment_path.ignores_case and !std.mem.eql(u8, findings.identity.name[0..findings.identity.name_length], name)) return error.Corrupt;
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
    if (@hasDecl(os.File, "boot")) identity.boot = file.boot();
    if (@hasDecl(os.File, "isTallied") and file.isTallied()) identity.version = header.format_version_tallied;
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
    _ = try segment_path.remove(file, path);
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
    return unlinkAt(name, &try segment_path.of(name));
}

pub fn unlinkAt(name: []const u8, path: *const os.Path) Error!bool {
    const file = os.File.open(path, .read_only) catch return os.unlink(path);
    defer file.close();
    if (segment_path.holdsOtherSpelling(file, name)) return false;
    // A last attachment may have just checked the name. The lock keeps it from then removing a new segment of that
    // name.
    return (bePresent(file, null) catch true) and try segment_path.remove(file, path);
}

/// Removes a name unless someone has the segment open. With `spare_kept`, it leaves one that has `keep` and returns
/// false.
pub fn unlinkUnused(name: []const u8, spare_kept: bool) Error!bool {
    const path = try segment_path.of(name);
    const file = try os.File.open(&path, .read_write);
    defer file.close();
    if (segment_path.holdsOtherSpelling(file, name)) return error.NotFound;
    var findings: Findings = undefined;
    if (spare_kept) try inspect(file, &findings);
    if (spare_kept and findings.identity.keep != 0) return false;
    if (!try file.tryLock(presence_byte, .exclusive)) return error.Borrowed;
    return if (try segment_path.remove(file, &path)) true else error.NotFound;
}

/// How many attachments are alive, going by their locks.
pub fn countAttachments(file: os.File) u32 {
    var last: u32 = 0;
    _ = file.read(@offsetOf(header.Header, "attachment_last"), std.mem.asBytes(&last)) catch return 0;
    var count: u32 = 0;
    for (1..@as(usize, @min(last, header.attachment_count_max)) + 1) |number| count += @intFromBool(file.isLocked(number));
    return count;
}
