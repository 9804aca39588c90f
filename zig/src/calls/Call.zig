//! A call: the block in which a caller and a server meet. It is a bundle, whose cells hold the input, the answer and a
//! stream's items. So whoever lets go of it last frees them all, and that can be a recoverer of any release.
//!
//! The caller holds it by one link, its keeper. What goes through the service's ring is a request, which names the call
//! but does not hold it, so a call that nobody wants frees its input at once. The server that takes a request makes it
//! a link to the call, and releases that after it has answered.
//!
//! A call has one request at a time, and the caller makes the next only when the last is gone or answered. A server
//! neither reads nor writes a call after its answer. So each word has one writer at a time, a request has at most one
//! answer, and one that is gone without an answer means a dead server. And once the answer is there, the caller may
//! use the block for its next call.

const std = @import("std");
const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const bundles = @import("../channel/bundles.zig");
const Error = @import("../base/errors.zig").Error;
const messages = @import("../channel/messages.zig");
const Place = @import("../heap/Heap.zig").Place;
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const Listener = @import("Service.zig").Listener;

const Call = @This();
const Shared = shared.Shared;

pub const method_length_max = 200;
/// Bytes up to these sizes lie in the call's own block, which saves a message. Such an answer needs no memory.
pub const inline_input_max = 1024;
pub const inline_answer_max = 256;
/// How many items a stream's server may be ahead of its reader.
pub const window = 8;

pub const input_cell = 0;
pub const answer_cell = 1;
const item_cells = 2;

place: Place,
cells: []Shared(u64),
state: *State,
/// The method's name, the inline input, and room for the inline answer.
bytes: []u8,

/// How a call ended. Only `value` and `thrown` have a body.
pub const Outcome = enum(u8) {
    none,
    value,
    thrown,
    /// A stream has no more items.
    end,
    unknown_method,
    /// The segment had no memory for the result.
    no_room,
    /// The server did not start it, because its deadline had passed.
    late,
    _,
};

/// Why nobody wants a call any more.
pub const Withdrawal = enum(u32) { none, cancelled, timed_out, caller_gone, _ };

pub const Answer = packed struct(u32) { outcome: Outcome = .none, inline_size: u24 = 0 };

/// Follows the cells.
pub const State = extern struct {
    /// The caller writes these three before its first request.
    caller: Shared(Listener),
    attempts: Shared(u32),
    sizes: Shared(packed struct(u32) { method: u16, input: u16 }),
    /// The caller writes these five. `request` is 0 while there is none.
    withdrawal: Shared(packed struct(u32) { why: Withdrawal }),
    request: Shared(u64),
    submitted_time: Shared(u64),
    /// No server starts the call from this time on.
    deadline: Shared(u64),
    consumed_count: Shared(u32),
    /// The holder of the request writes the rest, and the caller resets them while there is none.
    yielded_count: Shared(u32),
    server: Shared(Listener),
    started_count: Shared(u32),
    answer: Shared(Answer),
    reserved: u32,
};

/// It is blank until a server makes it a link. Its `link.position` is the handle of the service, for reports.
pub const Request = extern struct {
    link: reference.Link,
    keeper: Shared(u64),
    /// The process id of the server that has started the call, or 0.
    pid: Shared(u32),
    reserved: u32,

    /// For a report: the service of a link to a bundle, if that link is a request.
    pub fn serviceOf(link: Place) ?u64 {
        if (link.kind() != .link or link.size() != @sizeOf(Request)) return null;
        return (link.as(Request) catch return null).link.position.load();
    }

    /// Whether the caller still holds the call. If this is true after a link to the call was made, that link was in
    /// time to keep the call whole, because a keeper turns blank before its call is taken apart.
    pub fn isKept(self: *const Request, attachment: *Attachment) bool {
        const keeper = attachment.locate(self.keeper.load()) orelse return false;
        return keeper.kind() == .link and keeper.live() != null;
    }
};

comptime {
    std.debug.assert(@sizeOf(State) == 64 and @sizeOf(Request) == 64);
}

/// An input, an answer or an item.
pub const Body = union(enum) {
    /// When read, these are in the segment, and good for as long as the call is held.
    bytes: []const u8,
    /// When written, a message that this attachment holds, and gives up if the write succeeds. When read, what to pass
    /// to `messages.open` and `bundles.part`, which the reader does not release.
    message: Place,
};

/// Allocates a call that this attachment holds, with empty cells and at least `size` bytes after its state.
pub inline fn allocate(attachment: *Attachment, is_stream: bool, size: u64) Error!Call {
    const count: u64 = if (is_stream) item_cells + window else item_cells;
    const place = try allocation.allocateSystem(attachment, blockSize(count, size), allocation.alignment_default);
    shared.zero(try place.after(void, u8, (1 + count) * 8));
    (try place.as(Shared(u64))).store(count);
    place.setKind(.bundle);
    return of(place);
}

/// It is rounded up so that calls share no cache line, and so that a call's block usually fits the next call too.
pub fn blockSize(cell_count: u64, size: u64) u64 {
    return std.mem.alignForward(u64, @max(512, (1 + cell_count) * 8 + @sizeOf(State) + size), 128);
}

/// The call behind a keeper or a taken request that this attachment holds.
pub inline fn behind(attachment: *Attachment, link: Place) Error!Call {
    if (!link.isSystem() or link.kind() != .link) return error.Corrupt;
    const place = attachment.locateLive(try reference.targetOf(link)) orelse return error.Corrupt;
    return if (place.isSystem() and place.kind() == .bundle) of(place) else error.Corrupt;
}

inline fn of(place: Place) Error!Call {
    const cells = try bundles.cellsOf(place);
    if (cells.len != item_cells and cells.len != item_cells + window) return error.Corrupt;
    const offset = (1 + cells.len) * 8;
    const all = try place.after(void, u8, @max(place.size(), offset + @sizeOf(State)));
    return .{ .place = place, .cells = cells, .state = @ptrCast(@alignCast(all[offset..])), .bytes = all[offset + @sizeOf(State) ..] };
}

pub inline fn isStream(self: Call) bool {
    return self.cells.len > item_cells;
}

/// Whether the call is over and holds nothing, so that its block and keeper can serve another. Its server may still hold
/// the block, but no longer looks at it.
pub inline fn isSpare(self: Call) bool {
    const outcome = self.state.answer.load().outcome;
    if (outcome == .none or outcome == .late or self.isStream()) return false;
    return self.cells[input_cell].load() | self.cells[answer_cell].load() == 0;
}

pub fn itemCell(number: u32) usize {
    return item_cells + number % window;
}

pub const Areas = struct { method: []u8, input: []u8, answer: []u8 };

pub inline fn areas(self: Call) Error!Areas {
    const sizes = self.state.sizes.load();
    const end = @as(usize, sizes.method) + sizes.input;
    if (sizes.method > method_length_max or sizes.input > inline_input_max or end + inline_answer_max > self.bytes.len) return error.Corrupt;
    return .{ .method = self.bytes[0..sizes.method], .input = self.bytes[sizes.method..end], .answer = self.bytes[end..][0..inline_answer_max] };
}

/// Moves a body into an empty cell.
pub fn put(self: Call, attachment: *Attachment, index: usize, body: Body) Error!void {
    const message = if (body == .message) body.message else try messages.create(attachment, body.bytes, 0);
    errdefer if (body == .bytes) reference.release(attachment, message, .of(attachment)) catch {};
    try bundles.put(attachment, self.place, index, message.handle, .{});
    try reference.release(attachment, message, .of(attachment));
}

/// The link in a cell that has been filled.
pub fn linkAt(self: Call, attachment: *Attachment, index: usize) Error!Place {
    const link = attachment.locateLive(self.cells[index].load()) orelse return error.Corrupt;
    return if (link.isSystem()) link else error.Corrupt;
}

/// The message in a cell. Its parts leave it as they are read.
pub fn messageAt(self: Call, attachment: *Attachment, index: usize) Error!Body {
    const link = try self.linkAt(attachment, index);
    return .{ .message = attachment.locateLive(try reference.targetOf(link)) orelse return error.Corrupt };
}
