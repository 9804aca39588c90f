//! Channels, a topic and an array. Every message has a number, under which the logbook follows it.

const shmpool = @import("shmpool");
const Sending = shmpool.abi.channels.tables.Sending;
const inbox = shmpool.waking.inbox;
const Outcome = shmpool.waking.wake.Outcome;
const library = @import("library.zig");
const logbook = @import("logbook.zig");
const payload = @import("payload.zig");
const Peer = @import("Peer.zig");

const expect = logbook.expect;
const must = library.must;
const Route = logbook.Route;
const unless = library.unless;

fn ringOf(peer: *Peer, route: Route) f64 {
    return switch (route) {
        inline else => |known| peer.at(@field(Peer.Structure, @tagName(known))),
    };
}

pub fn messageOf(id: u64) *volatile logbook.Message {
    return &logbook.book.messages[id - 1];
}

/// How many messages the round has begun.
pub fn count() usize {
    return @min(logbook.book.round.message_count, logbook.message_count_max);
}

/// Null once the logbook is full.
pub fn begin(peer: *Peer, route: Route) ?u64 {
    const index = logbook.add(&logbook.book.round.message_count, 1);
    if (index >= logbook.message_count_max) return null;
    const message = messageOf(index + 1);
    message.route = route;
    message.seat = peer.seat;
    message.state = .sending;
    return index + 1;
}

pub fn send(peer: *Peer, route: Route) void {
    sendAs(peer, route, if (route != .topic and peer.oneIn(4)) .parts else .whole);
}

pub fn sendAs(peer: *Peer, route: Route, form: enum { whole, parts }) void {
    const ring = ringOf(peer, route);
    const id = begin(peer, route) orelse return;
    const is_sent = if (form == .parts) sendParts(peer, ring, id) else sendBlock(peer, ring, id, route == .topic);
    messageOf(id).state = if (is_sent) .sent else .refused;
}

fn sendBlock(peer: *Peer, ring: f64, id: u64, is_topic: bool) bool {
    const block = peer.allocate(id);
    const keeps = peer.oneIn(4);
    const flags = (if (keeps) @intFromEnum(Sending.keep) else 0) | (if (is_topic) @intFromEnum(Sending.publish) else 0);
    const is_sent = unless("channel_send", .{ ring, block.reference, block.handle, 0, -1, flags }, error{WouldBlock}) != null;
    if (keeps or !is_sent) peer.keep(block);
    return is_sent;
}

fn sendParts(peer: *Peer, ring: f64, id: u64) bool {
    const blocks = [_]Peer.Block{ peer.allocate(id), peer.allocate(id) };
    defer for (blocks) |block| block.release();
    var parts: [blocks.len][3]f64 = undefined;
    for (&parts, blocks) |*part, block| part.* = .{ @floatFromInt(block.handle), 0, -1 };
    return unless("channel_send_parts", .{ ring, @as([*]const f64, &parts[0]), parts.len }, error{WouldBlock}) != null;
}

/// False if there was no message.
pub fn receive(peer: *Peer, route: Route) bool {
    const ring = ringOf(peer, route);
    peer.notes().is_receiving = route == .open;
    defer peer.notes().is_receiving = false;
    const joins = library.has("channel_receive_block") and peer.oneIn(2);
    const handle = (if (joins) unless("channel_receive_block", .{ring}, error{WouldBlock}) else unless("channel_receive", .{ring}, error{WouldBlock})) orelse return false;
    const reference = library.reply.reference;
    if (handle == 0 and route == .redelivering and peer.is_mortal and peer.oneIn(8)) {
        _ = must("channel_put_back", .{ ring, reference });
        return true;
    }
    const id = if (handle == 0) readParts(peer, reference) else readBlock(peer);
    const message = arrive(route, id);
    const earlier = logbook.add(&message.received_count, 1);
    peer.notes().is_receiving = false;
    expect(if (route == .redelivering) !message.is_settled else earlier == 0, .doubled, "message {d} came again on the {t} channel", .{ id, route });
    if (route != .redelivering) expectInOrder(peer, route, id);
    finishJob(peer);
    peer.job = .{ .reference = reference, .id = id };
    if (!peer.is_mortal or peer.oneIn(2)) finishJob(peer);
    return true;
}

/// Releases the message that was last received. Some are held for a while, so that receivers die with them.
fn finishJob(peer: *Peer) void {
    const job = peer.job orelse return;
    peer.job = null;
    _ = must("release", .{job.reference});
    messageOf(job.id).is_settled = true;
}

/// Reads the block that a receive has just given, which may be two parts joined.
fn readBlock(peer: *Peer) u64 {
    const bytes = peer.bytesAt(library.reply.offset, @intFromFloat(library.reply.size));
    const middle = @min(payload.lengthOf(bytes), bytes.len);
    const id = payload.check(bytes[0..middle], "a message");
    expect(middle == bytes.len or payload.check(bytes[middle..], "a joined part") == id, .torn, "message {d} was joined to another", .{id});
    return id;
}

fn readParts(peer: *Peer, reference: f64) u64 {
    expect(library.reply.size == 2, .torn, "a message has {d} parts", .{library.reply.size});
    var ids: [2]u64 = undefined;
    for (&ids, 0..) |*id, index| {
        const part = peer.given(must("channel_part", .{ reference, index }), "a part");
        id.* = part.id;
        part.release();
    }
    expect(ids[0] == ids[1], .torn, "a message has parts of {d} and {d}", .{ ids[0], ids[1] });
    return ids[0];
}

pub fn arrive(route: Route, id: u64) *volatile logbook.Message {
    expect(id -% 1 < logbook.message_count_max, .corrupt, "message {d} was never made", .{id});
    const message = messageOf(id);
    const state = message.state;
    expect(message.route == route and (state == .sending or state == .sent), .corrupt, "message {d} came by {t}, but is {t}", .{ id, route, state });
    return message;
}

fn expectInOrder(peer: *Peer, route: Route, id: u64) void {
    const latest = &peer.latest.getPtr(route)[messageOf(id).seat];
    expect(id != latest.*, .doubled, "message {d} came again by {t}", .{ id, route });
    expect(id > latest.*, .reordered, "message {d} came by {t} after {d}", .{ id, route, latest.* });
    latest.* = id;
}

pub fn subscribe(peer: *Peer) void {
    unsubscribe(peer);
    _ = must("topic_subscribe", .{ peer.at(.topic), 2 });
    peer.subscription = library.reply.reference;
    peer.latest.set(.topic, @splat(0));
}

pub fn unsubscribe(peer: *Peer) void {
    _ = must("release", .{peer.subscription orelse return});
    peer.subscription = null;
}

/// False if there was no message. The veteran subscribes first and stays, so it must get them all.
pub fn hear(peer: *Peer) bool {
    if (peer.subscription == null) subscribe(peer);
    const handle = unless("topic_receive", .{ peer.at(.topic), peer.subscription.? }, error{WouldBlock}) orelse return false;
    expect(library.reply.missed == 0, .lost, "a topic that drops nothing dropped {d} messages", .{library.reply.missed});
    const block = peer.given(handle, "a broadcast");
    const message = arrive(.topic, block.id);
    expectInOrder(peer, .topic, block.id);
    if (peer.seat == logbook.veteran_seat) message.received_count = 1;
    block.release();
    return true;
}

pub fn push(peer: *Peer) void {
    const array = peer.at(.array);
    const id = begin(peer, .array) orelse return;
    var element: [Peer.element_size]u8 = undefined;
    payload.fill(&element, id);
    const index = must("array_push", .{ array, element.len, @as([*]const u8, &element) });
    messageOf(id).index = @intCast(index);
    messageOf(id).state = .sent;
    _ = elementAt(peer, peer.random.uintAtMost(u64, @intCast(index)));
}

/// The id of an element, or null for a gap.
fn elementAt(peer: *Peer, index: u64) ?u64 {
    const offset = unless("array_offset", .{ peer.at(.array), Peer.element_size, index }, error{NotFound}) orelse return null;
    const id = payload.check(peer.bytesAt(offset, Peer.element_size), "an element");
    const message = arrive(.array, id);
    expect(message.state != .sent or message.index == index, .doubled, "element {d} is at {d} too", .{ id, index });
    return id;
}

var slots: [inbox.slot_count]u16 = undefined;

/// Waits a moment for a message as an event loop does, half the time with an inbox.
pub fn wait(peer: *Peer, route: Route, milliseconds: f64) void {
    _ = ringOf(peer, route);
    const wait_keys = [_]u32{@intFromFloat(peer.opened.get(if (route == .safe) .safe else .redelivering).?.wait_key)};
    _ = must("wait_join", .{wait_keys[0]});
    const has_inbox = library.has("wait_open_inbox") and peer.oneIn(2);
    if (has_inbox) _ = must("wait_open_inbox", .{ @as([*]const u8, @ptrCast(&wait_keys)), wait_keys.len });
    const epoch = must("wait_arm", .{});
    if (!receive(peer, route) and library.sleep(epoch, milliseconds) == @intFromEnum(Outcome.trouble)) _ = must("recover", .{});
    if (has_inbox) _ = must("wait_collect", .{@as([*]u8, @ptrCast(&slots))});
    _ = must("wait_leave", .{wait_keys[0]});
}

/// Takes what is left, and checks that every message which was sent has arrived.
pub fn audit(peer: *Peer) void {
    for ([_]Route{ .open, .safe, .redelivering }) |route| while (receive(peer, route)) {};
    for (0..@intCast(must("array_length", .{ peer.at(.array), Peer.element_size }))) |index| {
        const id = elementAt(peer, index) orelse continue;
        expect(logbook.add(&messageOf(id).received_count, 1) == 0, .doubled, "element {d} is there twice", .{id});
    }
    var allowance = logbook.book.round.receiver_death_count;
    for (1..count() + 1) |id| {
        const message = messageOf(id);
        if (message.route == .queue or message.state != .sent or message.received_count != 0) continue;
        expect(message.route == .open and allowance > 0, .lost, "message {d} was sent by {t} and never came", .{ id, message.route });
        allowance -= 1;
    }
}
