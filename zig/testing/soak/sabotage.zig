//! Harm that a process does on purpose, to show that the soak notices each kind.

const std = @import("std");
const library = @import("library.zig");
const logbook = @import("logbook.zig");
const messages = @import("messages.zig");
const Peer = @import("Peer.zig");
const signals = @import("signals.zig");

const must = library.must;

/// Behaves as a library would that has the fault. Call it in the veteran, before any other process starts.
pub fn commit(peer: *Peer, harm: logbook.Finding) void {
    const ring = peer.at(.safe);
    switch (harm) {
        .corrupt => {
            // The data area starts 2 MiB into the file, and the header's name at byte 32.
            (peer.data - (2 << 20))[32] ^= 1;
        },
        .torn => {
            const block = take(peer);
            block.bytes[block.bytes.len - 1] ^= 1;
            resend(ring, block);
        },
        .lost => take(peer).release(),
        .doubled => {
            const block = take(peer);
            for (0..2) |_| resend(ring, block);
        },
        .reordered => {
            const blocks = [_]Peer.Block{ take(peer), take(peer) };
            resend(ring, blocks[1]);
            resend(ring, blocks[0]);
        },
        .leaked => _ = must("park", .{ peer.allocate(1).handle, 0, -1, -1 }),
        .hung => {
            signals.arm(.ALRM, 10 * std.time.ns_per_ms);
            while (true) signals.pause(std.time.ns_per_s);
        },
    }
}

/// Sends a message of one part, and takes it out again without a word to the logbook.
fn take(peer: *Peer) Peer.Block {
    messages.sendAs(peer, .safe, .whole);
    return peer.given(must("channel_receive", .{peer.at(.safe)}), "a message");
}

fn resend(ring: f64, block: Peer.Block) void {
    _ = must("channel_send", .{ ring, block.reference, block.handle, 0, -1, 1 });
}
