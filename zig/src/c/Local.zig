//! What an attachment keeps in private memory for C alone.

const Session = @import("../abi/Session.zig");
const Attachment = @import("../core/Attachment.zig");
const Channel = @import("../channel/Channel.zig");
const Pool = @import("../pool/Pool.zig");

const Local = @This();

/// The pools that were used last, indexed by the low bits of the numbers that C has for them.
pools: [8]struct { number: u64, pool: ?*Pool },
/// The same for channels. An entry is unused if its number is 0.
channels: [8]struct { number: u64, channel: Channel },
/// A bit for each set of sleepers that has been joined for the descriptor since the last `shmpool_watch`.
watched_sets: u64,

pub inline fn sessionOf(attachment: *Attachment) *Session {
    return @alignCast(@fieldParentPtr("attachment", attachment));
}

pub inline fn of(attachment: *Attachment) *Local {
    return &sessionOf(attachment).c_local;
}
