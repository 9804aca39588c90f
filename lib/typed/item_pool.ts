// The implementation that SlotPool and MixedPool share. An item is a buffer of a pool, which holds the item's header
// and then its value.

import { checkBoolean, checkHandle, checkInteger, encoder, wrongType } from "../arguments.ts";
import { contradiction, ShmError } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { lendScratch, scratchData, scratchValue } from "../ffi/scratch.ts";
import { checked, failure, isOutOfMemory } from "../ffi/status.ts";
import { BLOCK_SIZE_MAX, Reply, Space, Status } from "../ffi/symbols.ts";
import { refusal } from "../layout/codec.ts";
import type { Layout } from "../layout/layout.ts";
import { alignUp } from "../layout/node.ts";
import { layoutContradiction } from "../layout/schema.ts";
import { place } from "../layout/views.ts";
import { checkOptions, knownOptions } from "../options.ts";
import type { Attachment } from "../segment/attachment.ts";
import { type Block, blocks, type Handle } from "../segment/block.ts";
import { creationOf, Membership, type Naming, type OpenOptions, removeNamed } from "../segment/membership.ts";
import { type CompiledLayout, compileLayout } from "./compiled_layout.ts";
import { CountedItem, ItemGuard, type ItemLocation } from "./item.ts";

/** Options of `SlotPool.open` and `MixedPool.open`. `capacity` and `header` are stored with the pool. */
export interface ItemPoolOptions<H extends Layout | undefined = undefined> extends OpenOptions {
  /** The most items that it holds, in all processes together. Default: it grows as needed. */
  capacity?: number;
  /** The layout of a header that is stored with each token, and that `peek` reads. Default: none. */
  header?: H;
  /** `close()` throws `BORROWED`, and the pool stays open, while it has any item. Default: `false`. */
  mustBeEmpty?: boolean;
}

/** Options of `read` and `write`. */
export interface BorrowOptions {
  /**
   * Takes an item that a dead writer left `POISONED`. `write` makes it usable again for everyone, and
   * `read` leaves it poisoned. Default: `false`.
   */
  recover?: boolean;
}

const POOL_OPTIONS = knownOptions<ItemPoolOptions>("A pool of items", {
  capacity: true,
  header: true,
  mustBeEmpty: true,
  create: true,
});
const BORROW_OPTIONS = knownOptions<BorrowOptions>("Borrowing an item", { recover: true });

/** Where a pool's items are: in shared memory, which the segment's `pin` option may keep out of swap. */
export type MemoryClass = "shared" | "pinned";

/** What is stored with a pool, as JSON: the schemas of its values and headers, and where values start. */
type Description = [value: string | null, header: string | null, start: number];

const CAPACITY_MAX = 2 ** 32;

export class ItemPool {
  readonly membership: Membership;
  /** `Infinity` if the pool grows. */
  readonly limit: number;
  readonly #attachment: Attachment;
  readonly #number: number;
  readonly #header: CompiledLayout | null;
  readonly #mustBeEmpty: boolean;
  /** Where a value starts in its item. */
  readonly #start: number;

  /** `compiled` is null for a pool of any layouts. */
  constructor(naming: Naming, compiled: CompiledLayout | null, options: ItemPoolOptions<Layout | undefined> = {}) {
    const { attachment, bytes, title } = naming;
    checkOptions(options, POOL_OPTIONS);
    const { capacity, header } = options;
    if (capacity !== undefined) checkInteger("capacity", capacity, 1, CAPACITY_MAX);
    this.#attachment = attachment;
    this.#header = header === undefined ? null : compileLayout(header, "header");
    this.#mustBeEmpty = checkBoolean("mustBeEmpty", options.mustBeEmpty) ?? false;
    const given: Description = [
      compiled?.schema ?? null,
      this.#header?.schema ?? null,
      alignUp(this.#header?.size ?? 0, 8),
    ];
    const size = compiled === null ? 0 : checkInteger("An item's size", given[2] + compiled.size, 1, BLOCK_SIZE_MAX);
    const text = encoder.encode(JSON.stringify(given));
    const create = creationOf(options);
    const action = `open ${title}`;
    const id = attachment.use(action);
    this.#number =
      checked(native.shm_item_open(id, bytes, bytes.length, create, size, capacity ?? -1, text, text.length), action) |
      0;
    this.limit = reply[Reply.capacity] < 0 ? Infinity : reply[Reply.capacity];
    this.membership = new Membership(attachment, title);
    try {
      this.#start = checkDescription(action, given, this.membership.description());
      if (capacity !== undefined && capacity !== this.limit) {
        throw contradiction(action, "capacity", capacity, this.limit);
      }
      // Every opener commits the full capacity, in case the creator was killed while doing so.
      if (compiled !== null && this.limit !== Infinity) this.#grow(compiled, this.limit - this.slotCount(), "open");
    } catch (error) {
      if (this.membership.created) removeNamed(naming, compiled === null ? Space.mixed_pool : Space.slot_pool);
      this.#leave();
      throw error;
    }
    lendScratch(id);
  }

  get length(): number {
    return this.#call(native.shm_pool_in_use, "count the items of");
  }

  get memoryClass(): MemoryClass {
    return this.membership.check(native.shm_is_pinned(this.membership.use("describe")), "describe")
      ? "pinned"
      : "shared";
  }

  /** How many slots it has. Only a pool of one layout may ask. */
  slotCount(): number {
    return this.#call(native.shm_item_slot_count, "measure");
  }

  #call(symbol: (id: number, pool: number) => number, verb: string): number {
    const id = this.membership.use(verb);
    const result = this.membership.check(symbol(id, this.#number), verb);
    // This is checked afterwards, because removing a pool frees its items and slots, so a count that overlapped that is
    // wrong.
    this.membership.check(native.shm_item_check_present(id, this.#number), verb);
    return result;
  }

  /** Counts the slots for items of this size, and the idle ones among them. It looks at every slot. */
  census(compiled: CompiledLayout): { slots: number; idle: number } {
    const slots = this.#call((id, pool) => native.shm_item_census(id, pool, this.#start + compiled.size), "measure");
    return { slots, idle: reply[Reply.free] };
  }

  /** Makes sure of room for `count` more items, given how many slots are idle. */
  reserve(compiled: CompiledLayout, count: number, idle: () => number): void {
    checkInteger("count", count, 0, CAPACITY_MAX);
    const fits = (): boolean => this.length + count <= this.limit;
    if (!fits() && !(this.#attachment.waits.recover() && fits())) throw this.#full(`reserve ${count} items in`);
    this.#grow(compiled, count - idle(), `reserve ${count} items in`);
  }

  #grow(compiled: CompiledLayout, count: number, verb: string): void {
    if (count > 0) this.#call((id, pool) => native.shm_item_grow(id, pool, this.#start + compiled.size, count), verb);
  }

  shrinkToFit(): number {
    return this.#call((id, pool) => native.shm_pool_trim(id, pool, -1), "shrink");
  }

  #full(verb: string): ShmError {
    const reason = `it holds at most ${this.limit} items. Free some, or make it with a larger capacity`;
    return new ShmError("EXHAUSTED", `Cannot ${this.membership.action(verb)}: ${reason}`);
  }

  /** The error for a status of `insert` or `store`. */
  failure(status: number): Error {
    return status === Status.WouldBlock ? this.#full("add to") : failure(status, this.membership.action("add to"));
  }

  /** For a `try` call: returns null if such a status means that there is no room, and otherwise throws. */
  refusal(status: number): null {
    if (status === Status.WouldBlock || isOutOfMemory(status)) return null;
    throw this.failure(status);
  }

  orThrow(result: CountedItem | number): CountedItem {
    if (typeof result === "number") throw this.failure(result);
    return result;
  }

  orNull(result: CountedItem | number): CountedItem | null {
    return typeof result === "number" ? this.refusal(result) : result;
  }

  /** Returns a new item, or a native status. */
  insert(compiled: CompiledLayout, value: unknown): CountedItem | number {
    return this.#make(compiled, false, (offset) => compiled.write(this.#attachment.views, offset, value));
  }

  insertWith(compiled: CompiledLayout, initialise: (view: never) => void): CountedItem | number {
    if (typeof initialise !== "function") throw wrongType("initialise", "a function", initialise);
    return this.#make(compiled, false, (offset, block) => {
      const { views, leaks } = this.#attachment;
      const { node, size } = compiled;
      views.zero(offset, size);
      const view = leaks === null
        ? place(node, views.reach(offset, size, node.exposes ?? false), views.reached, false)
        : place(node, block.view(DataView), this.#start, true);
      const result: unknown = initialise(view as never);
      if (result instanceof Promise) {
        throw new TypeError("initialise must not be async: the item is shown once it returns");
      }
    });
  }

  /** Acquires a slot, has `fill` write the value, and then makes the item visible to others. */
  #make(
    compiled: CompiledLayout,
    stored: boolean,
    fill: (offset: number, block: Block) => void,
    header?: unknown,
  ): CountedItem | number {
    const size = this.#start + compiled.size;
    const acquire = (): number => native.shm_pool_acquire(this.membership.use("add to"), this.#number, size, 0);
    let handle = acquire();
    if (handle === Status.WouldBlock && this.#attachment.waits.recover()) handle = acquire();
    if (handle < 0) return handle;
    const offset = reply[Reply.offset];
    const block = blocks.allocated(this.#attachment, handle, size);
    try {
      const { views } = this.#attachment;
      if (header !== undefined) this.#headerLayout().write(views, offset, header, "header");
      else if (this.#start !== 0) views.zero(offset, this.#start);
      fill(offset + this.#start, block);
      const status = native.shm_item_complete(
        this.membership.use("add to"),
        this.#number,
        handle,
        compiled.fingerprint,
        Number(stored),
      );
      if (stored) blocks.forget(block);
      this.membership.check(status, "add to");
    } catch (error) {
      block.release();
      throw error;
    }
    return stored ? handle : new CountedItem(this.#location(compiled, offset), block);
  }

  #location(compiled: CompiledLayout, offset: number): ItemLocation {
    return { attachment: this.#attachment, compiled, offset: offset + this.#start, start: this.#start };
  }

  #headerLayout(): CompiledLayout {
    if (this.#header !== null) return this.#header;
    throw new TypeError(`Cannot use a header in ${this.membership.title}: open it with the header option`);
  }

  /** Returns a token, or a native status. */
  store(compiled: CompiledLayout, value: unknown, header: unknown): number {
    const size = this.#start + compiled.size;
    if (!compiled.isFlat || size > scratchValue.length || header !== undefined || this.#start !== 0) {
      return this.#storeSlowly(compiled, value, header);
    }
    // A flat value is read in full before any of it is written, so its getters cannot interfere.
    if (!compiled.codec.encode(scratchData, 0, value)) throw refusal(compiled.node, "value", value);
    const token = native.shm_item_store(this.membership.use("add to"), this.#number, size, compiled.fingerprint);
    return token === Status.WouldBlock ? this.#storeSlowly(compiled, value, header) : token;
  }

  #storeSlowly(compiled: CompiledLayout, value: unknown, header: unknown): number {
    return this.#make(
      compiled,
      true,
      (offset) => compiled.write(this.#attachment.views, offset, value),
      header,
    ) as number;
  }

  free(token: Handle): void {
    // Native code checks the range, which leaves less to do here on every call.
    if (typeof token !== "number" || Math.trunc(token) !== token) checkHandle(token);
    const status = native.shm_item_free(this.membership.use("free an item of"), this.#number, token);
    if (status !== 0) throw this.#itemFailure(status, "free", token);
  }

  #itemFailure(status: number, verb: string, handle: Handle): Error {
    checkHandle(handle);
    return failure(status, this.membership.action(`${verb} item ${handle} of`));
  }

  /** Returns the item's offset, or a native status. With a shape, the item must have that layout. */
  #find(compiled: CompiledLayout | null, handle: Handle): number {
    checkHandle(handle);
    const status = native.shm_item_find(this.membership.use("use"), this.#number, handle);
    if (status < 0) return status;
    return compiled === null || reply[Reply.layout] === compiled.fingerprint ? reply[Reply.offset] : Status.OtherType;
  }

  #locate(compiled: CompiledLayout | null, handle: Handle, verb: string): number {
    const offset = this.#find(compiled, handle);
    if (offset < 0) throw this.#itemFailure(offset, verb, handle);
    return offset;
  }

  has(compiled: CompiledLayout | null, handle: Handle): boolean {
    const status = this.#find(compiled, handle);
    if (status === Status.StaleHandle || status === Status.ForeignItem || status === Status.OtherType) return false;
    return this.membership.check(status, "look into") >= 0;
  }

  take(compiled: CompiledLayout, token: Handle): never {
    const offset = this.#locate(compiled, token, "take");
    const status = native.shm_item_take(this.#attachment.id, this.#number, token);
    if (status < 0) throw this.#itemFailure(status, "take", token);
    try {
      return compiled.read(this.#attachment.views, offset + this.#start) as never;
    } finally {
      native.shm_release(this.#attachment.id, token);
    }
  }

  peek(token: Handle): never {
    const header = this.#headerLayout().read(this.#attachment.views, this.#locate(null, token, "peek at"));
    // If it is still there, the slot was not reused during the read.
    this.#locate(null, token, "peek at");
    return header as never;
  }

  #reference(compiled: CompiledLayout, handle: Handle, verb: string): [ItemLocation, Block] {
    const location = this.#location(compiled, this.#locate(compiled, handle, verb));
    const result = native.shm_retain(this.#attachment.id, handle);
    if (result < 0) throw this.#itemFailure(result, verb, handle);
    const block = blocks.referenced(this.#attachment, result);
    // It is looked up again, because someone who freed or took it just before the reference was made did not see that
    // reference.
    const status = this.#find(compiled, handle);
    if (status >= 0) return [location, block];
    block.release();
    throw this.#itemFailure(status, verb, handle);
  }

  retain(compiled: CompiledLayout, handle: Handle): CountedItem {
    return new CountedItem(...this.#reference(compiled, handle, "retain"));
  }

  borrow(
    compiled: CompiledLayout,
    token: Handle,
    verb: "read" | "write",
    options: BorrowOptions | undefined,
  ): ItemGuard {
    checkOptions(options, BORROW_OPTIONS);
    const recover = options?.recover;
    const [location, block] = this.#reference(compiled, token, verb);
    try {
      const guard = block.tryLock({ mode: verb === "read" ? "shared" : "exclusive", recover });
      if (guard === null) throw this.#itemFailure(Status.Borrowed, verb, token);
      return new ItemGuard(location, guard);
    } finally {
      block.release();
    }
  }

  /**
   * The handle of each item, or of each that has the given layout. At each yield, the native reply describes that item.
   */
  *handles(compiled: CompiledLayout | null): IterableIterator<Handle> {
    for (let cursor = 0;;) {
      const handle = this.membership.check(
        native.shm_item_next(this.membership.use("list"), this.#number, cursor),
        "list",
      );
      if (handle === 0) return;
      cursor = reply[Reply.cursor];
      if (compiled === null || reply[Reply.layout] === compiled.fingerprint) yield handle;
    }
  }

  *entries(compiled: CompiledLayout): IterableIterator<[Handle, never]> {
    for (const handle of this.handles(compiled)) {
      const value = compiled.read(this.#attachment.views, reply[Reply.offset] + this.#start);
      if (this.has(compiled, handle)) yield [handle, value as never];
    }
  }

  close(): void {
    if (this.membership.closed || this.#attachment.closed) return;
    // This avoids `length`, which throws for a pool that has been removed. Such a pool must still close.
    const outstanding = (): number =>
      this.membership.check(native.shm_pool_in_use(this.#attachment.id, this.#number), "close");
    if (this.#mustBeEmpty && outstanding() > 0) this.#attachment.waits.recover();
    const count = this.#mustBeEmpty ? outstanding() : 0;
    if (count === 0) return this.#leave();
    const reason = `${count} of its items are outstanding. Release or free them first`;
    throw new ShmError("BORROWED", `Cannot ${this.membership.action("close")}: ${reason}`);
  }

  #leave(): void {
    this.membership.leave((id, reference) => native.shm_pool_close(id, this.#number, reference));
  }
}

/** Throws unless the given description agrees with the stored one. Returns where a value starts in its item. */
function checkDescription(action: string, given: Description, text: string): number {
  let stored: Description;
  try {
    stored = JSON.parse(text);
    if (typeof stored[0] !== typeof given[0] || typeof (stored[1] ?? "") !== "string") throw new TypeError();
    checkInteger("start", stored[2], 0, BLOCK_SIZE_MAX);
  } catch {
    throw failure(Status.Corrupt, action);
  }
  if (given[1] !== null && stored[1] === null) throw contradiction(action, "header", "given", "absent");
  const error = (given[0] === null ? null : layoutContradiction(action, "layout", given[0], stored[0]!)) ??
    (given[1] === null ? null : layoutContradiction(action, "header", given[1], stored[1]!));
  if (error !== null) throw error;
  return stored[2];
}
