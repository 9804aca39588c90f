//! Bugs that the simulator can switch on in the library, to show that it would notice them. Each is
//! one `os.isPlanted` in the code that it breaks.

pub const Bug = enum {
    stamp_not_acknowledged,
    cell_not_acknowledged,
    journal_not_settled,
    receivers_not_woken,
    generation_not_advanced,
    end_not_sealed,
    limit_not_confirmed,
    bucket_not_validated,
    claim_not_undone,
    removal_not_rechecked,
    slots_not_committed,
    burial_not_announced,
    lock_order_ignored,
    poison_forgotten,
    subscriber_overlooked,
    element_shown_early,
    item_shown_early,
    value_not_validated,
    swap_not_settled,
    room_not_claimed,
    next_bundle_taken,
    other_range_added,
    early_ring_forgotten,
    owed_post_overlooked,
    first_release_overlooked,
    patch_not_dropped,
    store_not_fenced,
    opener_overlooked,
    returns_overlooked,
    releases_overlooked,
    refusal_not_confirmed,
    read_not_bounded,
    entry_not_fingerprinted,
    expiry_not_validated,
    expired_overlooked,
    looker_not_told,
    room_not_foreseen,

    /// The scenario that must fail.
    pub fn scenario(self: Bug) []const u8 {
        return switch (self) {
            .stamp_not_acknowledged => "share",
            .cell_not_acknowledged => "channel_lap",
            .journal_not_settled => "pool_limit",
            .receivers_not_woken => "channel_wait",
            .generation_not_advanced => "recarve",
            .end_not_sealed => "channel_end",
            .limit_not_confirmed => "pool_limit",
            .bucket_not_validated => "publish",
            .claim_not_undone => "recarve",
            .removal_not_rechecked => "open_close",
            .slots_not_committed => "allocate",
            .burial_not_announced => "recover_allocate",
            .lock_order_ignored => "lock_order",
            .poison_forgotten => "lock_order",
            .subscriber_overlooked => "topic_wait",
            .element_shown_early => "array_push",
            .item_shown_early => "item_store",
            .value_not_validated => "cache_read",
            .swap_not_settled => "cache_swap",
            .room_not_claimed => "cache_evict",
            .next_bundle_taken => "bundle_join",
            .other_range_added => "adopt_slices",
            .early_ring_forgotten => "inbox",
            .owed_post_overlooked => "inbox_owed",
            .first_release_overlooked => "inbox_first_release",
            .patch_not_dropped => "full_after_trim",
            .store_not_fenced => "topic_last",
            .opener_overlooked => "pool_newcomer",
            .returns_overlooked => "pool_sum",
            .releases_overlooked => "cache_sum",
            .refusal_not_confirmed => "allocate_last",
            .read_not_bounded => "cache_starve",
            .entry_not_fingerprinted => "cache_wrap",
            .expiry_not_validated => "cache_refresh",
            .expired_overlooked => "cache_expire",
            .looker_not_told => "cache_deadline",
            .room_not_foreseen => "cache_refusal",
        };
    }

    /// Whether it shows only when stores are buffered.
    pub fn needsLateStores(self: Bug) bool {
        return self == .store_not_fenced;
    }
};

pub var active: ?Bug = null;
