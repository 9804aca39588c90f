//! The wake socket: a datagram socket that other processes write to by name, so that they wake an event loop directly.
//!
//! The name is in the abstract namespace, so it disappears with its process and leaves no file. Anyone on the machine
//! can see it there, so a filter lets in only datagrams that start with a secret.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const check = @import("../posix/errno.zig").check;

const linux = std.os.linux;

/// A datagram has the secret and one byte for the reader.
const message_size = 9;

const Address = extern struct {
    family: linux.sa_family_t = linux.AF.UNIX,
    prefix: [9]u8 = "\x00shmpool-".*,
    digits: [16]u8,

    const size = @offsetOf(Address, "digits") + 16;

    fn of(name: u64) Address {
        return .{ .digits = std.fmt.hex(name) };
    }
};

fn openSocket() Error!i32 {
    return @intCast(try check(linux.socket(linux.AF.UNIX, linux.SOCK.DGRAM | linux.SOCK.NONBLOCK | linux.SOCK.CLOEXEC, 0)));
}

/// Returns the descriptor to read from.
pub fn open(name: u64, secret: u64) Error!i32 {
    const Instruction = extern struct { code: u16, if_true: u8 = 0, if_false: u8 = 0, operand: u32 = 0 };
    const load_length, const load_word, const if_equal, const accept = [_]u16{ 0x80, 0x20, 0x15, 0x06 };
    const instructions = [_]Instruction{
        .{ .code = load_length },
        .{ .code = if_equal, .operand = message_size, .if_false = 5 },
        .{ .code = load_word, .operand = 0 },
        .{ .code = if_equal, .operand = @intCast(secret >> 32), .if_false = 3 },
        .{ .code = load_word, .operand = 4 },
        .{ .code = if_equal, .operand = @truncate(secret), .if_false = 1 },
        .{ .code = accept, .operand = message_size },
        .{ .code = accept, .operand = 0 },
    };
    const program: extern struct { length: u16, first: *const Instruction } = .{ .length = instructions.len, .first = &instructions[0] };
    const descriptor = try openSocket();
    errdefer _ = linux.close(descriptor);
    _ = try check(linux.setsockopt(descriptor, linux.SOL.SOCKET, linux.SO.ATTACH_FILTER, @ptrCast(&program), @sizeOf(@TypeOf(program))));
    _ = try check(linux.bind(descriptor, @ptrCast(&Address.of(name)), Address.size));
    return descriptor;
}

/// False if the wake socket is gone, is in another network namespace, or cannot be reached just now.
pub fn sendWakeUpFrom(descriptor: i32, name: u64, secret: u64, byte: u8) bool {
    var message: [message_size]u8 = @splat(byte);
    std.mem.writeInt(u64, message[0..8], secret, .big);
    return linux.sendto(descriptor, &message, message.len, linux.MSG.NOSIGNAL, @ptrCast(&Address.of(name)), Address.size) == message.len;
}

/// The process has one socket for sending, which is made on first use and never closed.
var sending_socket: std.atomic.Value(i32) = .init(-1);

pub fn sendWakeUp(name: u64, secret: u64, byte: u8) bool {
    if (sending_socket.load(.acquire) < 0) {
        const made = openSocket() catch return false;
        if (sending_socket.cmpxchgStrong(-1, made, .acq_rel, .acquire) != null) _ = linux.close(made);
    }
    return sendWakeUpFrom(sending_socket.load(.acquire), name, secret, byte);
}
