//! Attaching to a segment and detaching from it.

const Attachment = @import("Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const geometry = @import("../format/geometry.zig");
const header = @import("../format/header.zig");
const Record = @import("../format/record.zig").Record;
const inbox = @import("../waking/inbox.zig");
const os = @import("../os/os.zig");
const recovery = @import("recovery.zig");
const Rounds = @import("../base/Rounds.zig");
const segment_file = @import("segment_file.zig");
const segment_path = @import("segment_path.zig");
const verify = @import("../inspection/verify.zig");

/// Maps a segment, making it if need be. `self` must be zeroed. Follow with `attach` or `abandon`.
pub fn open(self: *Attachment, name: []const u8, options: segment_file.Options, findings: *segment_file.Findings) Error!void {
    const opened = try segment_file.open(name, &self.path, options, findings);
    self.file = opened.file;
    self.created = opened.created;
    try map(self, findings.identity);
}

/// Maps a segment without taking a lock, so that it can still be removed. Write nothing to it, and follow with
/// `abandon`.
pub fn observe(self: *Attachment, name: []const u8, findings: *segment_file.Findings) Error!void {
    self.path = try segment_path.of(name);
    self.file = os.File.open(&self.path, .read_write) catch |err| if (err == error.PermissionDenied) try os.File.open(&self.path, .read_only) else return err;
    segment_file.inspectNamed(self.file, name, findings) catch |err| {
        self.file.close();
        return err;
    };
    try map(self, findings.identity);
}

fn map(self: *Attachment, identity: header.Identity) Error!void {
    self.identity = identity;
    self.geometry = .init(self.identity.size);
    self.mapping.init(self.file, self.geometry.file_size, geometry.alignment_max) catch |err| {
        closeFile(self);
        return err;
    };
    const base = self.mapping.base;
    self.header = @ptrCast(@alignCast(base));
    self.records = @ptrCast(@alignCast(base + self.geometry.records));
    self.pool_records = @ptrCast(@alignCast(base + self.geometry.pools));
    self.data.init(.data, &self.mapping, self.file, &self.geometry, self.identity.seed);
    self.system.init(.system, &self.mapping, self.file, &self.geometry, self.identity.seed >> 32);
}

/// Undoes `open`. The segment stays as it was found, unless this call made it.
pub fn abandon(self: *Attachment) void {
    self.mapping.deinit(0);
    closeFile(self);
}

fn closeFile(self: *Attachment) void {
    segment_file.depart(self.file, &self.path, !self.created);
    self.file.close();
}

/// Takes an attachment number, and recovers from dead attachments.
pub fn attach(self: *Attachment) Error!void {
    // Anything may have happened to a file that nobody has open, so check it before writing to it.
    const unattended = !self.created and segment_file.countAttachments(self.file) == 0;
    if (unattended and !verify.isStructureSound(self)) return error.Corrupt;
    // Prefer an unused number to a dead attachment's, so that all the dead are recovered together in one pass.
    const number = try claimNumber(self, false) orelse try claimAnyNumber(self);
    self.number = number;
    self.record = &self.records[number];
    self.data.setOwner(number, self.record);
    self.system.setOwner(number, self.record);
    if (self.record.attached.load() != 0) recovery.inherit(self);
    self.record.inbox_table.store(0);
    self.record.taking.store(0);
    self.record.recovery_time.store(inbox.poster_mark);
    self.record.wake_socket.store(0);
    self.record.pid.store(os.processId());
    self.record.pid_namespace.store(os.pidNamespace());
    self.record.attached.storeFenced(1);
    _ = self.header.arrival_count.modify(.Add, 1);
    _ = recovery.run(self);
}

/// Takes any number, even a dead attachment's. It searches again after a departure, because a peer can leave behind a
/// search while another attaches ahead of it.
fn claimAnyNumber(self: *Attachment) Error!header.Owner {
    var rounds: Rounds = .{};
    while (rounds.needsAnother()) {
        if (try claimNumber(self, true)) |number| return number;
        rounds.note(self.header.departure_count.load());
    }
    return error.TooManyAttachments;
}

fn claimNumber(self: *Attachment, from_the_dead: bool) Error!?header.Owner {
    for (1..header.attachment_count_max + 1) |number| {
        const used = number <= self.numberLast();
        if (used and !from_the_dead and self.records[number].attached.load() != 0) continue;
        if (!try self.file.tryLock(number, .exclusive)) continue;
        errdefer self.file.unlock(number);
        // Peers read every record up to the last one used, so all of those must be committed.
        try self.file.commit(self.geometry.records + @sizeOf(Record), number * @sizeOf(Record));
        _ = self.header.attachment_last.modify(.Max, @intCast(number));
        return @intCast(number);
    }
    return null;
}

/// Releases all that the attachment holds and unmaps the segment. The host's views reach no further than `view_end`
/// bytes into the data area, and private memory takes the segment's place under them.
pub fn detach(self: *Attachment, options: recovery.Leaving, view_end: u64) void {
    leave(self, options, view_end);
    self.file.close();
}

/// As `detach`, but the caller closes the file.
pub fn leave(self: *Attachment, options: recovery.Leaving, view_end: u64) void {
    const data = self.geometry.data;
    const data_size = data.page_count * geometry.page_size;
    const system_end = self.geometry.system.data + self.geometry.system.page_count * geometry.page_size;
    const sound = if (self.attend()) |_| true else |_| false;
    // Cut the views off first: I/O that is still in flight must not reach a block's next owner.
    self.mapping.cover(data.data, data_size);
    if (sound) {
        recovery.leave(self, options);
        self.record.attached.storeFenced(0);
    }
    self.file.unlock(self.number);
    for (self.pools) |pool| os.destroy(pool orelse continue);
    for (self.lock_outlines) |outline| os.destroy(outline orelse continue);
    self.mapping.deinit(if (view_end == 0) 0 else data.data + @min(view_end, system_end - data.data));
    segment_file.depart(self.file, &self.path, self.identity.keep != 0);
}
