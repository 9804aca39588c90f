import { Space } from "../ffi/symbols.ts";
import type { Infer, Layout } from "../layout/layout.ts";
import type { Placed } from "../layout/views.ts";
import { printAs } from "../printing.ts";
import { checkPrivate, PRIVATE } from "../private_constructor.ts";
import type { Handle } from "../segment/block.ts";
import { naming, removeNamed } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import { type CompiledLayout, compileLayout } from "./compiled_layout.ts";
import type { Item, ReadGuard, WriteGuard } from "./item.ts";
import { type BorrowOptions, ItemPool, type ItemPoolOptions, type MemoryClass } from "./item_pool.ts";

const NOUN = "slot pool";

/**
 * Items of one layout that never move, shared by all processes.
 *
 * An item from `insert` lives while someone has a reference to it. An item from `store` belongs to
 * the pool, outlives its maker, and goes when its token is freed. Tokens and the handles of items
 * are blocks' handles, so `channel.send(segment.retain(token))` passes one on.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Segment, SlotPool, t } from "shmpool";
 *
 * const Point = t.struct({ x: t.f64, y: t.f64 });
 * using segment = Segment.temp();
 * using points = SlotPool.open(segment, "points", Point, { capacity: 100 });
 *
 * using origin = points.insert({ x: 0, y: 0 });
 * origin.value.x = 1;
 *
 * const token = points.store({ x: 3, y: 4 });
 * {
 *   using guard = points.write(token);
 *   guard.value.y++;
 * }
 * assert.deepEqual(points.take(token), { x: 3, y: 5 });
 * assert.equal(points.available, 99);
 * ```
 *
 * @typeParam L The layout of the items.
 * @typeParam H The layout of their headers.
 */
export class SlotPool<L extends Layout, H extends Layout | undefined = undefined>
  implements Disposable, Iterable<[Handle, Infer<L>]> {
  /** The name it was opened by. */
  readonly name: string;
  /** The layout of its items. */
  readonly layout: L;
  readonly #items: ItemPool;
  readonly #compiled: CompiledLayout;

  private constructor(
    key: typeof PRIVATE,
    segment: Segment,
    name: string,
    layout: L,
    options: ItemPoolOptions<H> | undefined,
  ) {
    checkPrivate(key, "SlotPool");
    this.name = name;
    this.layout = layout;
    this.#compiled = compileLayout(layout);
    this.#items = new ItemPool(naming(segment, NOUN, name), this.#compiled, options);
  }

  /**
   * Joins the pool with this name, or creates it. With a `capacity`, all its memory is committed now.
   *
   * @throws {ShmError} `INCOMPATIBLE` if it has another layout, `OUT_OF_MEMORY`.
   */
  static open<L extends Layout, H extends Layout | undefined = undefined>(
    segment: Segment,
    name: string,
    layout: L,
    options?: ItemPoolOptions<H>,
  ): SlotPool<L, H> {
    return new SlotPool(PRIVATE, segment, name, layout, options);
  }

  /**
   * Deletes a pool and frees its tokens, and returns whether it was there. Those who have it open
   * get `CLOSED`. References and guards stay valid until released.
   */
  static remove(segment: Segment, name: string): boolean {
    return removeNamed(naming(segment, NOUN, name), Space.slot_pool);
  }

  /** How many items it has, whether inserted or stored. */
  get length(): number {
    return this.#items.length;
  }

  /** Its fixed capacity, or else how many items fit in the memory that it has now. */
  get capacity(): number {
    const slots = this.#items.slotCount();
    return this.#items.limit === Infinity ? slots : this.#items.limit;
  }

  /** `capacity` less `length`. */
  get available(): number {
    return Math.max(0, this.capacity - this.length);
  }

  /** Whether its items are in ordinary shared memory or in pinned memory. */
  get memoryClass(): MemoryClass {
    return this.#items.memoryClass;
  }

  /**
   * Grows until `count` more items are available.
   *
   * @throws {ShmError} `EXHAUSTED` if that is beyond a fixed capacity, `OUT_OF_MEMORY`.
   */
  reserve(count: number): void {
    this.#items.reserve(this.#compiled, count, () => this.available);
  }

  /** Gives back the memory that no item is in, unless the capacity is fixed. Returns the bytes. */
  shrinkToFit(): number {
    return this.capacity === this.#items.limit ? 0 : this.#items.shrinkToFit();
  }

  /**
   * Adds an item and returns the first reference to it.
   *
   * @throws {ShmError} `EXHAUSTED` at a fixed capacity, `OUT_OF_MEMORY`.
   */
  insert(value: Infer<L>): Item<L> {
    return this.#items.orThrow(this.#items.insert(this.#compiled, value));
  }

  /** As `insert`, but returns `null` when there is no room. */
  tryInsert(value: Infer<L>): Item<L> | null {
    return this.#items.orNull(this.#items.insert(this.#compiled, value));
  }

  /** As `insert`, for a zeroed item that the function fills in place. Nobody sees it before that returns. */
  insertWith(initialise: (view: Placed<L>) => void): Item<L> {
    return this.#items.orThrow(this.#items.insertWith(this.#compiled, initialise));
  }

  /**
   * One more reference to an item that any process has inserted or stored.
   *
   * @throws {ShmError} `STALE_HANDLE`.
   */
  retain(handle: Handle): Item<L> {
    return this.#items.retain(this.#compiled, handle);
  }

  /**
   * Adds an item that the pool owns, and returns its token. A header that is left out is zero.
   *
   * @throws {ShmError} `EXHAUSTED` at a fixed capacity, `OUT_OF_MEMORY`.
   */
  store(value: Infer<L>, header?: Infer<NonNullable<H>>): Handle {
    const token = this.#items.store(this.#compiled, value, header);
    if (token < 0) throw this.#items.failure(token);
    return token;
  }

  /** As `store`, but returns `null` when there is no room. */
  tryStore(value: Infer<L>, header?: Infer<NonNullable<H>>): Handle | null {
    const token = this.#items.store(this.#compiled, value, header);
    return token < 0 ? this.#items.refusal(token) : token;
  }

  /**
   * Locks an item for reading, without waiting. To wait, use `segment.retain(token).lock()`.
   *
   * @throws {ShmError} `STALE_HANDLE`, `BORROWED` while it is being written, `POISONED`.
   */
  read(token: Handle, options?: BorrowOptions): ReadGuard<L> {
    return this.#items.borrow(this.#compiled, token, "read", options);
  }

  /**
   * Locks an item for writing, without waiting.
   *
   * @throws {ShmError} `STALE_HANDLE`, `BORROWED` while it has any guard, `POISONED`.
   */
  write(token: Handle, options?: BorrowOptions): WriteGuard<L> {
    return this.#items.borrow(this.#compiled, token, "write", options);
  }

  /** A copy of an item's header. It takes no lock and does not touch the value, so it works in any state. */
  peek(token: Handle): Infer<NonNullable<H>> {
    return this.#items.peek(token);
  }

  /** Whether a token or handle names an item of this pool. */
  has(token: Handle): boolean {
    return this.#items.has(null, token);
  }

  /**
   * Removes a token's item, poisoned or not.
   *
   * @throws {ShmError} `STALE_HANDLE` if it is gone or from elsewhere, `QUEUED` while it is in a channel,
   * and `BORROWED` while it has a guard or any other reference.
   */
  free(token: Handle): void {
    this.#items.free(token);
  }

  /** As `free`, and returns the value. Also throws `POISONED`. */
  take(token: Handle): Infer<L> {
    return this.#items.take(this.#compiled, token);
  }

  /**
   * The handle and a copy of each item. It holds nothing, so anyone may add and remove meanwhile:
   * an item that is there throughout comes exactly once. It takes no locks either.
   */
  [Symbol.iterator](): IterableIterator<[Handle, Infer<L>]> {
    return this.#items.entries(this.#compiled);
  }

  /** Leaves the pool. References and guards stay valid. A second call does nothing. */
  close(): void {
    this.#items.close();
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    this.#items.membership.noteDisposal();
    this.close();
  }
}

printAs(SlotPool.prototype, "SlotPool", ["name"], ({ length, capacity }) => ({ length, capacity }));
