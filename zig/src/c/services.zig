//! Services and calls for C. `calls/Service.zig` has the protocol.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Call = @import("../calls/Call.zig");
const calling = @import("../calls/calling.zig");
const Channel = @import("../channel/Channel.zig");
const Error = @import("../base/errors.zig").Error;
const os = @import("../os/os.zig");
const Place = @import("../heap/Heap.zig").Place;
const reference = @import("../core/reference.zig");
const Service = @import("../calls/Service.zig");
const serving = @import("../calls/serving.zig");
const shared = @import("../base/shared.zig");
const api = @import("api.zig");
const entry = @import("entry.zig");
const opened = @import("opened.zig");
const values = @import("values.zig");
const waiting = @import("waiting.zig");

const concurrency_max = 1 << 16;

/// An opener's link must outlast its calls, because it keeps the service for them. This is in the link's `start`,
/// which a link to a structure has no other use for.
const Use = packed struct(u64) { is_closed: bool, call_count: u63 };

const Opener = struct {
    link: Place,
    service: Service,
    word: *shared.Shared(Use),

    inline fn find(self: *Attachment, number: api.Service) Error!Opener {
        const found = try opened.find(self, number, if (opened.tagOf(number) == .server) .server else .service, .channel);
        return .{ .link = found.link, .service = try .of(found.object), .word = @ptrCast(&(try found.link.as(reference.Link)).start) };
    }

    inline fn findOpen(self: *Attachment, number: api.Service) Error!Opener {
        const opener = try find(self, number);
        return if (opener.word.load().is_closed) error.Closed else opener;
    }

    fn addCall(self: Opener) void {
        self.word.store(.{ .is_closed = false, .call_count = self.word.load().call_count +| 1 });
    }

    /// Ends a call and zeroes it.
    fn removeCall(self: Opener, attachment: *Attachment, call: *api.Call) Error!void {
        call.* = std.mem.zeroes(api.Call);
        const use = self.word.load();
        try self.settle(attachment, .{ .is_closed = use.is_closed, .call_count = use.call_count -| 1 });
    }

    fn settle(self: Opener, attachment: *Attachment, use: Use) Error!void {
        self.word.store(use);
        if (use.is_closed and use.call_count == 0) try reference.release(attachment, self.link, .of(attachment));
    }
};

pub fn open(self: *Attachment, name: ?[*:0]const u8, capacity: u32, concurrency: u32, result: *api.Service) Error!void {
    if (capacity > Service.capacity_max or concurrency > concurrency_max) return error.BadArgument;
    const found = try Service.open(self, try entry.nameOf(name), if (capacity == 0) .{} else .{ .capacity = capacity });
    errdefer reference.release(self, found.link, .of(self)) catch {};
    const service: Service = try .of(found.object);
    if (capacity != 0 and capacity != service.channel.cells.len) return error.OtherOptions;
    if (concurrency == 0) {
        result.* = opened.numberOf(found.link, .service);
        return;
    }
    result.* = opened.numberOf(try service.join(self, concurrency), .server);
    reference.release(self, found.link, .of(self)) catch {};
}

pub fn close(self: *Attachment, number: api.Service) Error!void {
    const opener: Opener = try .findOpen(self, number);
    if (opened.tagOf(number) == .server) try Service.leave(opener.link);
    try opener.settle(self, .{ .is_closed = true, .call_count = opener.word.load().call_count });
}

/// The link of a call, which must be of the caller's side (`.call`) or the server's (`.request`) as given.
inline fn linkOf(self: *Attachment, call: *const api.Call, side: opened.Tag) Error!Place {
    const tag = opened.tagOf(call.reference);
    if (tag != side and (tag == .call or tag == .request)) return error.BadArgument;
    return opened.linkOf(self, call.reference, side) orelse error.StaleHandle;
}

fn submit(self: *Attachment, service: Service, keeper: Place, timeout: i64) Error!void {
    const condition: waiting.Condition = .{ .key = Channel.waitKey(service.channel.handle, .senders), .depends_on_peers = true };
    _ = try waiting.until(self, condition, timeout, trySubmit, .{ service, self, keeper });
}

noinline fn trySubmit(service: Service, self: *Attachment, keeper: Place) Error!u64 {
    return calling.submit(service, self, keeper, null);
}

pub fn start(self: *Attachment, number: api.Service, method: ?[*:0]const u8, input: values.Outgoing, attempts: u32, call: *api.Call, timeout: i64) Error!void {
    const opener: Opener = try .findOpen(self, number);
    const name = try entry.nameOf(method);
    const body = try input.toBody(self);
    const keeper = calling.create(self, name, body, .{ .attempts = @max(1, attempts) }) catch |err| {
        values.discard(self, body);
        return err;
    };
    errdefer reference.release(self, keeper, .of(self)) catch {};
    try submit(self, opener.service, keeper, timeout);
    opener.addCall();
    call.* = std.mem.zeroInit(api.Call, .{ .reference = opened.numberOf(keeper, .call), .service = number });
    @memcpy(call.method[0..name.len], name);
}

noinline fn poll(service: Service, self: *Attachment, keeper: Place) Error!calling.Event {
    return calling.poll(service, self, keeper);
}

pub fn wait(self: *Attachment, call: *api.Call, timeout: i64) Error!api.Status {
    const keeper = try linkOf(self, call, .call);
    const service = (try Opener.find(self, call.service)).service;
    const start_time = if (timeout > 0) os.now() else 0;
    var left = timeout;
    while (true) switch (try waiting.until(self, .{ .key = service.noticesKey(), .depends_on_peers = true }, left, poll, .{ service, self, keeper })) {
        .unsent, .late => {
            try submit(self, service, keeper, timeLeft(timeout, start_time));
            left = timeLeft(timeout, start_time);
        },
        .item => return error.Corrupt,
        .answer => |found| switch (found.outcome) {
            .value, .thrown => {
                try values.describe(self, found.body, call);
                return if (found.outcome == .value) .ok else .thrown;
            },
            .unknown_method => return error.NotFound,
            .no_room => return error.SegmentFull,
            else => return error.Corrupt,
        },
    };
}

fn timeLeft(timeout: i64, start_time: u64) i64 {
    return if (timeout <= 0) timeout else @max(0, timeout - std.math.lossyCast(i64, (os.now() - start_time) / std.time.ns_per_ms));
}

pub fn closeCall(self: *Attachment, call: *api.Call) Error!void {
    if (call.reference == 0) return;
    const keeper = try linkOf(self, call, .call);
    const opener: Opener = try .find(self, call.service);
    try calling.close(opener.service, self, keeper, .cancelled);
    try opener.removeCall(self, call);
}

pub fn blocks(self: *Attachment, call: *const api.Call, result: ?[*]api.Block) Error!void {
    const is_caller = opened.tagOf(call.reference) == .call;
    const found: Call = try .behind(self, try linkOf(self, call, if (is_caller) .call else .request));
    if (call.block_count == 0) return;
    const body = try found.messageAt(self, if (is_caller) Call.answer_cell else Call.input_cell);
    try values.retainBlocks(self, body.message, (result orelse return error.BadArgument)[0..call.block_count]);
}

/// What a caller that asks for a stream is thrown: a `TypeError`, encoded.
const stream_refusal = text: {
    const message = "Cannot stream from a server that uses the C API. Use call()";
    break :text "\x92\x01\x81\xa1$\x95\xa5Error\xa9TypeError\x01\xa7message\xd9" ++ [_]u8{message.len} ++ message;
};

/// Takes the next call that C can be given, and answers the others.
noinline fn takeOne(service: Service, self: *Attachment, call: *api.Call) Error!Place {
    while (true) {
        const started = try serving.take(service, self, Service.no_notice);
        errdefer reference.release(self, started.request, .of(self)) catch {};
        if (started.is_stream) {
            try serving.answer(service, self, started.request, .thrown, .{ .bytes = stream_refusal });
        } else if (std.mem.indexOfScalar(u8, started.method, 0) != null) {
            // C would read such a name as a shorter one.
            try serving.answer(service, self, started.request, .unknown_method, .{ .bytes = "" });
        } else {
            try values.describe(self, started.input, call);
            @memcpy(call.method[0..started.method.len], shared.racy(started.method));
            call.method[started.method.len] = 0;
            call.attempt = started.attempt;
            return started.request;
        }
    }
}

pub fn take(self: *Attachment, number: api.Service, call: *api.Call, timeout: i64) Error!void {
    const opener: Opener = try .findOpen(self, number);
    if (opened.tagOf(number) != .server) return error.BadArgument;
    const request = try waiting.until(self, .{ .key = Channel.waitKey(opener.service.channel.handle, .receivers) }, timeout, takeOne, .{ opener.service, self, call });
    opener.addCall();
    call.reference = opened.numberOf(request, .request);
    call.service = number;
}

fn checkCancelled(service: Service, self: *Attachment, request: Place) Error!void {
    if (try serving.withdrawal(self, request) != .none) return;
    // A removal ends every call, and the caller may be slow to say so.
    service.channel.checkPresent() catch return;
    return error.WouldBlock;
}

pub fn cancelled(self: *Attachment, call: *const api.Call, timeout: i64) Error!void {
    const request = try linkOf(self, call, .request);
    const service = (try Opener.find(self, call.service)).service;
    try waiting.until(self, .{ .key = service.noticesKey(), .depends_on_peers = true }, timeout, checkCancelled, .{ service, self, request });
}

pub fn answer(self: *Attachment, call: *api.Call, status: api.Status, result: values.Outgoing) Error!void {
    const request = try linkOf(self, call, .request);
    const opener: Opener = try .find(self, call.service);
    const outcome: Call.Outcome = switch (status) {
        .ok => .value,
        .thrown => .thrown,
        .not_found => .unknown_method,
        .out_of_memory => .no_room,
        else => return error.BadArgument,
    };
    if (status != .ok and (result.block_count != 0 or (status != .thrown and result.size != 0))) return error.BadArgument;
    const body = try result.toBody(self);
    {
        errdefer values.discard(self, body);
        try serving.answer(opener.service, self, request, outcome, body);
    }
    try opener.removeCall(self, call);
}

comptime {
    std.debug.assert(@sizeOf(@FieldType(api.Call, "method")) > Call.method_length_max);
}
