//! Shrinks a store's file in place. The packed heap becomes the one record of a new log, and an ordinary checkpoint
//! then writes it over the old heap. Other handles, of any release, see nothing but a new anchor. `pack` and `trim`
//! both need a transaction that has changed nothing, and leave it open.

const std = @import("std");
const os = @import("../os/os.zig");
const checkpoint = @import("checkpoint.zig");
const Error = @import("errors.zig").Error;
const format = @import("format.zig");
const Image = @import("Image.zig");
const log = @import("log.zig");
const Packer = @import("Packer.zig");
const snapshot = @import("snapshot.zig");
const space = @import("space.zig");
const Store = @import("Store.zig");
const transaction = @import("transaction.zig");

/// Moves the values together. Fails with `Busy` if a reader is still on an earlier commit after `patience_ns`.
pub fn pack(store: *Store, parts: Packer.Parts, patience_ns: u64) Error!void {
    if (store.image.isChanged()) return error.BadArgument;
    try store.checkLinked();
    try log.settle(store);
    // The new anchor is one commit before the head, so a store that is fresh from a backup needs a commit first.
    if (store.position.sequence == 0) try transaction.confirm(store);
    // A reader that knew only an earlier head would take the new anchor for a whole state.
    if (!os.isPlanted(.readers_not_awaited)) try checkpoint.awaitReaders(store, patience_ns);
    // Checkpoint first, because the new log goes after the old one, and a full disk has room for it only if that is
    // empty.
    try checkpoint.runWithin(store, patience_ns, .drop_if_many);
    if (store.stale) try snapshot.refresh(store);

    const image_length = try encodePacked(store, parts);
    const head = store.position.sequence;
    // The packed heap is the same state, so it takes the head's sequence. An empty record follows it, so that
    // checkpoints wait for those who still read the old heap. If this process dies, the next writer finds that record.
    const last = head + @intFromBool(!os.isPlanted(.packing_not_counted));
    transaction.announce(store, format.Attempt.single);
    // The anchor gives the shorter length from the start, so that nobody has the end of the file mapped when it is cut
    // off.
    try log.replace(store, head - 1, last, @min(image_length, store.anchor.image_length));
    transaction.publish(store);
    store.stale = true;
    defer store.image.begin();
    try snapshot.refresh(store);
}

/// Puts the packed image in the store's buffer as a record, and returns the image's length.
fn encodePacked(store: *Store, parts: Packer.Parts) Error!u64 {
    const capacity = try Packer.capacityNeeded(&store.image);
    var memory: os.disk.Map = undefined;
    try memory.init(format.imageLength(capacity));
    defer memory.deinit();
    try memory.clear();
    const length = try Packer.pack(&store.image, parts, store.sessionNumber(), memory.base, capacity);
    try store.checkFile();
    try log.startRecord(store);
    try Image.encodeWhole(memory.base[0..length], &store.buffer);
    return length;
}

/// Empties the log and gives its space back. It fails with `Busy` as `pack` does.
pub fn trim(store: *Store, patience_ns: u64) Error!void {
    if (store.image.isChanged()) return error.BadArgument;
    try checkpoint.runWithin(store, patience_ns, .drop_if_many);
    try log.settle(store);
    store.control().log_room = 0;
    try space.shortenAfterCheckpoint(store);
    // The whole image is in private memory by now, so have it mapped afresh.
    store.stale = true;
}
