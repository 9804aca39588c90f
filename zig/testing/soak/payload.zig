//! Bytes that show whether they are whole: the first word has an id and the length, and the others follow from it.

const logbook = @import("logbook.zig");

const id_bits = 40;

/// Of a large payload only a sample is written, or the soak would mostly kill its own loops.
fn stride(count: usize) usize {
    return count / 16 + 1;
}

fn wordsOf(bytes: []u8) []align(1) volatile u64 {
    return @as([*]align(1) volatile u64, @ptrCast(bytes.ptr))[0 .. bytes.len / 8];
}

fn wordAt(first: u64, index: usize) u64 {
    return first *% (2 * index + 1);
}

/// `bytes` has at least 16, and `id` is not 0.
pub fn fill(bytes: []u8, id: u64) void {
    const words = wordsOf(bytes);
    const first = @as(u64, bytes.len) << id_bits | id;
    var index: usize = 0;
    while (index < words.len) : (index += stride(words.len)) words[index] = wordAt(first, index);
    words[words.len - 1] = wordAt(first, words.len - 1);
}

/// The length of the payload that `bytes` start with.
pub fn lengthOf(bytes: []u8) usize {
    return if (bytes.len < 8) 0 else wordsOf(bytes)[0] >> id_bits;
}

/// Returns the id.
pub fn check(bytes: []u8, what: []const u8) u64 {
    const words = wordsOf(bytes);
    logbook.expect(words.len >= 2, .torn, "{s} has {d} bytes", .{ what, bytes.len });
    const first = words[0];
    var is_whole = first >> id_bits == bytes.len and words[words.len - 1] == wordAt(first, words.len - 1);
    var index: usize = 0;
    while (index < words.len) : (index += stride(words.len)) is_whole = is_whole and words[index] == wordAt(first, index);
    logbook.expect(is_whole, .torn, "{s} of {d} bytes starts with 0x{x} and is not what was written", .{ what, bytes.len, first });
    return first % (1 << id_bits);
}
