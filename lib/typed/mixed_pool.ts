import { Space } from "../ffi/symbols.ts";
import type { Infer, Layout } from "../layout/layout.ts";
import type { Placed } from "../layout/views.ts";
import { printAs } from "../printing.ts";
import { checkPrivate, PRIVATE } from "../private_constructor.ts";
import type { Handle } from "../segment/block.ts";
import { naming, removeNamed } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import { compileLayout } from "./compiled_layout.ts";
import type { Item, ReadGuard, WriteGuard } from "./item.ts";
import { type BorrowOptions, ItemPool, type ItemPoolOptions, type MemoryClass } from "./item_pool.ts";

const NOUN = "mixed pool";

/**
 * A {@linkcode SlotPool} for values of any layout. Each item remembers its own, and using it with
 * another throws `INCOMPATIBLE`. Layouts of about the same size share their slots.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { MixedPool, Segment, t } from "shmpool";
 *
 * const Click = t.struct({ x: t.u16, y: t.u16 });
 * using segment = Segment.temp();
 * using events = MixedPool.open(segment, "events");
 * const tokens = [events.store(Click, { x: 1, y: 2 }), events.store(t.string(8), "quit")];
 * assert.deepEqual(tokens.map((token) => events.has(token, Click)), [true, false]);
 * assert.equal(events.take(t.string(8), tokens[1]), "quit");
 * ```
 *
 * @typeParam H The layout of the items' headers.
 */
export class MixedPool<H extends Layout | undefined = undefined> implements Disposable, Iterable<Handle> {
  /** The name it was opened by. */
  readonly name: string;
  readonly #items: ItemPool;

  private constructor(key: typeof PRIVATE, segment: Segment, name: string, options: ItemPoolOptions<H> | undefined) {
    checkPrivate(key, "MixedPool");
    this.name = name;
    this.#items = new ItemPool(naming(segment, NOUN, name), null, options);
  }

  /** Joins the pool with this name, or creates it. A `capacity` commits nothing: use `reserveFor`. */
  static open<H extends Layout | undefined = undefined>(
    segment: Segment,
    name: string,
    options?: ItemPoolOptions<H>,
  ): MixedPool<H> {
    return new MixedPool(PRIVATE, segment, name, options);
  }

  /** As `SlotPool.remove`. */
  static remove(segment: Segment, name: string): boolean {
    return removeNamed(naming(segment, NOUN, name), Space.mixed_pool);
  }

  /** How many items it has, of all layouts. */
  get length(): number {
    return this.#items.length;
  }

  /** Whether its items are in ordinary shared memory or in pinned memory. */
  get memoryClass(): MemoryClass {
    return this.#items.memoryClass;
  }

  /** How many items of this layout's size fit in the memory that it has now. It looks at each slot. */
  capacityOf(layout: Layout): number {
    return Math.min(this.#items.census(compileLayout(layout)).slots, this.#items.limit);
  }

  /** Grows until `count` more items of this layout fit. */
  reserveFor(layout: Layout, count: number): void {
    const compiled = compileLayout(layout);
    this.#items.reserve(compiled, count, () => this.#items.census(compiled).idle);
  }

  /** Gives back the memory that no item is in. Returns the bytes. */
  shrinkToFit(): number {
    return this.#items.shrinkToFit();
  }

  /** As `SlotPool.insert`. */
  insert<L extends Layout>(layout: L, value: Infer<L>): Item<L> {
    return this.#items.orThrow(this.#items.insert(compileLayout(layout), value));
  }

  /** As `SlotPool.tryInsert`. */
  tryInsert<L extends Layout>(layout: L, value: Infer<L>): Item<L> | null {
    return this.#items.orNull(this.#items.insert(compileLayout(layout), value));
  }

  /** As `SlotPool.insertWith`. */
  insertWith<L extends Layout>(layout: L, initialise: (view: Placed<L>) => void): Item<L> {
    return this.#items.orThrow(this.#items.insertWith(compileLayout(layout), initialise));
  }

  /** As `SlotPool.retain`. */
  retain<L extends Layout>(layout: L, handle: Handle): Item<L> {
    return this.#items.retain(compileLayout(layout), handle);
  }

  /** As `SlotPool.store`. */
  store<L extends Layout>(layout: L, value: Infer<L>, header?: Infer<NonNullable<H>>): Handle {
    const token = this.#items.store(compileLayout(layout), value, header);
    if (token < 0) throw this.#items.failure(token);
    return token;
  }

  /** As `SlotPool.tryStore`. */
  tryStore<L extends Layout>(layout: L, value: Infer<L>, header?: Infer<NonNullable<H>>): Handle | null {
    const token = this.#items.store(compileLayout(layout), value, header);
    return token < 0 ? this.#items.refusal(token) : token;
  }

  /** As `SlotPool.read`. */
  read<L extends Layout>(layout: L, token: Handle, options?: BorrowOptions): ReadGuard<L> {
    return this.#items.borrow(compileLayout(layout), token, "read", options);
  }

  /** As `SlotPool.write`. */
  write<L extends Layout>(layout: L, token: Handle, options?: BorrowOptions): WriteGuard<L> {
    return this.#items.borrow(compileLayout(layout), token, "write", options);
  }

  /** As `SlotPool.peek`. A header can say which layout an item has. */
  peek(token: Handle): Infer<NonNullable<H>> {
    return this.#items.peek(token);
  }

  /** Whether a token or handle names an item of this pool, and if a layout is given, one of that layout. */
  has(token: Handle, layout?: Layout): boolean {
    return this.#items.has(layout === undefined ? null : compileLayout(layout), token);
  }

  /** As `SlotPool.free`. */
  free(token: Handle): void {
    this.#items.free(token);
  }

  /** As `SlotPool.take`. */
  take<L extends Layout>(layout: L, token: Handle): Infer<L> {
    return this.#items.take(compileLayout(layout), token);
  }

  /** The handle and a copy of each item with this layout, as iterating a SlotPool gives them. */
  entries<L extends Layout>(layout: L): IterableIterator<[Handle, Infer<L>]> {
    return this.#items.entries(compileLayout(layout));
  }

  /** The handle of each item. Anyone may add and remove meanwhile. */
  [Symbol.iterator](): IterableIterator<Handle> {
    return this.#items.handles(null);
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

printAs(MixedPool.prototype, "MixedPool", ["name"], ({ length }) => ({ length }));
