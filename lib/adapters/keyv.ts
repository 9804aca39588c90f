/**
 * A storage adapter that keeps the entries of [Keyv](https://keyv.org) 5 or 6 in a `SharedMap`, so that all the
 * processes of a server share them.
 *
 * @module
 */

import { SharedMap } from "../../mod.ts";

/** What Keyv gave, after the namespace that it had set. */
type Entry = [namespace: string | undefined, data: unknown];

/**
 * The `store` of a Keyv. Make one for each Keyv. Those with different namespaces can share a map, which should hold
 * nothing else.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import Keyv from "keyv";
 * import { Segment, SharedMap } from "shmpool";
 * import { KeyvShmpool } from "shmpool/keyv";
 *
 * using segment = Segment.temp();
 * using map = SharedMap.open(segment, "keyv", { evict: true });
 * const keyv = new Keyv({ store: new KeyvShmpool(map) });
 * await keyv.set("greeting", "hello", 60_000);
 * assert.equal(await keyv.get("greeting"), "hello");
 * ```
 */
export class KeyvShmpool {
  // Keyv 6 leaves namespaces to an adapter that has the methods for many keys at once. Without them both versions put
  // the namespace in the key, and in shared memory a batch would save nothing.

  /** Set by Keyv 5, for `clear` and `iterator`. */
  namespace?: string | undefined;
  /** Read by Keyv 5, which offers `iterator()` only for an adapter that names one of a few dialects. */
  readonly opts: Record<string, unknown> = { dialect: "etcd", url: "shmpool:" };
  readonly #map: SharedMap<Entry>;

  /** The map stays the caller's, who closes it. */
  constructor(map: SharedMap) {
    if (!(map instanceof SharedMap)) throw new TypeError("map must be a SharedMap, from SharedMap.open()");
    this.#map = map as SharedMap<Entry>;
  }

  /** What was set for the key. */
  get<Value>(key: string): Promise<Value | undefined> {
    return Promise.try(() => this.#map.get(key)?.[1] as Value | undefined);
  }

  /** Stores data, for `ttl` milliseconds if that is given. It rejects as `SharedMap.set` throws. */
  set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    return Promise.try(() => {
      // To Keyv, a time that has passed is no error.
      this.#map.set(key, [this.namespace, value], { ttl: typeof ttl === "number" ? Math.max(0, ttl) : undefined });
      return true;
    });
  }

  /** Removes a key, and tells whether it was there. */
  delete(key: string): Promise<boolean> {
    return Promise.try(() => this.#map.delete(key));
  }

  /** Removes the entries of this namespace, or with none all entries. */
  clear(): Promise<void> {
    return Promise.try(() => {
      if (this.namespace === undefined) return this.#map.clear();
      for (const [key] of this.#entries()) this.#map.delete(key);
    });
  }

  /** The keys and data of this namespace, or with none of all entries. */
  async *iterator<Value>(): AsyncGenerator<[string, Awaited<Value>], void> {
    for (const [key, data] of this.#entries()) yield [key, data as Awaited<Value>];
  }

  *#entries(): Generator<[string, unknown]> {
    for (const [key, [namespace, data]] of this.#map) {
      if (this.namespace === undefined || namespace === this.namespace) yield [key, data];
    }
  }

  /** Does nothing: there is no connection that could fail between calls. */
  on(_event: string, _listener: (...values: never[]) => void): this {
    return this;
  }
}
