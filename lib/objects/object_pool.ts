import { checkInteger } from "../arguments.ts";
import { ShmError } from "../errors.ts";
import { checkOptions } from "../options.ts";
import { printAs } from "../printing.ts";
import { checkWaitOptions, SYNC_WAIT_OPTIONS, type SyncWaitOptions, type WaitOptions } from "../waiting/options.ts";
import type { ObjectLease } from "./lease.ts";
import { PoolCore } from "./pool_core.ts";
import {
  ACQUIRE_OPTIONS,
  checkPriority,
  checkSettings,
  OBJECT_COUNT_MAX,
  type ObjectAcquireOptions,
  type ObjectPoolOptions,
  type ObjectPoolSizing,
  SIZING_OPTIONS,
} from "./settings.ts";
import type { ObjectPoolStats } from "./stats.ts";

/**
 * Reusable JavaScript objects or resources, within one thread. It uses no shared memory and needs
 * no permission. No failure of a hook costs the pool any capacity.
 *
 * @example Connections, made when needed, two at most
 * ```ts
 * import assert from "node:assert/strict";
 * import { ObjectPool } from "shmpool";
 *
 * await using pool = new ObjectPool({
 *   context: "orders",
 *   create: (database) => Promise.resolve({ database, open: true }),
 *   reset: (connection) => connection.open,
 *   maxObjects: 2,
 * });
 * {
 *   using lease = await pool.acquire({ timeout: 1000 });
 *   assert.equal(lease.value.database, "orders");
 * }
 * assert.equal(pool.stats().idle, 1);
 * ```
 */
export class ObjectPool<T, Context = unknown> implements Disposable, AsyncDisposable {
  readonly #core: PoolCore<T>;

  /**
   * Makes a pool and starts its first objects; `await pool.refill()` waits for them. If `create`
   * throws, so does this, after destroying those it has made.
   */
  constructor(options: ObjectPoolOptions<T, Context>) {
    this.#core = new PoolCore(checkSettings(options));
  }

  /**
   * A pool of arrays, emptied on return. `maxObjectSize` is a length.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { ObjectPool } from "shmpool";
   *
   * using pool = ObjectPool.arrays<number>({ maxIdle: 16 });
   * const lease = pool.acquireSync();
   * lease.value.push(1, 2, 3);
   * lease.release();
   * assert.deepEqual(pool.acquireSync().value, []);
   * ```
   */
  static arrays<Item>(options?: ObjectPoolSizing): ObjectPool<Item[]> {
    return collections<Item[]>(options, { create: () => [], reset: truncate, sizeOf: (array) => array.length });
  }

  /** A pool of Maps, emptied on return. `maxObjectSize` is a count of entries. */
  static maps<Key, Value>(options?: ObjectPoolSizing): ObjectPool<Map<Key, Value>> {
    return collections<Map<Key, Value>>(options, { create: () => new Map(), reset: clear, sizeOf: countEntries });
  }

  /** A pool of Sets, emptied on return. `maxObjectSize` is a count of entries. */
  static sets<Item>(options?: ObjectPoolSizing): ObjectPool<Set<Item>> {
    return collections<Set<Item>>(options, { create: () => new Set(), reset: clear, sizeOf: countEntries });
  }

  /**
   * Leases an idle object, or a new one, or waits for one to come back. Requests are served by
   * priority, and then in the order they were made. If one gives up while its object is being made,
   * the pool keeps the object.
   *
   * @throws What `create` throws, if this request depended on that call.
   * @throws {ShmError} `TIMEOUT`; `EXHAUSTED` beyond `maxWaiters`; `CLOSED` if the pool is closed or draining.
   */
  acquire(options?: ObjectAcquireOptions): Promise<ObjectLease<T>> {
    try {
      if (options !== undefined) {
        checkWaitOptions(options, ACQUIRE_OPTIONS);
        checkPriority(options.priority);
      }
      return this.#core.acquire(options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * As `tryAcquire`, but throws `EXHAUSTED` instead of returning `null`. It does so at once whatever
   * the `timeout`, because only this thread could give an object back.
   */
  acquireSync(options?: SyncWaitOptions): ObjectLease<T> {
    if (options !== undefined) checkWaitOptions(options, SYNC_WAIT_OPTIONS);
    const lease = this.#core.tryAcquire();
    if (lease === null) throw this.#core.exhausted();
    return lease;
  }

  /**
   * As `acquire`, but returns `null` instead of waiting, and never overtakes a request that waits.
   * If `create` returns a promise, that object is kept for a later call.
   *
   * @throws {TypeError} If `validate` returns a promise.
   */
  tryAcquire(): ObjectLease<T> | null {
    return this.#core.tryAcquire();
  }

  /**
   * Gives the pool an object that was detached or made elsewhere. It is treated like one that comes
   * back from a lease: measured, reset, and then kept or destroyed.
   *
   * @throws {ShmError} `EXHAUSTED` if the pool is full and cannot grow. The caller still has the object.
   * @throws {TypeError} If the object is in this pool already.
   */
  attach(value: T): void {
    if (this.#core.attach(value)) return;
    const reason = `it has all ${this.#core.stats().capacity} objects that it has room for. Detach one first`;
    throw new ShmError("EXHAUSTED", `Cannot attach to an object pool: ${reason}`);
  }

  /** As `attach`, but returns `false` if there is no room. */
  tryAttach(value: T): boolean {
    return this.#core.attach(value);
  }

  /**
   * Raises the capacity by `count`, of a fixed pool too, and makes that many objects as `refill`
   * does. The capacity stays raised if making them fails.
   *
   * @throws {ShmError} `EXHAUSTED`, with nothing changed, if that would exceed `maxObjects`.
   */
  async expand(count: number, options?: WaitOptions): Promise<void> {
    checkInteger("count", count, 0, OBJECT_COUNT_MAX);
    checkWaitOptions(options);
    await this.#core.expand(count, options);
  }

  /**
   * Makes objects in place of those detached or destroyed, as far as the capacity and `maxIdle`
   * allow, and waits for them and for any already being made. Rejects if `create` fails meanwhile.
   * With a synchronous `create`, the objects are there as soon as the call returns.
   */
  async refill(options?: WaitOptions): Promise<void> {
    checkWaitOptions(options);
    await this.#core.refill(options);
  }

  /** Destroys the idle objects and returns how many there were. The capacity stays. */
  trim(): number {
    this.#core.checkOpen("trim an object pool");
    return this.#core.trim();
  }

  /** Counts the pool's objects, in constant time. */
  stats(): ObjectPoolStats {
    this.#core.checkOpen("read an object pool's statistics");
    return this.#core.stats();
  }

  /**
   * Refuses new requests with `CLOSED`, serves those that already wait, and resolves once every
   * object has come back and been destroyed. The refusal is lifted if the wait times out or is
   * cancelled, and is otherwise for good.
   */
  async drain(options?: WaitOptions): Promise<void> {
    checkWaitOptions(options);
    await this.#core.drain(options);
  }

  /**
   * Rejects all waits with `CLOSED` and destroys the idle objects. Leases stay valid. Their objects,
   * and those being made or reset, are destroyed as they arrive. A second call does nothing.
   */
  close(): void {
    this.#core.close();
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    this.#core.noteDisposal();
    this.close();
  }

  /** Calls `close()` and waits for the hooks under way. Unlike `drain`, it does not wait for leases. */
  [Symbol.asyncDispose](): Promise<void> {
    this[Symbol.dispose]();
    return this.#core.hooksFinished();
  }
}

printAs(ObjectPool.prototype, "ObjectPool", [], (pool) => {
  const { capacity, idle, inUse, waiting } = pool.stats();
  return { capacity, idle, inUse, waiting };
});

function collections<T>(sizing: ObjectPoolSizing | undefined, hooks: ObjectPoolOptions<T>): ObjectPool<T> {
  checkOptions(sizing, SIZING_OPTIONS);
  return new ObjectPool({ ...sizing, ...hooks });
}

function truncate(array: unknown[]): void {
  array.length = 0;
}

/** Clearing allocates a new table, even when the old one is empty. */
function clear(collection: Map<unknown, unknown> | Set<unknown>): void {
  if (collection.size !== 0) collection.clear();
}

function countEntries(collection: { size: number }): number {
  return collection.size;
}
