import {
  type BinaryData,
  checkBoolean,
  checkData,
  checkInteger,
  decoder,
  encoder,
  isBytes,
  lengthOf,
  wrongType,
} from "../arguments.ts";
import { contradiction, ShmError } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { lendScratch, scratchStart, scratchValue } from "../ffi/scratch.ts";
import { checked } from "../ffi/status.ts";
import { CACHE_ENTRY_OVERHEAD, CacheWrite, Reply, Space, Status } from "../ffi/symbols.ts";
import { checkOptions, knownOptions } from "../options.ts";
import { printAs } from "../printing.ts";
import { checkPrivate, PRIVATE } from "../private_constructor.ts";
import { Block, blocks } from "../segment/block.ts";
import { creationOf, Membership, naming, type OpenOptions, removeNamed } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import { checkWaitOptions, WAIT_NAMES, type WaitOptions } from "../waiting/options.ts";
import { timeslice } from "../waiting/timeslice.ts";
import { limitOf, type SharedCacheStats, ttlOf } from "./entries.ts";
import { type CacheKey, stageKey } from "./keys.ts";
import { Loader } from "./loader.ts";
import * as entries from "./entries.ts";

/** Options of `SharedCache.open`. */
export interface SharedCacheOptions extends OpenOptions {
  /**
   * The most memory that its entries take, from 1 KiB up to the segment's size. Default: the stored
   * value, or for a new cache 64 MiB or half the segment, whichever is less.
   */
  maxBytes?: number;
}

/** Options of every way to write to a cache. */
export interface CacheWriteOptions {
  /** Milliseconds after which the entry is gone. Default: no limit. */
  ttl?: number;
}

/** Options of `SharedCache.getOrLoad`. */
export interface CacheLoadOptions extends CacheWriteOptions, WaitOptions {
  /**
   * If this call waits for a loader in the same thread and that throws, reject with the same error
   * instead of loading again. Default: false.
   */
  shareErrors?: boolean;
}

const CACHE_OPTIONS = knownOptions<SharedCacheOptions>("SharedCache.open", { maxBytes: true, create: true });
const WRITE_OPTIONS = knownOptions<CacheWriteOptions>("A write to a cache", { ttl: true });
const LOAD_OPTIONS = knownOptions<CacheLoadOptions>("SharedCache.getOrLoad", {
  ttl: true,
  shareErrors: true,
  ...WAIT_NAMES,
});

const NOUN = "cache";
/** These two are passed as the length of the expected value, to expect no value or to accept any. */
const ABSENT = -1;
const ANYTHING = -2;

/** Passed in place of an empty array, which may reach native code as a null pointer. */
const NOTHING = new Uint8Array(1);
/** Up to this length, making zeros and writing over them is the quickest way to copy. In Bun it saves two fifths. */
const ZEROED_MAX = 1024;
const write = new Float64Array(CacheWrite.END);

/**
 * One cache for all the processes of a server. Reads and writes take no lock, so a process that is
 * stopped or killed holds up nobody, and a reader never sees a part of a write.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Segment, SharedCache } from "shmpool";
 *
 * using segment = Segment.temp();
 * using cache = SharedCache.open(segment, "pages", { maxBytes: 1 << 20 });
 * cache.set("/about", "<h1>About</h1>", { ttl: 60_000 });
 * assert.equal(cache.getText("/about"), "<h1>About</h1>");
 *
 * const page = await cache.getOrLoad("/news", () => Promise.resolve("<h1>News</h1>"));
 * assert.equal(page.length, 13);
 * assert.equal(cache.increment("requests:10.0.0.1", 1, { ttl: 1000 }), 1);
 * ```
 */
export class SharedCache implements Disposable {
  /** The name it was opened by. */
  readonly name: string;
  /** The most memory that its entries take. */
  readonly maxBytes: number;
  readonly #membership: Membership;
  readonly #handle: number;
  readonly #loader: Loader;

  /** Must directly follow the native open, because it reads that call's reply. */
  private constructor(key: typeof PRIVATE, membership: Membership, name: string) {
    checkPrivate(key, "SharedCache");
    this.name = name;
    this.maxBytes = reply[Reply.size];
    this.#membership = membership;
    this.#handle = membership.handle;
    this.#loader = new Loader(membership);
  }

  /** Joins the cache with this name, or creates it. It stays, with its entries, until removed. */
  static open(segment: Segment, name: string, options: SharedCacheOptions = {}): SharedCache {
    const { attachment, bytes, title } = naming(segment, NOUN, name);
    checkOptions(options, CACHE_OPTIONS);
    const { maxBytes } = options;
    const wanted = limitOf(maxBytes, segment.size);
    const create = creationOf(options);
    const action = `open ${title}`;
    checked(native.shm_cache_open(attachment.use(action), bytes, bytes.length, create, wanted), action);
    const cache = new SharedCache(PRIVATE, new Membership(attachment, title), name);
    lendScratch(attachment.id);
    if (maxBytes === undefined || maxBytes === cache.maxBytes) return cache;
    cache.close();
    throw contradiction(action, "maxBytes", maxBytes, cache.maxBytes);
  }

  /**
   * Deletes a cache and frees its entries, and returns whether it was there. Those who have it open
   * get `CLOSED`. Borrowed values stay valid.
   */
  static remove(segment: Segment, name: string): boolean {
    return removeNamed(naming(segment, NOUN, name), Space.cache);
  }

  /** A copy of the value, with an ArrayBuffer of its own. */
  get(key: CacheKey): Uint8Array<ArrayBuffer> | undefined {
    const length = native.shm_cache_get(this.#membership.use("read"), this.#handle, stageKey(key));
    if (length < 0) return this.#missing(length);
    return length <= scratchValue.length ? copyOfScratch(length | 0) : this.#readLarge(key, copyOf);
  }

  /** The value decoded as UTF-8. */
  getText(key: CacheKey): string | undefined {
    const length = native.shm_cache_get(this.#membership.use("read"), this.#handle, stageKey(key));
    if (length < 0) return this.#missing(length);
    return length <= scratchValue.length ? decoder.decode(scratchStart(length | 0)) : this.#readLarge(key, textOf);
  }

  /**
   * Copies the value to the start of `target` and returns its length, or `undefined` if the key has no value. It
   * allocates nothing, which makes it the fastest way to read. A length above the target's means that the value did not
   * fit. In that case, and after a miss, the target's contents are unspecified, as are any bytes past the returned
   * length.
   */
  getInto(key: CacheKey, target: Uint8Array): number | undefined {
    if (!isBytes(target)) throw wrongType("target", "a Uint8Array", target);
    const room = lengthOf(target);
    const id = this.#membership.use("read");
    const length = native.shm_cache_get_into(id, this.#handle, stageKey(key), room === 0 ? NOTHING : target, room);
    return length < 0 ? this.#missing(length) : length;
  }

  #missing(status: number): undefined {
    if (status !== Status.NotFound) this.#membership.check(status, "read");
  }

  /** Reads a large value while holding a reference to it. Otherwise writers could make the read start over for ever. */
  #readLarge<T>(key: CacheKey, read: (block: Block) => T): T | undefined {
    const block = this.borrow(key);
    try {
      return block && read(block);
    } finally {
      block?.release();
    }
  }

  /**
   * The value itself, with no copy, which the caller must release. It stays valid when the key is
   * overwritten, deleted or evicted. Other readers share its bytes: do not write to them.
   */
  borrow(key: CacheKey): Block | undefined {
    const result = native.shm_cache_borrow(this.#membership.use("read"), this.#handle, stageKey(key));
    return result < 0 ? this.#missing(result) : blocks.referenced(this.#membership.attachment, result);
  }

  /** Whether the key has a value. It counts as no hit or miss, and does not keep the entry longer. */
  has(key: CacheKey): boolean {
    return entries.has(this.#membership, key);
  }

  /** Milliseconds until the key expires: `Infinity` if it never does, and `undefined` if it has no value. */
  ttl(key: CacheKey): number | undefined {
    return entries.timeLeft(this.#membership, key);
  }

  /**
   * Makes the key expire `ttl` milliseconds from now, or with `Infinity` never, and returns whether it had a value.
   * The value is not copied.
   */
  touch(key: CacheKey, ttl: number): boolean {
    return entries.touch(this.#membership, key, ttl);
  }

  /**
   * Sets a value, and evicts other entries if it needs room. Bytes and strings are copied. A Block is not copied: the
   * cache takes a reference of its own and counts the whole block against `maxBytes`. Do not change the block
   * afterwards.
   *
   * @throws {RangeError} If the key and value can never fit in `maxBytes`. Nothing is evicted or changed.
   * @throws {ShmError} `OUT_OF_MEMORY`, with nothing evicted, if the segment would have no room even for this entry alone.
   */
  set(key: CacheKey, value: BinaryData | string | Block, options?: CacheWriteOptions): void {
    const ttl = ttlOf(options, WRITE_OPTIONS);
    let bytes: Uint8Array = scratchValue;
    let length: number;
    if (isBytes(value) && (length = lengthOf(value)) > 0) bytes = value;
    else if (typeof value === "string" && value.length <= scratchValue.length / 3) {
      length = encoder.encodeInto(value, scratchValue).written;
    } else return void this.#setIf(key, value, ttl, ANYTHING, NOTHING);
    const status = native.shm_cache_set(
      this.#membership.use("write to"),
      this.#handle,
      stageKey(key),
      bytes,
      length,
      ttl,
    );
    if (status < 0) this.#refuse(status, length);
  }

  /** As `set`, but only if the key has no value. Returns whether it set it. */
  setIfAbsent(key: CacheKey, value: BinaryData | string | Block, options?: CacheWriteOptions): boolean {
    return this.#setIf(key, value, ttlOf(options, WRITE_OPTIONS), ABSENT, NOTHING);
  }

  /**
   * As `set`, but only if the value is `expected`, byte for byte; for `undefined`, only if there is
   * none. It is atomic, and returns whether it set the value.
   */
  compareAndSet(
    key: CacheKey,
    expected: BinaryData | string | undefined,
    value: BinaryData | string | Block,
    options?: CacheWriteOptions,
  ): boolean {
    const ttl = ttlOf(options, WRITE_OPTIONS);
    if (expected === undefined) return this.#setIf(key, value, ttl, ABSENT, NOTHING);
    const bytes = bytesOf(expected, "expected", "undefined, a string");
    return this.#setIf(key, value, ttl, lengthOf(bytes), bytes);
  }

  #setIf(
    key: CacheKey,
    value: unknown,
    ttl: number,
    expectedLength: number,
    expected: Uint8Array,
    reservation = 0,
  ): boolean {
    const membership = this.#membership;
    const id = membership.use("write to");
    const block = value instanceof Block ? value : null;
    if (block !== null) blocks.check(block, membership.attachment, membership.action("write to"));
    const bytes = block === null ? bytesOf(value, "value", "a Block, a string") : NOTHING;
    const length = block?.size ?? lengthOf(bytes);
    write[CacheWrite.block] = block?.handle ?? 0;
    write[CacheWrite.start] = block?.offset ?? 0;
    write[CacheWrite.length] = length;
    write[CacheWrite.ttl] = ttl;
    write[CacheWrite.expected_length] = expectedLength;
    write[CacheWrite.reservation] = reservation;
    const source = length === 0 ? NOTHING : bytes;
    const status = native.shm_cache_set_if(
      id,
      this.#handle,
      stageKey(key),
      write,
      source,
      expectedLength > 0 ? expected : NOTHING,
    );
    if (status < 0) this.#refuse(status, length);
    return status === 1;
  }

  #refuse(status: number, length: number): void {
    if (status !== Status.BadArgument) this.#membership.check(status, "write to");
    throw new RangeError(
      `Cannot put ${length} bytes in ${this.#membership.title}: the key, the value's whole block and ` +
        `${CACHE_ENTRY_OVERHEAD} bytes more must fit in its maxBytes of ${this.maxBytes}. Use a larger cache`,
    );
  }

  /**
   * Adds to a counter atomically and returns the sum. A counter is stored as decimal digits, and a missing one starts
   * from 0. `ttl` applies only when the counter is created, which gives a rate limit its fixed window.
   *
   * @throws {ShmError} `INCOMPATIBLE` if the value is not an integer.
   * @throws {RangeError} If the sum would not be a safe integer.
   */
  increment(key: CacheKey, by = 1, options?: CacheWriteOptions): number {
    checkInteger("by", by, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
    const ttl = ttlOf(options, WRITE_OPTIONS);
    const membership = this.#membership;
    const status = native.shm_cache_increment(membership.use("count in"), this.#handle, stageKey(key), by, ttl);
    if (status === 0) return reply[Reply.value];
    const failed = `Cannot add ${by} to a counter in ${membership.title}`;
    if (status === Status.OtherType) {
      throw new ShmError("INCOMPATIBLE", `${failed}: its value is no integer. Use another key`);
    }
    if (status === Status.BadArgument) {
      throw new RangeError(`${failed}: the sum is no safe integer, or the key cannot fit`);
    }
    return membership.check(status, "count in");
  }

  /**
   * Returns the cached value, or else calls the loader and returns its result. The result is cached unless the key was
   * written, deleted or cleared meanwhile. One loader runs for a key at a time, in all processes together, and the
   * other callers wait for its value. If it throws, or its process dies, the next caller's loader runs; but see
   * `shareErrors`.
   *
   * A value that does not fit the cache or the segment, or has a `ttl` of 0, is not kept. The callers
   * that waited for it in the loader's thread each get a copy all the same. A caller that comes after
   * a write, delete or clear never gets the value of a load that began before it.
   *
   * `timeout` and `signal` limit the wait for other loaders.
   */
  async getOrLoad<K extends CacheKey>(
    key: K,
    loader: (key: K) => BinaryData | string | PromiseLike<BinaryData | string>,
    options?: CacheLoadOptions,
  ): Promise<Uint8Array<ArrayBuffer>> {
    if (typeof loader !== "function") throw wrongType("loader", "a function", loader);
    checkWaitOptions(options, LOAD_OPTIONS);
    const ttl = ttlOf(options, LOAD_OPTIONS);
    const sharesErrors = checkBoolean("shareErrors", options?.shareErrors) ?? false;
    const value = this.get(key);
    if (value !== undefined) return timeslice.resolve(value);
    // The caller may reuse its array while this waits.
    const own = typeof key === "string" ? key : new Uint8Array(key);
    // The loader gets a copy of the same class as the key, because a Buffer's `toString` differs from a Uint8Array's.
    const given = (typeof key === "string" ? key : Uint8Array.prototype.slice.call(key)) as K;
    const membership = this.#membership;
    return await this.#loader.lookOrLoad({
      key: own,
      look: () => this.has(own) ? this.get(own) : undefined,
      reserve: () => native.shm_cache_reserve(membership.use("write to"), this.#handle, stageKey(own)),
      load: async () => new Uint8Array(bytesOf(await loader(given), "The loader's result", "a string")),
      fill: (bytes, reservation) => this.#setIf(own, bytes, ttl, ANYTHING, NOTHING, reservation),
      cancel: (reservation) =>
        native.shm_cache_cancel(membership.attachment.id, this.#handle, stageKey(own), reservation),
      resultOf: (bytes) => bytes,
      sharesErrors,
    }, options);
  }

  /** Removes a key, and returns whether it had a value. */
  delete(key: CacheKey): boolean {
    return entries.remove(this.#membership, key);
  }

  /** Removes every entry. One that is set meanwhile may stay. */
  clear(): void {
    entries.clear(this.#membership);
  }

  /**
   * The keys, in no order, each of the type it was last set with. Anyone may write meanwhile: a key
   * that is there throughout comes exactly once.
   */
  *keys(): IterableIterator<CacheKey> {
    yield* entries.keys(this.#membership);
  }

  /** The cache's present size, and its counts since it was created. */
  stats(): SharedCacheStats {
    return entries.stats(this.#membership);
  }

  /** Leaves the cache and rejects this object's waits. A second call does nothing. */
  close(): void {
    this.#membership.leave(native.shm_cache_close);
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    this.#membership.noteDisposal();
    this.close();
  }
}

printAs(SharedCache.prototype, "SharedCache", ["name", "maxBytes"], (cache) => cache.stats());

function copyOfScratch(length: number): Uint8Array<ArrayBuffer> {
  if (length > ZEROED_MAX) return scratchValue.slice(0, length);
  const copy = new Uint8Array(length);
  copy.set(scratchStart(length));
  return copy;
}

function bytesOf(value: unknown, name: string, others: string): Uint8Array {
  return typeof value === "string" ? encoder.encode(value) : checkData(name, value, others);
}

function copyOf(block: Block): Uint8Array<ArrayBuffer> {
  return block.bytes.slice();
}

function textOf(block: Block): string {
  return block.text();
}
