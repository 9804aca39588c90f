/**
 * Shared memory for Deno and Bun: blocks, buffer pools, channels, typed records, byte views, a cache
 * and a transactional store. They work across processes, and survive the death of any that uses them.
 *
 * Under Deno it needs `--allow-ffi`, and for a `WorkerPool` `--allow-run`.
 *
 * @example Hand a pooled buffer to another attachment
 * ```ts
 * import assert from "node:assert/strict";
 * import { BufferPool, Channel, Segment } from "shmpool";
 *
 * using producer = Segment.temp();
 * using pool = BufferPool.open(producer, "buffers", { maxBuffers: 8 });
 * using outbox = Channel.open(producer, "frames");
 * const frame = await pool.acquire(1024);
 * frame.bytes.fill(7);
 * await outbox.send(frame);
 * outbox.end();
 *
 * // Usually in another process.
 * using consumer = Segment.open(producer.name);
 * using inbox = Channel.open(consumer, "frames");
 * for await (using received of inbox) assert.equal(received.bytes[1023], 7);
 * ```
 *
 * @module
 */

export type { BinaryData } from "./lib/arguments.ts";
export * from "./lib/bytes/mod.ts";
export type { SharedCacheStats } from "./lib/cache/entries.ts";
export type { CacheKey } from "./lib/cache/keys.ts";
export {
  type CacheLoadOptions,
  type CacheWriteOptions,
  SharedCache,
  type SharedCacheOptions,
} from "./lib/cache/shared_cache.ts";
export type { ServeOptions, Server } from "./lib/calls/server.ts";
export { Service, type ServiceOptions } from "./lib/calls/service.ts";
export type { CallContext, CallOptions, ServiceHandlers, SyncCallOptions } from "./lib/calls/types.ts";
export { WorkerPool, type WorkerPoolOptions, type WorkerPoolStats } from "./lib/calls/worker_pool.ts";
export type { MessageBatch } from "./lib/channel/batch_receive.ts";
export { Channel, type ChannelOptions } from "./lib/channel/channel.ts";
export { ShmError, type ShmErrorCode } from "./lib/errors.ts";
export type { AnyLayout, Infer, Layout, View } from "./lib/layout/layout.ts";
export type { ArrayView, Placed } from "./lib/layout/views.ts";
export * from "./lib/objects/mod.ts";
export { type AcquireOptions, BufferPool, type BufferPoolStats } from "./lib/pool/buffer_pool.ts";
export type { BufferPoolOptions } from "./lib/pool/settings.ts";
export { Block, type Handle } from "./lib/segment/block.ts";
export type { BlockHolder, BlockInfo, SegmentInfo, SegmentStats } from "./lib/segment/inspection.ts";
export type { Guard, LockOptions } from "./lib/segment/block_lock.ts";
export type { NamedGuard, NamedLockOptions } from "./lib/segment/named_lock.ts";
export type { NameInfo } from "./lib/segment/names.ts";
export type { TypedArrayConstructor } from "./lib/segment/typed_access.ts";
export type { OpenOptions } from "./lib/segment/membership.ts";
export type { DirectoryOptions, SegmentOptions } from "./lib/segment/opening.ts";
export type { RawAllocator } from "./lib/segment/raw.ts";
export { type AllocOptions, Segment } from "./lib/segment/segment.ts";
export type { SyncWaitOptions, WaitOptions } from "./lib/waiting/options.ts";
export * from "./lib/store/mod.ts";
export * as t from "./lib/t.ts";
export type { Subscription } from "./lib/topic/subscription.ts";
export { type PublishOptions, Topic, type TopicOptions } from "./lib/topic/topic.ts";
export type { Item, ReadGuard, WriteGuard } from "./lib/typed/item.ts";
export type { BorrowOptions, ItemPoolOptions, MemoryClass } from "./lib/typed/item_pool.ts";
export { MixedPool } from "./lib/typed/mixed_pool.ts";
export { SlotPool } from "./lib/typed/slot_pool.ts";
export { StableArray, type StableElement } from "./lib/typed/stable_array.ts";
export { Broadcast, type BroadcastOptions, type BroadcastSubscription } from "./lib/values/broadcast.ts";
export type { Job } from "./lib/values/job.ts";
export { Queue, type QueueOptions } from "./lib/values/queue.ts";
export { type MapLoadOptions, SharedMap, type SharedMapOptions } from "./lib/values/shared_map.ts";
export type { SchemaOptions, SchemaResult, StandardSchema } from "./lib/values/schema.ts";
export type { DeepReadonly } from "./lib/values/types.ts";
