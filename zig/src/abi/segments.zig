//! Exports for whole segments.

const std = @import("std");
const allocation = @import("../core/allocation.zig");
const Error = @import("../base/errors.zig").Error;
const header = @import("../format/header.zig");
const Heap = @import("../heap/Heap.zig");
const inspect = @import("../inspection/inspect.zig");
const lifecycle = @import("../core/lifecycle.zig");
const locks = @import("../locks/locks.zig");
const directory = @import("../names/directory.zig");
const objects = @import("../names/objects.zig");
const parking = @import("../names/parking.zig");
const os = @import("../os/os.zig");
const recovery = @import("../core/recovery.zig");
const reference = @import("../core/reference.zig");
const segment_file = @import("../core/segment_file.zig");
const segment_path = @import("../core/segment_path.zig");
const checker = @import("../inspection/verify.zig");
const convention = @import("convention.zig");
const Session = @import("Session.zig");

const copyText = convention.copyText;
const double = convention.double;
const integer = convention.integer;
const optional = convention.optional;

/// The address of the calling thread's reply.
pub fn reply() f64 {
    return double(@intFromPtr(&convention.reply));
}

pub fn cpu_count() f64 {
    return double(os.host.cpuCount());
}

/// Writes the name of this thread's latest system error, and returns its length.
pub fn system_error(text: [*]u8, capacity: u32) f64 {
    return copyText(text[0..capacity], os.host.lastErrorName());
}

/// Sets the directory in which this thread finds segments from now on. An empty path undoes that.
pub fn choose_directory(path: [*]const u8, path_length: u32) Error!void {
    try os.Path.chooseDirectory(path[0..path_length]);
}

/// Writes the directory in which this thread finds segments, and returns its length.
pub fn current_directory(text: [*]u8, capacity: u32) f64 {
    return copyText(text[0..capacity], os.Path.currentDirectory());
}

/// Sets `free` and `size` of the filesystem that segments live in; both 0 if it has no limit.
pub fn filesystem() void {
    const room = os.host.filesystemRoom(null) orelse os.host.Room{ .free = 0, .total = 0 };
    convention.reply.set(.{ .free = room.free, .size = room.total });
}

/// Opens a segment and returns the session's id. `create` is 0 for never, 1 for if missing and 2 for always. `size`,
/// `keep` and `mode` are negative if left out. `owner` is a user to trust, -1 for none or -2 for any. It sets `size`,
/// `keep`, `mode`, `owner` and `version` as found, even on failure. On success it also sets `created` and the `address`
/// of the data area.
pub fn open(name: [*]const u8, name_length: u32, create: u32, size: f64, keep: f64, mode: f64, owner: f64, reset: u32) Error!f64 {
    if (create > 2 or mode > 0o777 or owner > std.math.maxInt(u32)) return error.BadArgument;
    var options: segment_file.Options = .{ .create = @enumFromInt(create), .keep = keep > 0, .reset = reset != 0 };
    if (try optional(size)) |given| options.size = given;
    if (try optional(mode)) |given| options.mode = @intCast(given);
    options.trust = if (try optional(owner)) |user| .{ .user = @intCast(user) } else if (owner == -2) .anybody else .nobody;

    const session = try os.createZeroed(Session);
    errdefer os.destroy(session);
    const attachment = &session.attachment;
    var found = std.mem.zeroes(segment_file.Findings);
    const opened = lifecycle.open(attachment, name[0..name_length], options, &found);
    const identity = &found.identity;
    convention.reply.set(.{ .size = identity.size, .keep = identity.keep, .version = identity.version, .mode = found.status.mode, .owner = found.status.owner });
    try opened;
    {
        errdefer lifecycle.abandon(attachment);
        if (size >= 0 and options.size != identity.size) return error.OtherOptions;
        if (keep >= 0 and options.keep != (identity.keep != 0)) return error.OtherOptions;
        if (mode >= 0 and os.effectiveMode(options.mode) != found.status.mode) return error.OtherOptions;
        try lifecycle.attach(attachment);
    }
    errdefer lifecycle.detach(attachment, .{ .leases = .release }, 0);
    try session.register();
    session.reply.set(.{ .created = attachment.created, .address = @intFromPtr(attachment.data.data) });
    return double(session.id);
}

/// Closes a session. `leases` is a `Leases` value. Returns how many messages of redelivering channels this dropped.
pub fn close(id: u32, leases: u32) Error!f64 {
    return double(Session.close(id, .{ .leases = try leasesOf(leases) }));
}

fn leasesOf(value: u32) Error!recovery.Leases {
    return std.enums.fromInt(recovery.Leases, value) orelse error.BadArgument;
}

/// Records that the host is about to exit normally, so that its producers count as finished and not as dead.
pub fn exit_well(session: *Session) void {
    session.attachment.exits_well = true;
}

/// Removes this user's abandoned segments whose names have this length and begin with `start`. `start` may have only
/// the characters that a file's name keeps as they are.
pub fn remove_abandoned(start: [*]const u8, start_length: u32, name_length: u32) Error!void {
    if (start_length > header.name_length_max) return error.BadArgument;
    var buffer: [255]u8 = undefined;
    const prefix = std.fmt.bufPrint(&buffer, segment_path.prefix ++ ".{s}", .{start[0..start_length]}) catch unreachable;
    try os.host.listFiles(prefix, name_length, segment_file.removeIfAbandoned);
}

/// Releases all that the attachment holds except the listed references, and stays attached. `leases` and the result are
/// as in `close`.
pub fn release_except(session: *Session, references: [*]const f64, count: u32, leases: u32) Error!f64 {
    const keep = os.allocator.alloc(u64, count) catch return error.BookkeepingFull;
    defer os.allocator.free(keep);
    for (keep, references) |*handle, value| handle.* = try convention.toReference(value);
    std.mem.sortUnstable(u64, keep, {}, std.sort.asc(u64));
    recovery.leave(&session.attachment, .{ .leases = try leasesOf(leases), .keep = keep });
    return double(session.attachment.dropped_lease_count);
}

/// The host promises that none of its views reaches further than `end` bytes into the data area.
pub fn expose(session: *Session, end: f64) Error!void {
    session.view_end = @max(session.view_end, try integer(end));
}

/// Lends the session a `Session.Scratch`, which must stay where it is for the life of the thread.
pub fn lend_scratch(session: *Session, bytes: [*]u8) void {
    session.scratch = @ptrCast(bytes);
}

/// Removes a named structure. Returns 1 if it was there.
pub fn remove(session: *Session, space: u32, name: [*]const u8, name_length: u32) Error!f64 {
    return double(try objects.remove(&session.attachment, .{ .space = @enumFromInt(@as(u8, @truncate(space))), .name = name[0..name_length] }));
}

/// Returns the length of the first name from `cursor` on, or 0. Writes the name, which `name` has room for, and
/// sets its `space` and the next `cursor`.
pub fn next_name(session: *Session, cursor: f64, name: [*]u8) Error!f64 {
    var walk: Heap.BlockWalk = .init(&session.attachment.system, try integer(cursor));
    const key = objects.nextKey(&session.attachment, &walk, name[0..header.name_length_max]) orelse return 0;
    session.reply.set(.{ .cursor = walk.position(), .space = @intFromEnum(key.space) });
    return double(key.name.len);
}

/// Returns the length of the description of the structure that `held` links to, and writes what fits.
pub fn description(session: *Session, held: f64, text: [*]u8, capacity: u32) Error!f64 {
    const target = try reference.targetOf(try session.held(held));
    const stored = try objects.descriptionOf(session.attachment.locateLive(target) orelse return error.Corrupt);
    _ = copyText(text[0..capacity], stored);
    return double(stored.len);
}

pub fn pin(session: *Session) Error!void {
    session.attachment.startPinning();
    try session.attachment.attend();
}

/// Returns 1 if this attachment asked for pinning and the system allowed it.
pub fn is_pinned(session: *Session) f64 {
    return double(session.attachment.pin.wanted and !session.attachment.pin.failed);
}

/// Returns 1 if there was such a segment.
pub fn unlink(name: [*]const u8, name_length: u32) Error!f64 {
    return double(try segment_file.unlink(name[0..name_length]));
}

/// One segment, in the buffer of `list`.
pub const Listing = extern struct {
    size: f64,
    committed: f64,
    attachments: f64,
    keep: f64,
    mode: f64,
    owner: f64,
    name_length: f64,
    name: [header.name_length_max]u8,
};

pub const tables = .{ .Listing = Listing, .Leases = recovery.Leases, .SCRATCH_SIZE = @sizeOf(Session.Scratch), .SCRATCH_VALUE_OFFSET = @offsetOf(Session.Scratch, "value") };

const Lister = struct {
    listings: []align(1) Listing,
    count: usize = 0,

    fn visit(self: *Lister, path: *const os.Path) void {
        const file = os.File.open(path, .read_only) catch return;
        defer file.close();
        var found: segment_file.Findings = undefined;
        segment_file.inspect(file, &found) catch return;
        const identity = &found.identity;
        const expected = segment_path.of(identity.name[0..identity.name_length]) catch return;
        if (!std.mem.eql(u8, &expected.bytes, &path.bytes)) return;
        defer self.count += 1;
        if (self.count < self.listings.len) self.listings[self.count] = .{
            .size = double(identity.size),
            .committed = double(found.status.committed),
            .attachments = double(segment_file.countAttachments(file)),
            .keep = double(identity.keep),
            .mode = double(found.status.mode),
            .owner = double(found.status.owner),
            .name_length = double(identity.name_length),
            .name = identity.name,
        };
    }
};

/// Returns how many readable segments there are, and lists as many as fit.
pub fn list(buffer: [*]u8, capacity: u32) Error!f64 {
    var lister: Lister = .{ .listings = @as([*]align(1) Listing, @ptrCast(buffer))[0 .. capacity / @sizeOf(Listing)] };
    try os.host.listFiles(segment_path.prefix, &lister, Lister.visit);
    return double(lister.count);
}

pub fn reserve(session: *Session, size: f64) Error!void {
    try allocation.reserve(&session.attachment, try integer(size));
}

/// Returns the bytes given back. The idle buffers of pools go too.
pub fn trim(session: *Session) f64 {
    parking.expireIfDue(&session.attachment);
    locks.sweep(&session.attachment);
    return double(allocation.trim(&session.attachment, true));
}

/// Sets `committed`, `used`, `blocks`, `attachments` and `pinned`.
pub fn stats(session: *Session) Error!void {
    const attachment = &session.attachment;
    parking.expireIfDue(attachment);
    const found = inspect.stats(attachment);
    try attachment.attend();
    session.reply.set(found);
    session.reply.set(.{ .committed = attachment.committed(), .pinned = is_pinned(session) });
}

/// Sets `attachments`, `blocks` and `changed`.
pub fn recover(session: *Session) Error!void {
    session.reply.set(recovery.run(&session.attachment));
    try session.attachment.attend();
}

/// Writes a line for each broken invariant, and returns their length.
pub fn verify(session: *Session, text: [*]u8, capacity: u32) Error!f64 {
    var problems: checker.Problems = .{ .text = text[0..capacity] };
    checker.check(&session.attachment, &problems);
    try session.attachment.attend();
    return double(problems.length);
}

/// Returns the handle of the first live block from `cursor` on, or 0. Sets the next `cursor`,
/// `size`, `state`, and the `role`, `owner` and `pid` of its first reference.
pub fn next_block(session: *Session, cursor: f64) Error!f64 {
    var walk: Heap.BlockWalk = .init(&session.attachment.data, try integer(cursor));
    const item = walk.next() orelse return 0;
    session.reply.set(.{ .cursor = walk.position(), .size = item.place.size(), .state = item.place.slot.detail.load().state });
    replyHolder(session, item.control);
    return double(item.place.handle);
}

/// As `next_block` for links to users' blocks, but returns the block's handle. For a link in the
/// directory it sets `space` and writes the name, of `size` bytes.
pub fn next_link(session: *Session, cursor: f64, name: [*]u8, capacity: u32) Error!f64 {
    if (cursor == 0) parking.expireIfDue(&session.attachment);
    var walk: Heap.BlockWalk = .init(&session.attachment.system, try integer(cursor));
    while (inspect.nextLink(&walk)) |link| {
        if (link.target >= Heap.system_bit) continue;
        if (link.place.kind() == .cached) {
            session.reply.set(.{ .space = @intFromEnum(directory.Space.cache) });
        } else if (link.control.role == .listed or link.control.role == .pending) {
            const key = directory.Entry.key(link.place) catch continue;
            session.reply.set(.{ .space = @intFromEnum(key.space), .size = copyText(name[0..capacity], key.name) });
            if (!directory.isEntered(link.place)) continue;
        }
        session.reply.set(.{ .cursor = walk.position() });
        replyHolder(session, link.control);
        return double(link.target);
    }
    return 0;
}

fn replyHolder(session: *Session, control: anytype) void {
    const attachment = &session.attachment;
    const known = control.owner != 0 and control.owner <= attachment.numberLast();
    const pid = if (known) attachment.records[control.owner].pid.load() else 0;
    session.reply.set(.{ .role = @intFromEnum(control.role), .owner = control.owner, .pid = pid });
}
