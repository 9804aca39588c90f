//! Bugs that the simulator can switch on in the engine, to show that it would notice them. Each is
//! one `os.isPlanted` in the code that it breaks.

pub const Bug = enum {
    commit_not_synced,
    record_not_checked,
    name_not_synced,
    log_not_synced_first,
    log_not_moved,
    image_not_synced,
    anchor_not_synced,
    anchor_not_settled,
    failed_sync_trusted,
    dropped_pages_trusted,
    lost_pages_not_logged,
    close_failure_hidden,
    failed_record_kept,
    readers_not_awaited,
    prepare_not_synced,
    decision_not_asked,
    decision_not_synced,
    decision_not_rewritten,
    decision_forgotten_early,
    decisions_not_packed,
    packing_not_counted,
    free_links_reverted,
    slice_ignores_readers,
    slice_before_log,
    slice_overwrites_log,
    slice_not_synced,

    pub fn needsExtendedLog(self: Bug) bool {
        return switch (self) {
            .slice_ignores_readers, .slice_before_log, .slice_overwrites_log, .slice_not_synced => true,
            else => false,
        };
    }

    /// Where the search for it starts: at a seed that is known to show it soon.
    pub fn firstSeed(self: Bug) u64 {
        return switch (self) {
            .anchor_not_settled, .dropped_pages_trusted, .lost_pages_not_logged, .failed_record_kept => 1,
            .failed_sync_trusted => 3,
            .readers_not_awaited => 10,
            .packing_not_counted => 18,
            .decision_not_rewritten => 21,
            .decision_not_synced => 48,
            .close_failure_hidden => 179,
            .slice_before_log => 2,
            .slice_overwrites_log => 16,
            .slice_ignores_readers => 58,
            .slice_not_synced => 19,
            else => 0,
        };
    }
};

pub var active: ?Bug = null;
