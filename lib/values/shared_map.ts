import { checkBoolean, checkDuration, wrongType } from "../arguments.ts";
import { limitOf, type SharedCacheStats, ttlOf } from "../cache/entries.ts";
import { stageKey } from "../cache/keys.ts";
import { Loader } from "../cache/loader.ts";
import type { CacheWriteOptions } from "../cache/shared_cache.ts";
import { decodeFrozen, encodeValue } from "../encoding/mod.ts";
import { contradiction, describeSize, ShmError } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { lendScratch } from "../ffi/scratch.ts";
import { checked, failure } from "../ffi/status.ts";
import { CACHE_ENTRY_OVERHEAD, Reply, Space, Status } from "../ffi/symbols.ts";
import { checkOptions, knownOptions } from "../options.ts";
import { printAs } from "../printing.ts";
import { checkPrivate, PRIVATE } from "../private_constructor.ts";
import { creationOf, Membership, naming, type OpenOptions, removeNamed } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import { checkWaitOptions, WAIT_NAMES, type WaitOptions } from "../waiting/options.ts";
import { timeslice } from "../waiting/timeslice.ts";
import { checkSchema, type SchemaOptions, type StandardSchema, validate } from "./schema.ts";
import { checkKey, Copies, MISSING } from "./shared_map_copies.ts";
import { MapLoading } from "./shared_map_loading.ts";
import type { DeepReadonly } from "./types.ts";
import * as entries from "../cache/entries.ts";

/** Options of `SharedMap.open`. */
export interface SharedMapOptions<T = unknown> extends OpenOptions, SchemaOptions<T> {
  /**
   * The most memory that its entries take, from 1 KiB up to the segment's size. Default: the stored value, or for a new
   * map 64 MiB or half the segment, whichever is less.
   */
  maxBytes?: number;
  /**
   * Whether a full map drops other entries to make room, as a cache does, instead of refusing the write. Default: the
   * stored value, or for a new map `false`.
   */
  evict?: boolean;
}

/** Options of `SharedMap.getOrLoad`. */
export interface MapLoadOptions extends CacheWriteOptions, WaitOptions {
  /**
   * For how many milliseconds after its `ttl` a loaded value is still given to callers that would otherwise wait for
   * its refresh. Only `getOrLoad` returns such a value. Default: 0.
   */
  staleFor?: number;
}

const MAP_OPTIONS = knownOptions<SharedMapOptions>("SharedMap.open", {
  maxBytes: true,
  evict: true,
  schema: true,
  create: true,
});
const WRITE_OPTIONS = knownOptions<CacheWriteOptions>("A write to a map", { ttl: true });
const LOAD_OPTIONS = knownOptions<MapLoadOptions>("SharedMap.getOrLoad", { ttl: true, staleFor: true, ...WAIT_NAMES });

const NOUN = "map";

/** Counts this thread's writes to maps, so that `update` notices a function that keeps undoing its own attempt. */
let writeCount = 0;
const SELF_DEFEATS_MAX = 1000;

/**
 * A map from strings to JavaScript values that all the processes of a server share: sessions, settings, counters. It
 * drops no entry unless `evict` is on. Reads and writes take no lock, so a process that is stopped or killed holds up
 * nobody.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Segment, SharedMap } from "shmpool";
 *
 * using segment = Segment.temp();
 * using sessions = SharedMap.open<{ user: string; visits: number }>(segment, "sessions");
 * sessions.set("4f2a", { user: "ada", visits: 0 }, { ttl: 3_600_000 });
 * sessions.update("4f2a", (old) => ({ ...old!, visits: old!.visits + 1 }));
 * assert.deepEqual(sessions.get("4f2a"), { user: "ada", visits: 1 });
 * ```
 */
export class SharedMap<T = unknown> implements Disposable {
  /** The name it was opened by. */
  readonly name: string;
  /** The most memory that its entries take. */
  readonly maxBytes: number;
  /** Whether it drops entries to make room. */
  readonly evict: boolean;
  readonly #membership: Membership;
  readonly #copies: Copies;
  readonly #loader: Loader;
  readonly #schema: StandardSchema<T> | undefined;
  readonly #writing: string;

  /** Reads the reply of the native open. */
  private constructor(key: typeof PRIVATE, membership: Membership, name: string, schema?: StandardSchema<T>) {
    checkPrivate(key, "SharedMap");
    this.name = name;
    this.maxBytes = reply[Reply.size];
    this.evict = reply[Reply.drops] !== 0;
    this.#membership = membership;
    this.#copies = new Copies(membership);
    this.#loader = new Loader(membership);
    this.#schema = schema;
    this.#writing = membership.action("write to");
  }

  /** Joins the map with this name, or creates it. It stays, with its entries, until removed. */
  static open<T = unknown>(segment: Segment, name: string, options: SharedMapOptions<T> = {}): SharedMap<T> {
    const { attachment, bytes, title } = naming(segment, NOUN, name);
    checkOptions(options, MAP_OPTIONS);
    const { maxBytes } = options;
    const limit = limitOf(maxBytes, segment.size);
    const evict = checkBoolean("evict", options.evict);
    const schema = checkSchema(options.schema);
    const create = creationOf(options);
    const action = `open ${title}`;
    checked(native.shm_map_open(attachment.use(action), bytes, bytes.length, create, limit, evict ? 1 : 0), action);
    const map = new SharedMap(PRIVATE, new Membership(attachment, title), name, schema);
    lendScratch(attachment.id);
    for (const [option, given] of [["maxBytes", maxBytes], ["evict", evict]] as const) {
      if (given === undefined || given === map[option]) continue;
      map.close();
      throw contradiction(action, option, given, map[option]);
    }
    return map;
  }

  /** Deletes a map and frees its entries, and returns whether it was there. Those who have it open get `CLOSED`. */
  static remove(segment: Segment, name: string): boolean {
    return removeNamed(naming(segment, NOUN, name), Space.map);
  }

  /**
   * The key's value. Its objects and arrays are frozen, and while the key is unchanged they may be the same ones as
   * last time. What cannot be frozen (bytes, a Map, Set, Date, RegExp or Error) is the caller's own copy.
   */
  get(key: string): DeepReadonly<T> | undefined {
    const value = this.#copies.get(key);
    return value === MISSING ? undefined : value as DeepReadonly<T>;
  }

  /** Whether the key has a value. It counts as no hit or miss. */
  has(key: string): boolean {
    return entries.has(this.#membership, checkKey(key));
  }

  /**
   * Stores a copy of a value. The key's earlier time limit ends with its earlier value.
   *
   * @throws {TypeError} With the path to what cannot be stored, or does not match the schema.
   * @throws {RangeError} If the key and value can never fit in `maxBytes`.
   * @throws {ShmError} `OUT_OF_MEMORY` if the map or its segment is full. The key keeps what it had.
   */
  set(key: string, value: T | DeepReadonly<T>, options?: CacheWriteOptions): void {
    checkKey(key);
    const ttl = ttlOf(options, WRITE_OPTIONS);
    const bytes = this.#encode(value);
    const membership = this.#membership;
    writeCount++;
    const status = native.shm_cache_set(
      membership.use("write to"),
      membership.handle,
      stageKey(key),
      bytes,
      bytes.length,
      ttl,
    );
    if (status < 0) this.#refuse(status, bytes.length);
  }

  /**
   * Replaces the key's value by what `change` makes of it, atomically for all processes, and returns the new value. If
   * another write comes first, `change` runs again with the newer value, so it should do nothing else. If it throws,
   * the key is left as it is.
   *
   * A key that has a time limit keeps it, and any other gets `ttl`. That makes a fixed window for a rate limit.
   *
   * @throws {TypeError} If `change` returns `undefined` for a key that has a value. A key that has none stays so,
   * unless `change` has a default for its parameter, or no parameter.
   * @throws {ShmError} `OUT_OF_MEMORY`, and the other errors of `set`.
   */
  update(
    key: string,
    change: (old: DeepReadonly<T> | undefined) => T | DeepReadonly<T>,
    options?: CacheWriteOptions,
  ): DeepReadonly<T> {
    if (typeof change !== "function") throw wrongType("change", "a function", change);
    const ttl = ttlOf(options, WRITE_OPTIONS);
    const membership = this.#membership;
    for (let selfDefeats = 0; selfDefeats < SELF_DEFEATS_MAX;) {
      const old = this.#copies.peek(key);
      const { version } = this.#copies;
      const countBefore = writeCount;
      const value = change(old === MISSING ? undefined : old as DeepReadonly<T>);
      if (value === undefined) {
        // A function with a default for the old value, as `(list = []) => { list.push(1) }`, means to make the key.
        if ((old === MISSING || old === undefined) && change.length !== 0) return undefined as DeepReadonly<T>;
        throw new TypeError(
          `Cannot update a key of ${membership.title}: the function returned undefined, which would lose the value. ` +
            "Return the new value, or use delete()",
        );
      }
      const bytes = this.#encode(value);
      selfDefeats = writeCount++ === countBefore ? 0 : selfDefeats + 1;
      const id = membership.use("write to");
      const status = native.shm_map_replace(id, membership.handle, stageKey(key), version, bytes, bytes.length, ttl);
      if (status < 0) this.#refuse(status, bytes.length);
      if (status === 1) return decodeFrozen(bytes) as DeepReadonly<T>;
    }
    throw new TypeError(
      `Cannot update a key of ${membership.title}: the function writes to that key itself, and so has to run again ` +
        "each time. Return the new value instead",
    );
  }

  #encode(value: unknown): Uint8Array {
    return encodeValue(validate(this.#schema, value, this.#writing));
  }

  #refuse(status: number, length: number): void {
    const failed = `Cannot put ${length} bytes in ${this.#membership.title}`;
    const limit = `its maxBytes of ${describeSize(this.maxBytes)}`;
    if (status === Status.WouldBlock) {
      throw new ShmError(
        "OUT_OF_MEMORY",
        `${failed}: it is full to ${limit}. Delete entries, give them a ttl, or create it with a larger maxBytes or with evict`,
      );
    }
    if (status !== Status.BadArgument) this.#membership.check(status, "write to");
    throw new RangeError(
      `${failed}: the key, the value and ${CACHE_ENTRY_OVERHEAD} bytes more must fit in ${limit}. Use a larger map`,
    );
  }

  /**
   * The key's value, or else what `load` gives, which is then stored unless the key was written, deleted or cleared
   * meanwhile. One loader runs for a key at a time, in all processes together, and all who wait for it get its outcome:
   * its value, even if that is too large to store, or its error. If its process dies, a waiter's own loader runs.
   *
   * With `staleFor`, the first caller after the `ttl` loads again and waits for that, while the others get the old
   * value at once. `timeout` and `signal` limit the wait for other loaders.
   */
  async getOrLoad(
    key: string,
    load: (key: string) => T | DeepReadonly<T> | PromiseLike<T | DeepReadonly<T>>,
    options?: MapLoadOptions,
  ): Promise<DeepReadonly<T>> {
    if (typeof load !== "function") throw wrongType("load", "a function", load);
    checkWaitOptions(options, LOAD_OPTIONS);
    const ttl = ttlOf(options, LOAD_OPTIONS);
    const staleFor = options?.staleFor === undefined ? 0 : checkDuration("staleFor", options.staleFor);
    const value = this.#copies.get(key);
    if (value !== MISSING) return timeslice.resolve(value as DeepReadonly<T>);
    const request = { key, ttl, staleFor, load: async () => new Uint8Array(this.#encode(await load(key))) };
    const loading = new MapLoading(this.#membership, this.#copies, request);
    return (await this.#loader.lookOrLoad(loading, options)).result as DeepReadonly<T>;
  }

  /** Milliseconds until the key expires: `Infinity` if it never does, and `undefined` if it has no value. */
  ttl(key: string): number | undefined {
    return entries.timeLeft(this.#membership, checkKey(key));
  }

  /** Makes the key expire `ttl` milliseconds from now, or with `Infinity` never, and returns whether it had a value. */
  touch(key: string, ttl: number): boolean {
    writeCount++;
    return entries.touch(this.#membership, checkKey(key), ttl);
  }

  /** Removes a key, and returns whether it had a value. */
  delete(key: string): boolean {
    writeCount++;
    this.#copies.forget(key);
    return entries.remove(this.#membership, checkKey(key));
  }

  /** Removes every entry. One that is set meanwhile may stay. */
  clear(): void {
    writeCount++;
    this.#copies.clear();
    entries.clear(this.#membership);
  }

  /** How many keys have a value. Once `getOrLoad` has loaded into the map, this takes a pass over all of it. */
  get size(): number {
    const membership = this.#membership;
    return membership.check(native.shm_map_size(membership.use("measure"), membership.handle), "measure");
  }

  /** The keys, in no order. Anyone may write meanwhile: a key that is there throughout comes exactly once. */
  *keys(): IterableIterator<string> {
    for (const key of entries.keys(this.#membership)) {
      if (typeof key !== "string") throw failure(Status.Corrupt, this.#membership.action("list"));
      yield key;
    }
  }

  /** The values, as `entries` gives them. */
  *values(): IterableIterator<DeepReadonly<T>> {
    for (const [, value] of this.entries()) yield value;
  }

  /** Each of the `keys` with the value that it has when its turn comes. They count as no hits. */
  *entries(): IterableIterator<[string, DeepReadonly<T>]> {
    for (const key of this.keys()) {
      const value = this.#copies.peek(key);
      if (value !== MISSING) yield [key, value as DeepReadonly<T>];
    }
  }

  /** Calls `entries()`. */
  [Symbol.iterator](): IterableIterator<[string, DeepReadonly<T>]> {
    return this.entries();
  }

  /** Counts since the map was made, for all processes together. */
  stats(): SharedCacheStats {
    return entries.stats(this.#membership);
  }

  /** Leaves the map and rejects this object's waits. A second call does nothing. */
  close(): void {
    this.#copies.clear();
    this.#membership.leave(native.shm_cache_close);
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    this.#membership.noteDisposal();
    this.close();
  }
}

printAs(SharedMap.prototype, "SharedMap", ["name", "maxBytes", "evict"], (map) => map.stats());
