//! The socket through which peers wake an event loop.

const std = @import("std");
const shmpool = @import("shmpool");
const wake_socket = shmpool.os.linux_wake_socket;
const os = shmpool.os.os;

const linux = std.os.linux;

test "a wake socket lets in only those who know its secret, and goes with its descriptor" {
    const name = os.random();
    const secret = 0x0123456789abcdef;
    const descriptor = try wake_socket.open(name, secret);
    for ([_]u64{ 0, secret ^ 1, secret ^ 1 << 63 }) |wrong| _ = wake_socket.sendWakeUp(name, wrong, 1);
    try std.testing.expect(wake_socket.sendWakeUp(name, secret, 2));
    var message: [16]u8 = undefined;
    try std.testing.expectEqual(9, linux.read(descriptor, &message, message.len));
    try std.testing.expectEqual(2, message[8]);
    try std.testing.expectEqual(.AGAIN, linux.errno(linux.read(descriptor, &message, message.len)));
    _ = linux.close(descriptor);
    try std.testing.expect(!wake_socket.sendWakeUp(name, secret, 2));
}
