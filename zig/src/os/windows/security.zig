//! Translates between the library's users and modes and Windows' security identifiers (SIDs) and access lists.
//!
//! A mode's three parts stand for the file's owner, the owner's primary group and Everyone. SYSTEM always has access,
//! as root has elsewhere.

const std = @import("std");
const os = @import("../os.zig");
const failure = @import("failure.zig");
const win32 = @import("win32.zig");

const check = failure.check;

const everyone = "\x01\x01\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00";
const system = "\x01\x01\x00\x00\x00\x00\x00\x05\x12\x00\x00\x00";
const administrators = "\x01\x02\x00\x00\x00\x00\x00\x05\x20\x00\x00\x00\x20\x02\x00\x00";

fn bytesOf(sid: [*]const u8) []const u8 {
    return sid[0 .. 8 + 4 * @as(usize, sid[1])];
}

/// The number that stands for a user. It is a hash, because a SID's last part is unique only within its domain.
fn numberOf(sid: []const u8) u32 {
    if (std.mem.eql(u8, sid, system) or std.mem.eql(u8, sid, administrators)) return 0;
    return @max(1, std.hash.Fnv1a_32.hash(sid) >> 1);
}

pub fn openToken() failure.Error!win32.HANDLE {
    const TOKEN_QUERY = 8;
    var token: win32.HANDLE = undefined;
    try check(win32.OpenProcessToken(win32.GetCurrentProcess(), TOKEN_QUERY, &token));
    return token;
}

/// One SID of this process's token.
const OwnSid = extern struct {
    sid: [*]const u8,
    room: [128]u8,

    fn read(self: *OwnSid, which: enum(c_int) { user = 1, primary_group = 5 }) failure.Error!void {
        const token = try openToken();
        defer _ = win32.CloseHandle(token);
        var length: u32 = 0;
        try check(win32.GetTokenInformation(token, @intFromEnum(which), self, @sizeOf(OwnSid), &length));
    }
};

pub fn userId() u32 {
    var user: OwnSid = undefined;
    user.read(.user) catch return 0;
    return numberOf(bytesOf(user.sid));
}

/// The mode that a file has after it was given this one. Execution means nothing here, and a right of Everyone is also
/// one of the owner and the group.
pub fn effectiveMode(mode: u32) u32 {
    return (mode | (mode & 7) * 0o110) & 0o666;
}

/// The security of a new object. It inherits nothing from its directory.
pub const Grant = struct {
    attributes: win32.SECURITY_ATTRIBUTES,
    descriptor: [5]usize,
    list: [128]u32,
    user: OwnSid,

    /// `self` must not move afterwards.
    pub fn init(self: *Grant, mode: u32) failure.Error!void {
        const ACL_REVISION, const SE_DACL_PROTECTED = .{ 2, 0x1000 };
        // The owner has all rights but those to the contents, which the mode decides.
        const data_rights = 0x3f;
        var group: OwnSid = undefined;
        try self.user.read(.user);
        try group.read(.primary_group);
        try check(win32.InitializeAcl(&self.list, @sizeOf(@TypeOf(self.list)), ACL_REVISION));
        const of_owner = rightsFor(mode >> 6) | (win32.FILE_ALL_ACCESS & ~@as(u32, data_rights));
        for ([_][*]const u8{ system, self.user.sid, group.sid, everyone }, [_]u32{ win32.FILE_ALL_ACCESS, of_owner, rightsFor(mode >> 3), rightsFor(mode) }) |sid, rights| {
            if (rights != 0) try check(win32.AddAccessAllowedAce(&self.list, ACL_REVISION, rights, sid));
        }
        try check(win32.InitializeSecurityDescriptor(&self.descriptor, 1));
        // Left to itself, an elevated process would make Administrators the owner.
        try check(win32.SetSecurityDescriptorOwner(&self.descriptor, self.user.sid, 0));
        try check(win32.SetSecurityDescriptorDacl(&self.descriptor, 1, &self.list, 0));
        try check(win32.SetSecurityDescriptorControl(&self.descriptor, SE_DACL_PROTECTED, SE_DACL_PROTECTED));
        self.attributes = .{ .lpSecurityDescriptor = &self.descriptor };
    }

    /// Whoever may write may also delete, because the last to leave a segment removes it.
    fn rightsFor(bits: u32) u32 {
        return @as(u32, if (bits & 4 != 0) win32.FILE_GENERIC_READ else 0) | @as(u32, if (bits & 2 != 0) win32.FILE_GENERIC_WRITE | win32.DELETE else 0);
    }
};

/// A copy of a file's security descriptor.
pub const Descriptor = struct {
    bytes: []align(8) u8,

    pub const Parts = enum(u32) { access_list = 4, with_owner_and_group = 7 };

    pub fn read(file: win32.HANDLE, parts: Parts) failure.Error!Descriptor {
        // An access list has at most 64 KiB.
        const bytes = os.allocator.alignedAlloc(u8, .@"8", 65 << 10) catch return failure.because(.OUTOFMEMORY);
        errdefer os.allocator.free(bytes);
        var length: u32 = 0;
        try check(win32.GetKernelObjectSecurity(file, @intFromEnum(parts), bytes.ptr, @intCast(bytes.len), &length));
        return .{ .bytes = bytes };
    }

    pub fn deinit(self: Descriptor) void {
        os.allocator.free(self.bytes);
    }
};

pub const Ownership = struct { owner: u32, mode: u32 };

pub fn ownershipOf(file: win32.HANDLE) failure.Error!Ownership {
    const descriptor: Descriptor = try .read(file, .with_owner_and_group);
    defer descriptor.deinit();
    return ownershipIn(descriptor.bytes.ptr);
}

/// Entries for other users and groups than a mode has are not reported.
pub fn ownershipIn(descriptor: *anyopaque) failure.Error!Ownership {
    var sids: [2]?[*]const u8 = .{ null, null };
    var list: ?*anyopaque = null;
    var ignored: win32.BOOL = 0;
    try check(win32.GetSecurityDescriptorOwner(descriptor, &sids[0], &ignored));
    try check(win32.GetSecurityDescriptorGroup(descriptor, &sids[1], &ignored));
    try check(win32.GetSecurityDescriptorDacl(descriptor, &ignored, &list, &ignored));
    const owner, const group = .{ bytesOf(sids[0] orelse everyone), bytesOf(sids[1] orelse everyone) };
    // Without a list, as on FAT, everyone has access.
    var mode: u32 = if (list == null) 0o666 else 0;
    var has_owner_entry = false;
    var index: u32 = 0;
    var found: *anyopaque = undefined;
    while (list != null and win32.GetAce(list.?, index, &found) != 0) : (index += 1) {
        const entry: *extern struct { kind: u8, flags: u8, size: u16, rights: u32, sid: [8]u8 } = @ptrCast(@alignCast(found));
        const ACCESS_ALLOWED_ACE_TYPE = 0;
        if (entry.kind != ACCESS_ALLOWED_ACE_TYPE) continue;
        const bits = @as(u32, if (entry.rights & win32.FILE_READ_DATA != 0) 4 else 0) | (entry.rights & win32.FILE_WRITE_DATA);
        const sid = bytesOf(&entry.sid);
        const is_of_owner = std.mem.eql(u8, sid, owner);
        // SYSTEM and Microsoft accounts are their own primary groups. The group's entry then differs from the others in
        // that it comes after the owner's, and gives no right to change the list.
        const is_of_group = std.mem.eql(u8, sid, group) and entry.rights & win32.WRITE_DAC == 0 and (has_owner_entry or !is_of_owner);
        if (is_of_owner) mode |= bits << 6;
        if (is_of_group) mode |= bits << 3;
        if (std.mem.eql(u8, sid, everyone)) mode |= bits;
        has_owner_entry = has_owner_entry or is_of_owner;
    }
    // A file that another program made may give its owner access only through groups, as most do outside a profile. A
    // backup gets this mode, and must not be one that nobody can read.
    if (!has_owner_entry) mode |= 0o600;
    return .{ .owner = numberOf(owner), .mode = effectiveMode(mode) };
}
