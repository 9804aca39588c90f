// What a cache and a map do alike, whatever their values are.

import { checkDuration, checkInteger, wrongType } from "../arguments.ts";
import { native, reply } from "../ffi/native.ts";
import { CACHE_BYTES_MIN, Reply, Status } from "../ffi/symbols.ts";
import { checkOptions, type KnownOptions } from "../options.ts";
import type { Membership } from "../segment/membership.ts";
import { type CacheKey, readKeys, stageKey } from "./keys.ts";

/** The result of `SharedCache.stats` and `SharedMap.stats`, for all processes together. */
export interface SharedCacheStats {
  /**
   * The number of entries. It includes expired ones that nobody has come across yet, and keys that are being loaded.
   */
  entries: number;
  /** How much of `maxBytes` the entries take. */
  bytes: number;
  /** Reads that found a value. */
  hits: number;
  /** Reads that found no value. */
  misses: number;
  /** Entries that were evicted to make room. */
  evictions: number;
}

const BYTES_DEFAULT = 64 << 20;
const NO_TTL = -1;

/** The `maxBytes` with which a new one would be made. */
export function limitOf(maxBytes: number | undefined, segmentSize: number): number {
  if (maxBytes !== undefined) checkInteger("maxBytes", maxBytes, CACHE_BYTES_MIN, segmentSize);
  return maxBytes ?? Math.max(CACHE_BYTES_MIN, Math.min(BYTES_DEFAULT, Math.floor(segmentSize / 2)));
}

/** Checks the options of a write, and returns their `ttl` as native code takes it. */
export function ttlOf(options: { ttl?: number } | undefined, known: KnownOptions): number {
  if (options === undefined) return NO_TTL;
  checkOptions(options, known);
  return nativeTtl(options.ttl);
}

function nativeTtl(given: number | undefined): number {
  const ttl = checkDuration("ttl", given);
  return ttl === Infinity ? NO_TTL : ttl;
}

export function has(membership: Membership, key: CacheKey): boolean {
  return membership.check(native.shm_cache_has(membership.use("read"), membership.handle, stageKey(key)), "read") === 1;
}

export function timeLeft(membership: Membership, key: CacheKey): number | undefined {
  const result = native.shm_cache_time_left(membership.use("read"), membership.handle, stageKey(key));
  return result === Status.NotFound ? undefined : membership.check(result, "read");
}

export function touch(membership: Membership, key: CacheKey, ttl: number): boolean {
  if (typeof ttl !== "number") throw wrongType("ttl", "a number of milliseconds, or Infinity", ttl);
  const status = native.shm_cache_touch(membership.use("write to"), membership.handle, stageKey(key), nativeTtl(ttl));
  return membership.check(status, "write to") === 1;
}

export function remove(membership: Membership, key: CacheKey): boolean {
  const status = native.shm_cache_delete(membership.use("delete from"), membership.handle, stageKey(key));
  return membership.check(status, "delete from") === 1;
}

export function clear(membership: Membership): void {
  membership.check(native.shm_cache_clear(membership.use("clear"), membership.handle), "clear");
}

export function* keys(membership: Membership): Generator<CacheKey> {
  let buffer = new Uint8Array(1 << 14);
  for (let cursor = 0;;) {
    const result = native.shm_cache_keys(membership.use("list"), membership.handle, cursor, buffer, buffer.length);
    if (membership.check(result, "list") > buffer.length) {
      buffer = new Uint8Array(result);
      continue;
    }
    cursor = reply[Reply.cursor];
    yield* readKeys(buffer.subarray(0, result));
    if (cursor === 0) return;
  }
}

export function stats(membership: Membership): SharedCacheStats {
  membership.check(native.shm_cache_stats(membership.use("measure"), membership.handle), "measure");
  return {
    entries: reply[Reply.blocks],
    bytes: reply[Reply.used],
    hits: reply[Reply.hits],
    misses: reply[Reply.misses],
    evictions: reply[Reply.evictions],
  };
}
