/**
 * A storage adapter that keeps the entries of [Keyv](https://keyv.org) 5 or 6 in a `SharedMap`, so that all the
 * processes of a server share them.
 *
 * @module
 */

import { SharedMap } from "../../mod.ts";

/** What Keyv gave, after the namespace that it had set. */
type Entry = [namespace: string | undefined, data: unknown];

function isEntry(value: unknown): boolean {
  return Array.isArray(value) && value.length === 2 && (value[0] === undefined || typeof value[0] === "string");
}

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
  /** Those of the Keyvs that took this adapter before the latest did. */
  readonly #earlierNamespaces: string[] = [];

  /** The map stays the caller's, who closes it. */
  constructor(map: SharedMap) {
    if (!(map instanceof SharedMap)) throw new TypeError("map must be a SharedMap, from SharedMap.open()");
    this.#map = map as SharedMap<Entry>;
  }

  /** Whether Keyvs with different namespaces use this adapter, which then cannot tell which of them is calling. */
  get #isShared(): boolean {
    return this.#earlierNamespaces.some((earlier) => earlier !== this.namespace);
  }

  /** With `useKeyPrefix: false`, Keyv 5 leaves it to the adapter to keep namespaces apart. */
  #keyOf(key: string): string {
    const { namespace } = this;
    return namespace === undefined || key.startsWith(`${namespace}:`) || this.#isShared ? key : `${namespace}\0${key}`;
  }

  /** What was set for the key. */
  get<Value>(key: string): Promise<Value | undefined> {
    return Promise.try(() => {
      const entry = this.#map.get(this.#keyOf(key));
      if (entry === undefined || isEntry(entry)) return entry?.[1] as Value | undefined;
      throw new TypeError("Cannot get a key that was set on the map and not through Keyv. Give Keyv a map of its own");
    });
  }

  /** Stores data, for `ttl` milliseconds if that is given. It rejects as `SharedMap.set` throws. */
  set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    return Promise.try(() => {
      // To Keyv, a time that has passed is no error.
      const options = { ttl: typeof ttl === "number" ? Math.max(0, ttl) : undefined };
      this.#map.set(this.#keyOf(key), [this.namespace, value], options);
      return true;
    });
  }

  /** Removes a key, and tells whether it was there. */
  delete(key: string): Promise<boolean> {
    return Promise.try(() => this.#map.delete(this.#keyOf(key)));
  }

  /** Removes the entries of this namespace, or with none all entries. */
  clear(): Promise<void> {
    return Promise.try(() => {
      if (this.#isShared) {
        throw new TypeError(
          "Cannot clear a KeyvShmpool that several namespaces use: it could remove another's entries. " +
            "Make a KeyvShmpool for each Keyv, over the same map if you like",
        );
      }
      if (this.namespace === undefined) return this.#map.clear();
      for (const [key] of this.#entries()) this.#map.delete(key);
    });
  }

  /** The keys and data of this namespace, or with none of all entries. */
  async *iterator<Value>(): AsyncGenerator<[string, Awaited<Value>], void> {
    for (const [key, [namespace, data]] of this.#entries()) {
      const isPrefixedHere = namespace !== undefined && key.startsWith(`${namespace}\0`);
      yield [isPrefixedHere ? key.slice(namespace.length + 1) : key, data as Awaited<Value>];
    }
  }

  *#entries(): Generator<[string, Readonly<Entry>]> {
    for (const [key, entry] of this.#map) {
      if (isEntry(entry) && (this.namespace === undefined || entry[0] === this.namespace)) yield [key, entry];
    }
  }

  /** Never calls the listener: there is no connection that could fail between calls. */
  on(_event: string, _listener: (...values: never[]) => void): this {
    // Each Keyv calls this just before it sets its namespace.
    const { namespace } = this;
    if (namespace !== undefined && !this.#earlierNamespaces.includes(namespace)) {
      this.#earlierNamespaces.push(namespace);
    }
    return this;
  }
}
