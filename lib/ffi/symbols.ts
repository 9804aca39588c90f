// Generated from zig/src/abi by `npm run symbols`. Do not edit.
// deno-fmt-ignore-file

export const SIGNATURES = {
  shm_reply: { parameters: [], result: "f64" },
  shm_cpu_count: { parameters: [], result: "f64" },
  shm_system_error: { parameters: ["buffer", "u32"], result: "f64" },
  shm_choose_directory: { parameters: ["buffer", "u32"], result: "i32" },
  shm_current_directory: { parameters: ["buffer", "u32"], result: "f64" },
  shm_filesystem: { parameters: [], result: "i32" },
  shm_open: { parameters: ["buffer", "u32", "u32", "f64", "f64", "f64", "f64", "u32"], result: "f64" },
  shm_close: { parameters: ["u32", "u32"], result: "f64" },
  shm_exit_well: { parameters: ["u32"], result: "i32" },
  shm_remove_abandoned: { parameters: ["buffer", "u32", "u32"], result: "i32" },
  shm_release_except: { parameters: ["u32", "buffer", "u32", "u32"], result: "f64" },
  shm_expose: { parameters: ["u32", "f64"], result: "i32" },
  shm_lend_scratch: { parameters: ["u32", "buffer"], result: "i32" },
  shm_remove: { parameters: ["u32", "u32", "buffer", "u32"], result: "f64" },
  shm_next_name: { parameters: ["u32", "f64", "buffer"], result: "f64" },
  shm_description: { parameters: ["u32", "f64", "buffer", "u32"], result: "f64" },
  shm_pin: { parameters: ["u32"], result: "i32" },
  shm_is_pinned: { parameters: ["u32"], result: "f64" },
  shm_unlink: { parameters: ["buffer", "u32"], result: "f64" },
  shm_list: { parameters: ["buffer", "u32"], result: "f64" },
  shm_reserve: { parameters: ["u32", "f64"], result: "i32" },
  shm_trim: { parameters: ["u32"], result: "f64" },
  shm_stats: { parameters: ["u32"], result: "i32" },
  shm_recover: { parameters: ["u32"], result: "i32" },
  shm_verify: { parameters: ["u32", "buffer", "u32"], result: "f64" },
  shm_next_block: { parameters: ["u32", "f64"], result: "f64" },
  shm_next_link: { parameters: ["u32", "f64", "buffer", "u32"], result: "f64" },
  shm_raw_alloc: { parameters: ["u32", "i32"], result: "f64" },
  shm_raw_alloc_large: { parameters: ["u32", "f64"], result: "f64" },
  shm_raw_free: { parameters: ["u32", "f64"], result: "i32" },
  shm_offset: { parameters: ["u32", "f64"], result: "f64" },
  shm_alloc: { parameters: ["u32", "f64", "u32", "u32"], result: "f64" },
  shm_release: { parameters: ["u32", "f64"], result: "i32" },
  shm_retain: { parameters: ["u32", "f64"], result: "f64" },
  shm_park: { parameters: ["u32", "f64", "f64", "f64", "f64"], result: "i32" },
  shm_adopt: { parameters: ["u32", "f64"], result: "f64" },
  shm_publish: { parameters: ["u32", "buffer", "u32", "f64", "f64", "f64", "u32"], result: "i32" },
  shm_lookup: { parameters: ["u32", "buffer", "u32"], result: "f64" },
  shm_unpublish: { parameters: ["u32", "buffer", "u32"], result: "f64" },
  shm_references: { parameters: ["u32", "f64"], result: "i32" },
  shm_truncate: { parameters: ["u32", "f64", "f64"], result: "i32" },
  shm_state: { parameters: ["u32", "f64"], result: "f64" },
  shm_transition: { parameters: ["u32", "f64", "f64", "f64"], result: "f64" },
  shm_state_wait_key: { parameters: ["f64", "f64"], result: "f64" },
  shm_pool_open: { parameters: ["u32", "buffer", "u32", "u32", "buffer"], result: "f64" },
  shm_pool_close: { parameters: ["u32", "u32", "f64"], result: "i32" },
  shm_pool_acquire: { parameters: ["u32", "u32", "f64", "u32"], result: "f64" },
  shm_pool_detach: { parameters: ["u32", "u32", "f64"], result: "i32" },
  shm_pool_kind: { parameters: ["u32", "u32", "buffer", "u32"], result: "f64" },
  shm_pool_kind_name: { parameters: ["u32", "u32", "u32", "buffer", "u32"], result: "f64" },
  shm_pool_stats: { parameters: ["u32", "u32", "buffer"], result: "i32" },
  shm_pool_in_use: { parameters: ["u32", "u32"], result: "f64" },
  shm_pool_set_draining: { parameters: ["u32", "u32", "u32"], result: "i32" },
  shm_pool_trim: { parameters: ["u32", "u32", "f64"], result: "f64" },
  shm_pool_time: { parameters: ["u32", "u32"], result: "f64" },
  shm_channel_open: { parameters: ["u32", "buffer", "u32", "u32", "u32", "u32"], result: "i32" },
  shm_channel_send: { parameters: ["u32", "f64", "f64", "f64", "f64", "f64", "u32"], result: "i32" },
  shm_channel_send_whole: { parameters: ["u32", "f64", "f64"], result: "i32" },
  shm_channel_send_copy: { parameters: ["u32", "f64", "buffer", "f64"], result: "i32" },
  shm_channel_send_parts: { parameters: ["u32", "f64", "buffer", "u32"], result: "i32" },
  shm_channel_receive: { parameters: ["u32", "f64"], result: "f64" },
  shm_channel_receive_block: { parameters: ["u32", "f64"], result: "f64" },
  shm_channel_receive_plain_blocks: { parameters: ["u32", "f64", "buffer", "u32"], result: "i32" },
  shm_channel_await_message: { parameters: ["u32", "f64"], result: "i32" },
  shm_channel_is_peer_behind: { parameters: ["u32"], result: "i32" },
  shm_channel_arrival: { parameters: ["u32", "f64"], result: "i32" },
  shm_channel_await_room: { parameters: ["u32", "f64"], result: "i32" },
  shm_channel_part: { parameters: ["u32", "f64", "u32"], result: "f64" },
  shm_channel_parts_size: { parameters: ["u32", "f64"], result: "f64" },
  shm_channel_put_back: { parameters: ["u32", "f64", "f64"], result: "i32" },
  shm_channel_length: { parameters: ["u32", "f64"], result: "f64" },
  shm_channel_end: { parameters: ["u32", "f64"], result: "i32" },
  shm_channel_requeue: { parameters: ["u32", "f64"], result: "i32" },
  shm_channel_join_producers: { parameters: ["u32", "f64", "f64"], result: "i32" },
  shm_channel_leave_producers: { parameters: ["u32", "f64", "f64"], result: "i32" },
  shm_channel_depends_on_peers: { parameters: ["u32", "f64"], result: "f64" },
  shm_queue_open: { parameters: ["u32", "buffer", "u32", "u32", "u32", "u32", "buffer", "u32"], result: "i32" },
  shm_queue_dead_letter_name: { parameters: ["u32", "f64", "buffer"], result: "f64" },
  shm_queue_send: { parameters: ["u32", "f64", "f64"], result: "i32" },
  shm_queue_send_copy: { parameters: ["u32", "f64", "buffer", "f64"], result: "i32" },
  shm_queue_receive: { parameters: ["u32", "f64"], result: "f64" },
  shm_queue_fail: { parameters: ["u32", "f64", "f64", "u32"], result: "i32" },
  shm_queue_length: { parameters: ["u32", "f64"], result: "f64" },
  shm_message_create: { parameters: ["u32", "buffer", "f64", "buffer", "u32"], result: "i32" },
  shm_message_read: { parameters: ["u32", "f64", "buffer", "f64"], result: "f64" },
  shm_service_open: { parameters: ["u32", "buffer", "u32", "u32", "u32"], result: "i32" },
  shm_service_has_notices: { parameters: ["u32", "f64", "f64"], result: "i32" },
  shm_service_collect: { parameters: ["u32", "f64", "buffer"], result: "i32" },
  shm_service_create: { parameters: ["u32", "buffer", "u32", "buffer", "f64", "u32", "u32", "u32"], result: "i32" },
  shm_service_renew: { parameters: ["u32", "buffer", "u32", "buffer", "f64", "u32", "f64", "u32"], result: "i32" },
  shm_service_has_room: { parameters: ["u32", "f64"], result: "i32" },
  shm_service_submit: { parameters: ["u32", "f64", "f64", "f64"], result: "i32" },
  shm_service_poll: { parameters: ["u32", "f64", "f64", "buffer"], result: "i32" },
  shm_service_consume: { parameters: ["u32", "f64", "f64"], result: "i32" },
  shm_service_close: { parameters: ["u32", "f64", "f64", "u32"], result: "i32" },
  shm_service_progress: { parameters: ["u32", "f64"], result: "f64" },
  shm_service_join: { parameters: ["u32", "f64", "u32"], result: "i32" },
  shm_service_leave: { parameters: ["u32", "f64"], result: "i32" },
  shm_service_server_count: { parameters: ["u32", "f64"], result: "f64" },
  shm_service_has_requests: { parameters: ["u32", "f64"], result: "i32" },
  shm_service_take: { parameters: ["u32", "f64", "u32", "buffer", "buffer"], result: "i32" },
  shm_service_withdrawal: { parameters: ["u32", "f64"], result: "i32" },
  shm_service_check_room: { parameters: ["u32", "f64"], result: "i32" },
  shm_service_yield: { parameters: ["u32", "f64", "f64", "buffer", "f64"], result: "i32" },
  shm_service_answer: { parameters: ["u32", "f64", "f64", "u32", "buffer", "f64"], result: "i32" },
  shm_lock_request: { parameters: ["u32", "f64", "f64", "f64", "u32"], result: "i32" },
  shm_lock_request_named: { parameters: ["u32", "buffer", "u32", "u32"], result: "i32" },
  shm_lock_attempt: { parameters: ["u32", "f64", "u32"], result: "f64" },
  shm_lock_is_open: { parameters: ["u32", "f64"], result: "f64" },
  shm_lock_wait_key: { parameters: ["f64"], result: "f64" },
  shm_item_open: { parameters: ["u32", "buffer", "u32", "u32", "f64", "f64", "buffer", "u32"], result: "f64" },
  shm_item_store: { parameters: ["u32", "u32", "u32", "u32"], result: "f64" },
  shm_item_complete: { parameters: ["u32", "u32", "f64", "u32", "u32"], result: "i32" },
  shm_item_free: { parameters: ["u32", "u32", "f64"], result: "i32" },
  shm_item_find: { parameters: ["u32", "u32", "f64"], result: "f64" },
  shm_item_take: { parameters: ["u32", "u32", "f64"], result: "f64" },
  shm_item_next: { parameters: ["u32", "u32", "f64"], result: "f64" },
  shm_item_check_present: { parameters: ["u32", "u32"], result: "i32" },
  shm_item_census: { parameters: ["u32", "u32", "f64"], result: "f64" },
  shm_item_slot_count: { parameters: ["u32", "u32"], result: "f64" },
  shm_item_grow: { parameters: ["u32", "u32", "f64", "f64"], result: "i32" },
  shm_array_open: { parameters: ["u32", "buffer", "u32", "u32", "u32", "buffer", "u32"], result: "i32" },
  shm_array_length: { parameters: ["u32", "f64", "u32"], result: "f64" },
  shm_array_capacity: { parameters: ["u32", "f64", "u32"], result: "f64" },
  shm_array_offset: { parameters: ["u32", "f64", "u32", "f64"], result: "f64" },
  shm_array_push: { parameters: ["u32", "f64", "u32", "buffer"], result: "f64" },
  shm_array_set: { parameters: ["u32", "f64", "u32", "f64", "buffer"], result: "i32" },
  shm_array_reserve: { parameters: ["u32", "f64", "u32", "f64"], result: "i32" },
  shm_array_set_length: { parameters: ["u32", "f64", "u32", "f64"], result: "i32" },
  shm_cache_open: { parameters: ["u32", "buffer", "u32", "u32", "f64"], result: "i32" },
  shm_cache_close: { parameters: ["u32", "f64"], result: "i32" },
  shm_cache_get: { parameters: ["u32", "f64", "u32"], result: "f64" },
  shm_cache_get_into: { parameters: ["u32", "f64", "u32", "buffer", "f64"], result: "f64" },
  shm_cache_borrow: { parameters: ["u32", "f64", "u32"], result: "f64" },
  shm_cache_has: { parameters: ["u32", "f64", "u32"], result: "f64" },
  shm_cache_time_left: { parameters: ["u32", "f64", "u32"], result: "f64" },
  shm_cache_touch: { parameters: ["u32", "f64", "u32", "f64"], result: "f64" },
  shm_cache_set: { parameters: ["u32", "f64", "u32", "buffer", "f64", "f64"], result: "i32" },
  shm_cache_set_if: { parameters: ["u32", "f64", "u32", "buffer", "buffer", "buffer"], result: "f64" },
  shm_cache_reserve: { parameters: ["u32", "f64", "u32"], result: "i32" },
  shm_cache_cancel: { parameters: ["u32", "f64", "u32", "f64"], result: "i32" },
  shm_cache_is_reserved: { parameters: ["u32", "f64", "u32", "f64"], result: "f64" },
  shm_cache_hash: { parameters: ["u32", "f64", "u32"], result: "f64" },
  shm_cache_increment: { parameters: ["u32", "f64", "u32", "f64", "f64"], result: "i32" },
  shm_cache_delete: { parameters: ["u32", "f64", "u32"], result: "f64" },
  shm_cache_clear: { parameters: ["u32", "f64"], result: "i32" },
  shm_cache_keys: { parameters: ["u32", "f64", "u32", "buffer", "u32"], result: "f64" },
  shm_cache_stats: { parameters: ["u32", "f64"], result: "i32" },
  shm_cache_request_load_lock: { parameters: ["u32", "f64", "u32"], result: "i32" },
  shm_cache_load_wait_key: { parameters: ["u32", "f64", "u32"], result: "f64" },
  shm_map_open: { parameters: ["u32", "buffer", "u32", "u32", "f64", "u32"], result: "i32" },
  shm_map_get: { parameters: ["u32", "f64", "u32", "f64", "buffer", "u32"], result: "f64" },
  shm_map_peek: { parameters: ["u32", "f64", "u32", "f64", "buffer", "u32", "f64"], result: "f64" },
  shm_map_has_expired: { parameters: ["f64"], result: "u32" },
  shm_map_replace: { parameters: ["u32", "f64", "u32", "f64", "buffer", "u32", "f64"], result: "f64" },
  shm_map_size: { parameters: ["u32", "f64"], result: "f64" },
  shm_map_reserve: { parameters: ["u32", "f64", "u32"], result: "i32" },
  shm_map_reservation_of: { parameters: ["u32", "f64", "u32"], result: "i32" },
  shm_map_fill: { parameters: ["u32", "f64", "u32", "f64", "buffer", "u32", "f64", "f64"], result: "i32" },
  shm_map_cancel: { parameters: ["u32", "f64", "u32", "f64", "f64"], result: "i32" },
  shm_map_announce: { parameters: ["u32", "f64", "u32", "buffer", "u32"], result: "i32" },
  shm_map_outcome_of: { parameters: ["u32", "f64", "u32", "f64", "buffer", "u32"], result: "f64" },
  shm_map_forget_outcome: { parameters: ["u32", "f64", "u32"], result: "i32" },
  shm_topic_open: { parameters: ["u32", "buffer", "u32", "u32", "u32", "u32", "u32"], result: "i32" },
  shm_topic_open_broadcast: { parameters: ["u32", "buffer", "u32", "u32", "u32", "u32", "u32"], result: "i32" },
  shm_topic_subscribe: { parameters: ["u32", "f64", "u32"], result: "i32" },
  shm_topic_receive: { parameters: ["u32", "f64", "f64"], result: "f64" },
  shm_topic_subscriber_count: { parameters: ["u32", "f64"], result: "f64" },
  shm_tool_survey: { parameters: ["buffer", "u32", "buffer", "u32"], result: "f64" },
  shm_tool_cache_keys: { parameters: ["buffer", "u32", "buffer", "u32", "buffer", "u32"], result: "f64" },
  shm_tool_cache_value: { parameters: ["buffer", "u32", "buffer", "u32", "u32", "buffer", "f64"], result: "f64" },
  shm_tool_verify: { parameters: ["buffer", "u32", "buffer", "u32"], result: "f64" },
  shm_tool_recover: { parameters: ["buffer", "u32"], result: "i32" },
  shm_tool_remove_unused: { parameters: ["buffer", "u32", "u32"], result: "f64" },
  shm_tool_path: { parameters: ["buffer", "u32", "buffer", "u32"], result: "f64" },
  shm_tool_read_limits: { parameters: ["buffer"], result: "i32" },
  shm_store_detail: { parameters: ["buffer", "u32"], result: "f64" },
  shm_store_open: { parameters: ["buffer", "u32", "u32", "f64", "f64", "f64", "buffer"], result: "f64" },
  shm_store_resolved_path: { parameters: ["u32", "buffer", "u32"], result: "f64" },
  shm_store_join: { parameters: ["u32"], result: "f64" },
  shm_store_pause: { parameters: [], result: "i32" },
  shm_store_remove_if_blank: { parameters: ["u32"], result: "f64" },
  shm_store_close: { parameters: ["u32"], result: "f64" },
  shm_store_session: { parameters: ["u32"], result: "f64" },
  shm_store_begin_read: { parameters: ["u32"], result: "f64" },
  shm_store_begin_read_afresh: { parameters: ["u32"], result: "f64" },
  shm_store_end: { parameters: ["u32"], result: "f64" },
  shm_store_begin: { parameters: ["u32", "u32", "u32"], result: "f64" },
  shm_store_commit: { parameters: ["u32", "u32"], result: "f64" },
  shm_store_wind_down: { parameters: ["u32"], result: "f64" },
  shm_store_commit_all: { parameters: ["buffer", "u32", "u32"], result: "f64" },
  shm_store_flush: { parameters: ["u32"], result: "f64" },
  shm_store_backup: { parameters: ["u32", "buffer", "u32", "buffer", "u32"], result: "f64" },
  shm_store_pack: { parameters: ["u32", "buffer", "u32", "u32"], result: "f64" },
  shm_store_trim: { parameters: ["u32", "u32"], result: "f64" },
  shm_store_audit: { parameters: ["u32"], result: "f64" },
  shm_store_check: { parameters: ["u32", "f64", "f64"], result: "f64" },
  shm_store_touch: { parameters: ["u32", "f64", "f64"], result: "f64" },
  shm_store_alloc: { parameters: ["u32", "f64", "u32"], result: "f64" },
  shm_store_reserve: { parameters: ["u32", "f64"], result: "f64" },
  shm_store_realloc: { parameters: ["u32", "f64", "f64", "f64", "u32"], result: "f64" },
  shm_store_free: { parameters: ["u32", "f64", "u32"], result: "f64" },
  shm_store_block_size: { parameters: ["u32", "f64", "u32"], result: "f64" },
  shm_store_map_find: { parameters: ["u32", "f64", "buffer", "u32", "u32"], result: "f64" },
  shm_store_map_create: { parameters: ["u32", "buffer", "u32", "u32"], result: "f64" },
  shm_store_map_link: { parameters: ["u32", "f64", "f64"], result: "f64" },
  shm_store_map_unlink: { parameters: ["u32", "f64", "f64"], result: "f64" },
  shm_store_map_audit: { parameters: ["u32", "f64", "u32"], result: "f64" },
  shm_run_may_restart: { parameters: [], result: "f64" },
  shm_run_end: { parameters: [], result: "i32" },
  shm_worker_follow_pool: { parameters: ["buffer", "u32"], result: "i32" },
  shm_worker_has_pool_ended: { parameters: [], result: "f64" },
  shm_wait_join: { parameters: ["u32", "u32"], result: "i32" },
  shm_wait_leave: { parameters: ["u32", "u32"], result: "i32" },
  shm_wait_open_inbox: { parameters: ["u32", "buffer", "u32"], result: "i32" },
  shm_wait_collect: { parameters: ["u32", "buffer"], result: "i32" },
  shm_wait_arm: { parameters: ["u32"], result: "f64" },
  shm_wait_yield: { parameters: [], result: "i32" },
  shm_wait_clock: { parameters: [], result: "f64" },
  shm_wait_interrupt: { parameters: ["u32"], result: "i32" },
  shm_wait_sleep: { parameters: ["u32", "f64", "f64"], result: "i32" },
  shm_wait_start_watcher: { parameters: ["u32", "u32"], result: "i32" },
  shm_wait_ask_watcher: { parameters: ["u32", "f64"], result: "i32" },
} as const;

export interface Symbols {
  shm_reply(): number;
  shm_cpu_count(): number;
  shm_system_error(a: Uint8Array, b: number): number;
  shm_choose_directory(a: Uint8Array, b: number): number;
  shm_current_directory(a: Uint8Array, b: number): number;
  shm_filesystem(): number;
  shm_open(a: Uint8Array, b: number, c: number, d: number, e: number, f: number, g: number, h: number): number;
  shm_close(a: number, b: number): number;
  shm_exit_well(a: number): number;
  shm_remove_abandoned(a: Uint8Array, b: number, c: number): number;
  shm_release_except(a: number, b: Float64Array, c: number, d: number): number;
  shm_expose(a: number, b: number): number;
  shm_lend_scratch(a: number, b: Uint8Array): number;
  shm_remove(a: number, b: number, c: Uint8Array, d: number): number;
  shm_next_name(a: number, b: number, c: Uint8Array): number;
  shm_description(a: number, b: number, c: Uint8Array, d: number): number;
  shm_pin(a: number): number;
  shm_is_pinned(a: number): number;
  shm_unlink(a: Uint8Array, b: number): number;
  shm_list(a: Uint8Array, b: number): number;
  shm_reserve(a: number, b: number): number;
  shm_trim(a: number): number;
  shm_stats(a: number): number;
  shm_recover(a: number): number;
  shm_verify(a: number, b: Uint8Array, c: number): number;
  shm_next_block(a: number, b: number): number;
  shm_next_link(a: number, b: number, c: Uint8Array, d: number): number;
  shm_raw_alloc(a: number, b: number): number;
  shm_raw_alloc_large(a: number, b: number): number;
  shm_raw_free(a: number, b: number): number;
  shm_offset(a: number, b: number): number;
  shm_alloc(a: number, b: number, c: number, d: number): number;
  shm_release(a: number, b: number): number;
  shm_retain(a: number, b: number): number;
  shm_park(a: number, b: number, c: number, d: number, e: number): number;
  shm_adopt(a: number, b: number): number;
  shm_publish(a: number, b: Uint8Array, c: number, d: number, e: number, f: number, g: number): number;
  shm_lookup(a: number, b: Uint8Array, c: number): number;
  shm_unpublish(a: number, b: Uint8Array, c: number): number;
  shm_references(a: number, b: number): number;
  shm_truncate(a: number, b: number, c: number): number;
  shm_state(a: number, b: number): number;
  shm_transition(a: number, b: number, c: number, d: number): number;
  shm_state_wait_key(a: number, b: number): number;
  shm_pool_open(a: number, b: Uint8Array, c: number, d: number, e: Float64Array): number;
  shm_pool_close(a: number, b: number, c: number): number;
  shm_pool_acquire(a: number, b: number, c: number, d: number): number;
  shm_pool_detach(a: number, b: number, c: number): number;
  shm_pool_kind(a: number, b: number, c: Uint8Array, d: number): number;
  shm_pool_kind_name(a: number, b: number, c: number, d: Uint8Array, e: number): number;
  shm_pool_stats(a: number, b: number, c: Float64Array): number;
  shm_pool_in_use(a: number, b: number): number;
  shm_pool_set_draining(a: number, b: number, c: number): number;
  shm_pool_trim(a: number, b: number, c: number): number;
  shm_pool_time(a: number, b: number): number;
  shm_channel_open(a: number, b: Uint8Array, c: number, d: number, e: number, f: number): number;
  shm_channel_send(a: number, b: number, c: number, d: number, e: number, f: number, g: number): number;
  shm_channel_send_whole(a: number, b: number, c: number): number;
  shm_channel_send_copy(a: number, b: number, c: Uint8Array, d: number): number;
  shm_channel_send_parts(a: number, b: number, c: Float64Array, d: number): number;
  shm_channel_receive(a: number, b: number): number;
  shm_channel_receive_block(a: number, b: number): number;
  shm_channel_receive_plain_blocks(a: number, b: number, c: Float64Array, d: number): number;
  shm_channel_await_message(a: number, b: number): number;
  shm_channel_is_peer_behind(a: number): number;
  shm_channel_arrival(a: number, b: number): number;
  shm_channel_await_room(a: number, b: number): number;
  shm_channel_part(a: number, b: number, c: number): number;
  shm_channel_parts_size(a: number, b: number): number;
  shm_channel_put_back(a: number, b: number, c: number): number;
  shm_channel_length(a: number, b: number): number;
  shm_channel_end(a: number, b: number): number;
  shm_channel_requeue(a: number, b: number): number;
  shm_channel_join_producers(a: number, b: number, c: number): number;
  shm_channel_leave_producers(a: number, b: number, c: number): number;
  shm_channel_depends_on_peers(a: number, b: number): number;
  shm_queue_open(a: number, b: Uint8Array, c: number, d: number, e: number, f: number, g: Uint8Array, h: number): number;
  shm_queue_dead_letter_name(a: number, b: number, c: Uint8Array): number;
  shm_queue_send(a: number, b: number, c: number): number;
  shm_queue_send_copy(a: number, b: number, c: Uint8Array, d: number): number;
  shm_queue_receive(a: number, b: number): number;
  shm_queue_fail(a: number, b: number, c: number, d: number): number;
  shm_queue_length(a: number, b: number): number;
  shm_message_create(a: number, b: Uint8Array, c: number, d: Float64Array, e: number): number;
  shm_message_read(a: number, b: number, c: Uint8Array, d: number): number;
  shm_service_open(a: number, b: Uint8Array, c: number, d: number, e: number): number;
  shm_service_has_notices(a: number, b: number, c: number): number;
  shm_service_collect(a: number, b: number, c: Uint8Array): number;
  shm_service_create(a: number, b: Uint8Array, c: number, d: Uint8Array, e: number, f: number, g: number, h: number): number;
  shm_service_renew(a: number, b: Uint8Array, c: number, d: Uint8Array, e: number, f: number, g: number, h: number): number;
  shm_service_has_room(a: number, b: number): number;
  shm_service_submit(a: number, b: number, c: number, d: number): number;
  shm_service_poll(a: number, b: number, c: number, d: Uint8Array): number;
  shm_service_consume(a: number, b: number, c: number): number;
  shm_service_close(a: number, b: number, c: number, d: number): number;
  shm_service_progress(a: number, b: number): number;
  shm_service_join(a: number, b: number, c: number): number;
  shm_service_leave(a: number, b: number): number;
  shm_service_server_count(a: number, b: number): number;
  shm_service_has_requests(a: number, b: number): number;
  shm_service_take(a: number, b: number, c: number, d: Uint8Array, e: Uint8Array): number;
  shm_service_withdrawal(a: number, b: number): number;
  shm_service_check_room(a: number, b: number): number;
  shm_service_yield(a: number, b: number, c: number, d: Uint8Array, e: number): number;
  shm_service_answer(a: number, b: number, c: number, d: number, e: Uint8Array, f: number): number;
  shm_lock_request(a: number, b: number, c: number, d: number, e: number): number;
  shm_lock_request_named(a: number, b: Uint8Array, c: number, d: number): number;
  shm_lock_attempt(a: number, b: number, c: number): number;
  shm_lock_is_open(a: number, b: number): number;
  shm_lock_wait_key(a: number): number;
  shm_item_open(a: number, b: Uint8Array, c: number, d: number, e: number, f: number, g: Uint8Array, h: number): number;
  shm_item_store(a: number, b: number, c: number, d: number): number;
  shm_item_complete(a: number, b: number, c: number, d: number, e: number): number;
  shm_item_free(a: number, b: number, c: number): number;
  shm_item_find(a: number, b: number, c: number): number;
  shm_item_take(a: number, b: number, c: number): number;
  shm_item_next(a: number, b: number, c: number): number;
  shm_item_check_present(a: number, b: number): number;
  shm_item_census(a: number, b: number, c: number): number;
  shm_item_slot_count(a: number, b: number): number;
  shm_item_grow(a: number, b: number, c: number, d: number): number;
  shm_array_open(a: number, b: Uint8Array, c: number, d: number, e: number, f: Uint8Array, g: number): number;
  shm_array_length(a: number, b: number, c: number): number;
  shm_array_capacity(a: number, b: number, c: number): number;
  shm_array_offset(a: number, b: number, c: number, d: number): number;
  shm_array_push(a: number, b: number, c: number, d: Uint8Array): number;
  shm_array_set(a: number, b: number, c: number, d: number, e: Uint8Array): number;
  shm_array_reserve(a: number, b: number, c: number, d: number): number;
  shm_array_set_length(a: number, b: number, c: number, d: number): number;
  shm_cache_open(a: number, b: Uint8Array, c: number, d: number, e: number): number;
  shm_cache_close(a: number, b: number): number;
  shm_cache_get(a: number, b: number, c: number): number;
  shm_cache_get_into(a: number, b: number, c: number, d: Uint8Array, e: number): number;
  shm_cache_borrow(a: number, b: number, c: number): number;
  shm_cache_has(a: number, b: number, c: number): number;
  shm_cache_time_left(a: number, b: number, c: number): number;
  shm_cache_touch(a: number, b: number, c: number, d: number): number;
  shm_cache_set(a: number, b: number, c: number, d: Uint8Array, e: number, f: number): number;
  shm_cache_set_if(a: number, b: number, c: number, d: Float64Array, e: Uint8Array, f: Uint8Array): number;
  shm_cache_reserve(a: number, b: number, c: number): number;
  shm_cache_cancel(a: number, b: number, c: number, d: number): number;
  shm_cache_is_reserved(a: number, b: number, c: number, d: number): number;
  shm_cache_hash(a: number, b: number, c: number): number;
  shm_cache_increment(a: number, b: number, c: number, d: number, e: number): number;
  shm_cache_delete(a: number, b: number, c: number): number;
  shm_cache_clear(a: number, b: number): number;
  shm_cache_keys(a: number, b: number, c: number, d: Uint8Array, e: number): number;
  shm_cache_stats(a: number, b: number): number;
  shm_cache_request_load_lock(a: number, b: number, c: number): number;
  shm_cache_load_wait_key(a: number, b: number, c: number): number;
  shm_map_open(a: number, b: Uint8Array, c: number, d: number, e: number, f: number): number;
  shm_map_get(a: number, b: number, c: number, d: number, e: Uint8Array, f: number): number;
  shm_map_peek(a: number, b: number, c: number, d: number, e: Uint8Array, f: number, g: number): number;
  shm_map_has_expired(a: number): number;
  shm_map_replace(a: number, b: number, c: number, d: number, e: Uint8Array, f: number, g: number): number;
  shm_map_size(a: number, b: number): number;
  shm_map_reserve(a: number, b: number, c: number): number;
  shm_map_reservation_of(a: number, b: number, c: number): number;
  shm_map_fill(a: number, b: number, c: number, d: number, e: Uint8Array, f: number, g: number, h: number): number;
  shm_map_cancel(a: number, b: number, c: number, d: number, e: number): number;
  shm_map_announce(a: number, b: number, c: number, d: Uint8Array, e: number): number;
  shm_map_outcome_of(a: number, b: number, c: number, d: number, e: Uint8Array, f: number): number;
  shm_map_forget_outcome(a: number, b: number, c: number): number;
  shm_topic_open(a: number, b: Uint8Array, c: number, d: number, e: number, f: number, g: number): number;
  shm_topic_open_broadcast(a: number, b: Uint8Array, c: number, d: number, e: number, f: number, g: number): number;
  shm_topic_subscribe(a: number, b: number, c: number): number;
  shm_topic_receive(a: number, b: number, c: number): number;
  shm_topic_subscriber_count(a: number, b: number): number;
  shm_tool_survey(a: Uint8Array, b: number, c: Uint8Array, d: number): number;
  shm_tool_cache_keys(a: Uint8Array, b: number, c: Uint8Array, d: number, e: Uint8Array, f: number): number;
  shm_tool_cache_value(a: Uint8Array, b: number, c: Uint8Array, d: number, e: number, f: Uint8Array, g: number): number;
  shm_tool_verify(a: Uint8Array, b: number, c: Uint8Array, d: number): number;
  shm_tool_recover(a: Uint8Array, b: number): number;
  shm_tool_remove_unused(a: Uint8Array, b: number, c: number): number;
  shm_tool_path(a: Uint8Array, b: number, c: Uint8Array, d: number): number;
  shm_tool_read_limits(a: Float64Array): number;
  shm_store_detail(a: Uint8Array, b: number): number;
  shm_store_open(a: Uint8Array, b: number, c: number, d: number, e: number, f: number, g: Float64Array): number;
  shm_store_resolved_path(a: number, b: Uint8Array, c: number): number;
  shm_store_join(a: number): number;
  shm_store_pause(): number;
  shm_store_remove_if_blank(a: number): number;
  shm_store_close(a: number): number;
  shm_store_session(a: number): number;
  shm_store_begin_read(a: number): number;
  shm_store_begin_read_afresh(a: number): number;
  shm_store_end(a: number): number;
  shm_store_begin(a: number, b: number, c: number): number;
  shm_store_commit(a: number, b: number): number;
  shm_store_wind_down(a: number): number;
  shm_store_commit_all(a: Float64Array, b: number, c: number): number;
  shm_store_flush(a: number): number;
  shm_store_backup(a: number, b: Uint8Array, c: number, d: Uint8Array, e: number): number;
  shm_store_pack(a: number, b: Uint8Array, c: number, d: number): number;
  shm_store_trim(a: number, b: number): number;
  shm_store_audit(a: number): number;
  shm_store_check(a: number, b: number, c: number): number;
  shm_store_touch(a: number, b: number, c: number): number;
  shm_store_alloc(a: number, b: number, c: number): number;
  shm_store_reserve(a: number, b: number): number;
  shm_store_realloc(a: number, b: number, c: number, d: number, e: number): number;
  shm_store_free(a: number, b: number, c: number): number;
  shm_store_block_size(a: number, b: number, c: number): number;
  shm_store_map_find(a: number, b: number, c: Uint8Array, d: number, e: number): number;
  shm_store_map_create(a: number, b: Uint8Array, c: number, d: number): number;
  shm_store_map_link(a: number, b: number, c: number): number;
  shm_store_map_unlink(a: number, b: number, c: number): number;
  shm_store_map_audit(a: number, b: number, c: number): number;
  shm_run_may_restart(): number;
  shm_run_end(): number;
  shm_worker_follow_pool(a: Uint8Array, b: number): number;
  shm_worker_has_pool_ended(): number;
  shm_wait_join(a: number, b: number): number;
  shm_wait_leave(a: number, b: number): number;
  shm_wait_open_inbox(a: number, b: Uint8Array, c: number): number;
  shm_wait_collect(a: number, b: Uint8Array): number;
  shm_wait_arm(a: number): number;
  shm_wait_yield(): number;
  shm_wait_clock(): number;
  shm_wait_interrupt(a: number): number;
  shm_wait_sleep(a: number, b: number, c: number): number;
  shm_wait_start_watcher(a: number, b: number): number;
  shm_wait_ask_watcher(a: number, b: number): number;
}

export const Status = {
  WouldBlock: -1,
  BadArgument: -2,
  SegmentFull: -3,
  FilesystemFull: -4,
  BookkeepingFull: -5,
  TooManyAttachments: -6,
  TooManyPools: -7,
  TooManyKinds: -8,
  TooManyReferences: -9,
  StaleHandle: -10,
  Closed: -11,
  Ended: -12,
  Draining: -13,
  Removed: -14,
  NotFound: -15,
  AlreadyExists: -16,
  PermissionDenied: -17,
  ForeignOwner: -18,
  Symlink: -19,
  OtherVersion: -20,
  OtherOptions: -21,
  Corrupt: -22,
  RemovalStalled: -23,
  Unsupported: -24,
  Io: -25,
  TooManyLocks: -26,
  TooManySubscribers: -27,
  Poisoned: -28,
  Borrowed: -29,
  Queued: -30,
  ForeignItem: -31,
  NotAToken: -32,
  OtherType: -33,
  PeerDied: -34,
} as const;

/** Positions, in doubles. */
export const Reply = {
  offset: 0,
  capacity: 1,
  start: 2,
  size: 3,
  reference: 4,
  is_slice: 5,
  deliveries: 6,
  state: 7,
  cursor: 8,
  role: 9,
  owner: 10,
  pid: 11,
  space: 12,
  committed: 13,
  used: 14,
  blocks: 15,
  attachments: 16,
  changed: 17,
  pinned: 18,
  address: 19,
  created: 20,
  keep: 21,
  mode: 22,
  version: 23,
  free: 24,
  redeliver: 25,
  senders_wait_key: 26,
  receivers_wait_key: 27,
  idle_buffers: 28,
  idle_bytes: 29,
  hits: 30,
  misses: 31,
  evictions: 32,
  missed: 33,
  history: 34,
  drops: 35,
  layout: 36,
  value: 37,
  ceiling: 38,
  END: 39,
} as const;

/** Positions, in doubles. */
export const Listing = {
  size: 0,
  committed: 1,
  attachments: 2,
  keep: 3,
  mode: 4,
  owner: 5,
  name_length: 6,
  name: 7,
  END: 32,
} as const;

export const Leases = {
  release: 0,
  requeue: 1,
  give_back: 2,
} as const;
export const SCRATCH_SIZE = 196608;
export const SCRATCH_VALUE_OFFSET = 131072;

/** Positions, in doubles. */
export const PoolSettings = {
  bytes_max: 0,
  buffers_max: 1,
  idle_bytes_max: 2,
  trim_interval: 3,
  zero: 4,
  pin: 5,
  class_count: 6,
  sizes: 7,
  keep_oversize: 70,
  END: 71,
} as const;

export const Sending = {
  keep: 1,
  publish: 2,
  drop: 4,
} as const;

export const Arrival = {
  nothing: 0,
  answer: 1,
  other: 2,
} as const;
export const PART_COUNT_MAX = 1048576;

export const JobFailure = {
  retry: 0,
  reject: 1,
} as const;
export const QUEUE_CAPACITY_DEFAULT = 1024;
export const ATTEMPTS_UNLIMITED = 4294967295;
export const MESSAGE_LINK_COUNT_MAX = 32767;

export const CallOutcome = {
  none: 0,
  value: 1,
  thrown: 2,
  end: 3,
  unknown_method: 4,
  no_room: 5,
  late: 6,
} as const;

export const CallEvent = {
  item: 256,
  unsent: 257,
  late: 258,
} as const;

export const Withdrawal = {
  none: 0,
  cancelled: 1,
  timed_out: 2,
  caller_gone: 3,
} as const;
export const SERVICE_CAPACITY_DEFAULT = 1024;
export const SERVICE_CAPACITY_MAX = 65536;
export const NOTICE_COUNT = 512;
export const CALL_INPUT_SIZE = 1024;
export const CALL_METHOD_SIZE = 200;
export const LOCK_COUNT_MAX = 4096;

export const LockMode = {
  shared: 0,
  exclusive: 1,
  load: 2,
} as const;
export const ARRAY_LENGTH_MAX = 4294967295;
export const ELEMENT_SIZE_MAX = 1073741824;

/** Positions, in doubles. */
export const CacheWrite = {
  block: 0,
  start: 1,
  length: 2,
  ttl: 3,
  expected_length: 4,
  reservation: 5,
  END: 6,
} as const;

export const KeyForm = {
  bytes: 0,
  text: 1,
  utf16: 2,
} as const;
export const CACHE_BYTES_MIN = 1024;
export const CACHE_ENTRY_OVERHEAD = 112;
export const MAP_HEAD_WORD = 0;
export const MAP_HEAD_CHANGES = 3;
export const SUBSCRIBER_COUNT_MAX = 4096;

/** Positions, in doubles. */
export const Limits = {
  descriptors: 0,
  address_space: 1,
  file_size: 2,
  locked_memory: 3,
  END: 4,
} as const;

export const StoreStatus = {
  Busy: -1,
  BadArgument: -2,
  BadBlock: -3,
  Full: -4,
  DiskFull: -5,
  OutOfMemory: -6,
  TooManyHandles: -7,
  Closed: -8,
  NotFound: -9,
  AlreadyExists: -10,
  PermissionDenied: -11,
  NotAFile: -12,
  PathTooLong: -13,
  InUse: -14,
  OtherVersion: -15,
  Corrupt: -16,
  PartnerMissing: -17,
  Unsupported: -18,
  Io: -19,
  Unlinked: -20,
  Lost: -21,
  LogTooLarge: -22,
} as const;

/** Positions, in doubles. */
export const StoreDescription = {
  heap: 0,
  saved: 1,
  checked: 2,
  device: 3,
  inode_high: 4,
  inode_low: 5,
  END: 6,
} as const;

export const StoreOpening = {
  read_only: 0,
  existing: 1,
  create: 2,
  reformat: 3,
} as const;

export const StoreFairness = {
  barging: 0,
  fair: 1,
  starving: 2,
} as const;

export const StoreBlockKind = {
  typed: 0,
  raw: 1,
} as const;

export const StorePartKind = {
  plain: 0,
  fields: 1,
  array: 2,
  flagged: 3,
  transient: 4,
  string: 5,
  vec: 6,
  map: 7,
  box: 8,
  strong: 9,
  weak: 10,
} as const;

export const StoreHead = {
  capacity: 0,
  extent: 4,
  top: 8,
  used: 12,
  serial: 16,
  root: 20,
  schema: 24,
  decisions: 28,
  filled: 32,
  hash_key: 64,
  bins: 80,
} as const;

export const StoreMapField = {
  count: 0,
  first: 4,
  last: 8,
  table: 12,
  cell_count: 16,
} as const;

export const StoreEntryField = {
  next: 0,
  previous: 4,
  hash: 8,
  key_length: 12,
} as const;
export const STORE_MAP_SIZE = 20;
export const STORE_ENTRY_SIZE = 16;
export const STORE_FORMAT_VERSION = 1;
export const STORE_SIZE_MIN = 16384;
export const STORE_SIZE_MAX = 4286578688;
export const STORE_WRITER_COUNT_MAX = 480;
export const STORE_ATOMIC_COUNT_MAX = 64;
export const STORE_ZEROS = 2048;
export const STORE_SCRATCH = 3072;
export const STORE_SCRATCH_SIZE = 1024;
export const WORKER_GRACE_TIME = 1000;
export const INBOX_SLOT_COUNT = 16384;
export const INBOX_EVERYTHING = 0;
export const LIVENESS_INTERVAL = 80;

export const Role = {
  none: 0,
  free: 1,
  held: 2,
  raw: 3,
  queued: 4,
  pending: 5,
  listed: 6,
  returned: 7,
} as const;

export const Space = {
  published: 0,
  parked: 1,
  pool: 2,
  channel: 3,
  topic: 4,
  slot_pool: 5,
  mixed_pool: 6,
  array: 7,
  chunk: 8,
  cache: 9,
  map: 10,
  queue: 11,
  lock_anchor: 12,
  broadcast: 13,
  service: 14,
} as const;

export const Outcome = {
  quiet: 0,
  woken: 1,
  trouble: 2,
} as const;
export const FORMAT_VERSION = 1;
export const NAME_LENGTH_MAX = 200;
export const ATTACHMENT_COUNT_MAX = 511;
export const POOL_COUNT_MAX = 60;
export const SEGMENT_SIZE_MAX = 68719476736;
export const BLOCK_SIZE_MAX = 4294967296;
export const ALIGNMENT_MAX = 2097152;
export const PAGE_SIZE = 16384;
export const CLASS_COUNT_MAX = 63;
export const KIND_COUNT_MAX = 64;
export const LINK_COUNT_MAX = 65535;
export const CHANNEL_CAPACITY_MAX = 1048576;
