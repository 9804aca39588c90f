// Redis tells the listener of every change to a key with the prefix (CLIENT TRACKING in broadcasting mode), so a writer
// has nothing to announce, and cannot die before it has.
//
// An invalidation only deletes the copy. That also keeps a load which is under way from storing what it read before
// the write. Redis sends invalidations and the answer to a PING in order, so a lease that such an answer renewed shows
// that every write from before the PING has been applied here.

import { type Segment, type SharedCacheStats, SharedMap, ShmError } from "../../../mod.ts";
import { checkOptions, checkText, quote } from "./arguments.ts";
import { type Driver, driverOf, type RedisClient } from "./clients.ts";
import { Duty, isClosed, type Term } from "./duty.ts";
import { parseUrl } from "./socket.ts";

/** Options of `RedisCache.open`. */
export interface RedisCacheOptions {
  /**
   * What comes before each key in Redis. It may be empty. Default: the stored value, or for a new cache its name and a
   * colon.
   */
  prefix?: string;
  /** The most memory that the copies take. Default: as for a `SharedMap`. */
  maxBytes?: number;
  /**
   * The URL that the client was made with. Bun's `RedisClient` needs it, because that client can neither receive
   * invalidations nor tell its address.
   */
  url?: string;
  /** With `false`, a cache that does not exist throws `NOT_FOUND`. Default: `true`. */
  create?: boolean;
}

interface Copy {
  /** The absence of a key is cached too. */
  readonly value: string | null;
  /** That of the lease under which the load began. */
  readonly epoch: string;
  /** By `Date.now()`, or 0 for never. Redis announces an expiry only once it notices it, which can be much later. */
  readonly expiry: number;
}

/** The `ttl` is a last resort against a change that Redis does not announce. The `timeout` is for a stopped loader. */
const LOAD_OPTIONS = { ttl: 600_000, timeout: 250 };
/** A map refuses keys of more than 65,536 bytes, so those with more characters than this get no copy. */
const KEY_LENGTH_MAX = 16_384;
const PRIVATE = Symbol("private");

const copiesName = (name: string): string => `redis:${checkText("name", name)}`;
const dutyName = (name: string): string => `redis-listener:${checkText("name", name)}`;

/**
 * Shared memory in front of Redis's strings. The processes of a machine ask Redis once for a key, and a change to it by
 * any client, anywhere, drops their copy. A read is never more than one second behind Redis: while that cannot be
 * promised, it goes to Redis.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import type { Segment } from "shmpool";
 * import { RedisCache, type RedisClient } from "shmpool/redis";
 *
 * export async function rename(segment: Segment, redis: RedisClient) {
 *   using users = RedisCache.open(segment, "users", redis);
 *   await users.set("42", "Ada"); // the key in Redis is "users:42"
 *   assert.equal(await users.get("42"), "Ada");
 * }
 * ```
 */
export class RedisCache implements Disposable {
  /** The name it was opened by. */
  readonly name: string;
  /** What comes before each key in Redis, after the client's own `keyPrefix`. */
  readonly prefix: string;
  readonly #redis: Driver;
  readonly #copies: SharedMap<Copy>;
  readonly #duty: Duty;

  private constructor(key: symbol, name: string, prefix: string, redis: Driver, copies: SharedMap<Copy>, duty: Duty) {
    if (key !== PRIVATE) throw new TypeError("RedisCache has no public constructor. Use RedisCache.open()");
    this.name = name;
    this.prefix = prefix;
    this.#redis = redis;
    this.#copies = copies;
    this.#duty = duty;
    duty.perform(
      (term) => this.#listen(term),
      (cause) => `Redis cache ${quote(name)} cannot listen for changes, so reads go to Redis until it can: ${cause}`,
    );
  }

  /**
   * Joins the cache with this name, or creates it. Every process must pass a client of the same server and database.
   * The client stays yours to connect and to close.
   */
  static open(segment: Segment, name: string, client: RedisClient, options: RedisCacheOptions = {}): RedisCache {
    checkOptions("RedisCache.open", options, ["prefix", "maxBytes", "url", "create"]);
    const { prefix, maxBytes, url, create } = options;
    if (prefix !== undefined) checkText("prefix", prefix);
    if (name === "") throw new RangeError("name must not be empty");
    const action = `open Redis cache ${quote(checkText("name", name))}`;
    const redis = driverOf(client, url === undefined ? undefined : parseUrl(url));
    if (!redis.canTrack) {
      throw new TypeError(`Cannot ${action}: Bun's RedisClient cannot receive invalidations. Pass its URL as { url }`);
    }
    const duty = new Duty(segment, dutyName(name), create);
    const agree = (option: string, given: string | undefined, initial: string): string => {
      const stored = duty.state.update(option, (old) => old ?? given ?? initial) as string;
      if (given === undefined || given === stored) return stored;
      const problem = `${option} is ${quote(given)} here but ${quote(stored)} in the existing one`;
      throw new ShmError("INCOMPATIBLE", `Cannot ${action}: ${problem}. Use the same, or another name`);
    };
    let copies: SharedMap<Copy> | undefined;
    try {
      copies = SharedMap.open<Copy>(segment, copiesName(name), { maxBytes, evict: true, create });
      agree("the client's keyPrefix", redis.keyPrefix, "");
      return new RedisCache(PRIVATE, name, agree("prefix", prefix, `${name}:`), redis, copies, duty);
    } catch (error) {
      copies?.close();
      duty.close();
      throw error;
    }
  }

  /** Frees this machine's copies, and returns whether the cache was there. Those who have it open get `CLOSED`. */
  static remove(segment: Segment, name: string): boolean {
    const hadCopies = SharedMap.remove(segment, copiesName(name));
    return SharedMap.remove(segment, dutyName(name)) || hadCopies;
  }

  /** Whether a process of this machine is listening to Redis. While none is, every read goes to Redis. */
  get connected(): boolean {
    return this.#duty.epoch !== undefined;
  }

  /** The key's value, or `null` if Redis has none. A read that goes to Redis fails as your client does. */
  async get(key: string): Promise<string | null> {
    const epoch = this.#duty.epoch;
    if (epoch === undefined || key?.length > KEY_LENGTH_MAX) return await this.#read(key);
    const copy = this.#copies.get(key);
    return copy !== undefined && isCurrent(copy, epoch) ? copy.value : await this.#load(key, epoch, copy !== undefined);
  }

  async #read(key: string): Promise<string | null> {
    const value = await this.#redis.sendForKey("GET", this.prefix + checkText("key", key));
    return value === null ? null : String(value);
  }

  async #load(key: string, epoch: string, hasOldCopy: boolean): Promise<string | null> {
    checkText("key", key);
    if (hasOldCopy) this.#copies.delete(key);
    let isLoader = false;
    const load = async (): Promise<Copy> => {
      isLoader = true;
      const start = Date.now();
      // A write between the two commands invalidates the load. An expiry between them gives -2.
      const [value, left] = await Promise.all([this.#read(key), this.#redis.sendForKey("PTTL", this.prefix + key)]);
      return { value, epoch, expiry: value === null || Number(left) === -1 ? 0 : start + Number(left) };
    };
    try {
      const copy = await this.#copies.getOrLoad(key, load, LOAD_OPTIONS);
      if (isLoader || isCurrent(copy, epoch)) return copy.value;
    } catch (error) {
      // Another caller's load may hang or fail for reasons of its own, so this one asks Redis itself. So does one whose
      // key or value is too large for the map.
      if (isClosed(error) || (isLoader && !(error instanceof RangeError))) throw error;
    }
    return await this.#read(key);
  }

  /** Writes to Redis. Once it resolves, no process of this machine reads the old value. `ttl` is in milliseconds. */
  async set(key: string, value: string, options: { ttl?: number } = {}): Promise<void> {
    checkOptions("RedisCache.set", options, ["ttl"]);
    const { ttl = Infinity } = options;
    if (typeof ttl !== "number") throw new TypeError(`ttl must be a number, but its type is ${typeof ttl}`);
    if (!(ttl > 0)) throw new RangeError(`ttl must be more than 0 milliseconds, but is ${ttl}`);
    const expiry = ttl > Number.MAX_SAFE_INTEGER ? [] : ["PX", `${Math.ceil(ttl)}`];
    await this.#write("SET", key, checkText("value", value), ...expiry);
  }

  /** Deletes the key in Redis, and returns whether it was there. Then no process of this machine reads its value. */
  async delete(key: string): Promise<boolean> {
    return Number(await this.#write("DEL", key)) === 1;
  }

  async #write(command: string, key: string, ...rest: string[]): Promise<unknown> {
    // This throws if the cache is closed, before Redis is changed.
    this.#copies.has("");
    checkText("key", key);
    try {
      return await this.#redis.sendForKey(command, this.prefix + key, ...rest);
    } finally {
      // A write that failed may still have been made.
      if (!this.#duty.isClosed) this.#forget(key);
    }
  }

  #forget(key: string): void {
    if (key.length <= KEY_LENGTH_MAX) this.#copies.delete(key);
  }

  async #listen(term: Term): Promise<never> {
    const redis = this.#redis;
    const prefix = redis.keyPrefix + this.prefix;
    const forgetAll = (): void => {
      term.epoch = crypto.randomUUID();
      this.#duty.state.delete("lease");
      this.#copies.clear();
    };
    const invalidate = term.guard((keys: unknown) => {
      if (!Array.isArray(keys)) return forgetAll();
      for (const key of keys) this.#forget(String(key).slice(prefix.length));
    });

    let swaps = await term.answer(countSwaps(redis));
    const connection = await redis.connect(term);
    const id = String(await term.answer(connection.send("CLIENT", "ID")));
    await term.answer(connection.send("CLIENT", "TRACKING", "ON", "REDIRECT", id, "BCAST", "PREFIX", prefix));
    await term.answer(connection.subscribe("__redis__:invalidate", invalidate));
    // Redis does not repeat what it announced while nobody here listened.
    forgetAll();
    return await term.keepLease(async () => {
      const [latest] = await Promise.all([countSwaps(redis), connection.send("PING")]);
      if (latest !== swaps && !term.isOver) forgetAll();
      swaps = latest;
    });
  }

  /** Counts of this machine's copies. A read that goes to Redis while it is not `connected` counts as nothing. */
  stats(): SharedCacheStats {
    return this.#copies.stats();
  }

  /** Leaves the cache. If this process was listening, another takes over. A second call does nothing. */
  close(): void {
    this.#duty.close();
    this.#copies.close();
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    this.close();
  }
}

function isCurrent(copy: Copy, epoch: string): boolean {
  return copy.epoch === epoch && (copy.expiry === 0 || Date.now() < copy.expiry);
}

/**
 * How often SWAPDB has run, which changes every key and is not announced. This goes through the user's client, so
 * closing that client also ends the listening, which would keep the process alive.
 */
async function countSwaps(redis: Driver): Promise<string | undefined> {
  // If the user may not run INFO, the PING succeeds. If the client is closed, it fails too.
  const info = await redis.send("INFO", "commandstats").catch(() => redis.send("PING"));
  return /^cmdstat_swapdb:calls=(\d+)/m.exec(String(info))?.[1];
}
