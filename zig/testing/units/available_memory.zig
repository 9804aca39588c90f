//! How much memory Linux has left, as read from made-up files of `/proc` and `/sys`.

const std = @import("std");
const memory = @import("shmpool").os.linux_memory;

const meminfo: [2][]const u8 = .{ "proc/meminfo", "MemTotal:  9000 kB\nMemFree:  10 kB\nMemAvailable:    8000 kB\n" };

/// Each file is a path and its contents.
fn availableWith(files: []const [2][]const u8) !?u64 {
    const io = std.testing.io;
    var folder = std.testing.tmpDir(.{});
    defer folder.cleanup();
    for (files) |file| {
        try folder.dir.createDirPath(io, std.fs.path.dirnamePosix(file[0]).?);
        try folder.dir.writeFile(io, .{ .sub_path = file[0], .data = file[1] });
    }
    var root: [4096]u8 = undefined;
    return memory.availableUnder(root[0..try folder.dir.realPath(io, &root)]);
}

test "available memory is the machine's without a limit, and unknown without /proc" {
    try std.testing.expectEqual(null, try availableWith(&.{}));
    try std.testing.expectEqual(8000 * 1024, try availableWith(&.{meminfo}));
}

test "available memory is what the tightest group has left, and page cache does not count against it" {
    try std.testing.expectEqual(300, try availableWith(&.{
        meminfo,
        .{ "proc/self/cgroup", "0::/a/b/c\n" },
        .{ "sys/fs/cgroup/a/b/c/memory.max", "max\n" },
        .{ "sys/fs/cgroup/a/b/memory.max", "500\n" },
        .{ "sys/fs/cgroup/a/memory.max", "1000\n" },
        .{ "sys/fs/cgroup/a/memory.stat", "anon 600\nfile 350\nshmem 100\nanon_thp 0\n" },
    }));
}

test "available memory heeds a container's own group of version 1, which is at the mount" {
    try std.testing.expectEqual(0, try availableWith(&.{
        meminfo,
        .{ "proc/self/cgroup", "5:cpu:/\n4:memory:/docker/1\n0::/\n" },
        .{ "sys/fs/cgroup/memory/memory.limit_in_bytes", "1000\n" },
        .{ "sys/fs/cgroup/memory/memory.stat", "rss 1\ntotal_rss 900\ntotal_shmem 200\n" },
    }));
}

test "available memory heeds a limit of version 1 that is set above the container's own group" {
    try std.testing.expectEqual(100, try availableWith(&.{
        meminfo,
        .{ "proc/self/cgroup", "4:memory:/task/container\n" },
        .{ "sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n" },
        .{ "sys/fs/cgroup/memory/memory.stat", "hierarchical_memory_limit 1000\ntotal_rss 900\n" },
    }));
}
