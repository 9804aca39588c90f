// What users hold of a pool's items: counted references, and guards.

import { closed, ShmError } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { Reply, Role } from "../ffi/symbols.ts";
import type { Infer, Layout, View } from "../layout/layout.ts";
import { printAs } from "../printing.ts";
import { refuseUnknown } from "../refuse_unknown.ts";
import type { Attachment } from "../segment/attachment.ts";
import { type Block, blocks, type Handle } from "../segment/block.ts";
import type { Guard } from "../segment/block_lock.ts";
import type { CompiledLayout } from "./compiled_layout.ts";

/**
 * One counted reference to an item. The item goes with the last, in any process. Another process
 * gets its own with the pool's `retain(handle)`.
 */
export interface Item<L extends Layout> extends Disposable {
  /** Names the item in every process. It is a block's handle too. */
  readonly handle: Handle;
  /** The item in place. Do not use a view after `release()`. Assigning overwrites all of it. */
  value: View<L>;
  /** One more reference, released on its own. */
  clone(): Item<L>;
  /**
   * Removes the item and returns its value.
   *
   * @throws {ShmError} `BORROWED` if this is not the last reference. It then stays valid.
   */
  take(): Infer<L>;
  /** Gives up this reference. A second call does nothing. */
  release(): void;
}

/** A lock on an item for reading. While it is held, nobody can free the item or get a `WriteGuard` on it. */
export interface ReadGuard<L extends Layout> extends Disposable {
  /** The item in place. Do not write through the view, or use it after `release()`. */
  readonly value: Readonly<View<L>>;
  /** Whether a writer had died on this item, so that it may be half written. */
  readonly recovered: boolean;
  /** Unlocks. A second call does nothing. */
  release(): void;
}

/** An exclusive lock on an item. If its process dies holding it, the item is `POISONED`. */
export interface WriteGuard<L extends Layout> extends Omit<ReadGuard<L>, "value"> {
  /** The item in place. Do not use a view after `release()`. Assigning overwrites all of it. */
  value: View<L>;
}

/** Where an item's value is. */
export interface ItemLocation {
  readonly attachment: Attachment;
  readonly compiled: CompiledLayout;
  /** The offset in the data area. */
  readonly offset: number;
  /** The offset in the item's block. */
  readonly start: number;
}

/** What keeps an item: a Block or a Guard. With `checked`, releasing it detaches the buffer of its `bytes`. */
interface Holder {
  readonly bytes: Uint8Array;
  release(): void;
}

/** Where the item of a reference or guard is. Throws if that has been released. */
let locationOf: (held: Held, action: string) => ItemLocation;

/** What references and guards have in common: access to the item's value until they are released. */
abstract class Held {
  readonly #location: ItemLocation;
  readonly #isWritable: boolean;
  #view: unknown = null;
  #holder: Holder | null;

  constructor(location: ItemLocation, holder: Holder, isWritable: boolean) {
    this.#location = location;
    this.#holder = holder;
    this.#isWritable = isWritable;
  }

  static {
    locationOf = (held, action) => held.#use(action);
    refuseUnknown(this, "an item's fields are in its value");
  }

  #use(action: string): ItemLocation {
    if (this.#holder === null) throw closed(action, "it has been released");
    this.#location.attachment.use(action);
    return this.#location;
  }

  get value(): never {
    const { attachment, compiled, offset } = this.#use("read an item");
    if (this.#view !== null) return this.#view as never;
    const view = attachment.leaks === null
      ? compiled.view(attachment.views, offset)
      : compiled.checkedView(new DataView(this.#holder!.bytes.buffer), this.#location.start);
    if (compiled.hasLastingView) this.#view = view;
    return view as never;
  }

  set value(value: unknown) {
    const { attachment, compiled, offset } = this.#use("write an item");
    if (!this.#isWritable) throw new TypeError("Cannot write an item through a read guard. Use write()");
    compiled.write(attachment.views, offset, value);
  }

  release(): void {
    const holder = this.#holder;
    this.#holder = null;
    holder?.release();
  }

  [Symbol.dispose](): void {
    this.release();
  }
}

export class CountedItem extends Held implements Item<Layout<never, never>> {
  readonly #block: Block;

  constructor(location: ItemLocation, block: Block) {
    super(location, block, true);
    this.#block = block;
  }

  get handle(): Handle {
    return this.#block.handle;
  }

  clone(): CountedItem {
    return new CountedItem(locationOf(this, "clone an item"), this.#block.clone());
  }

  take(): never {
    const { attachment, compiled, offset } = locationOf(this, "take an item");
    if (!this.#isLast(attachment) && !(attachment.waits.recover() && this.#isLast(attachment))) {
      throw new ShmError(
        "BORROWED",
        `Cannot take item ${this.handle}: there are other references to it. Release those first`,
      );
    }
    const value = compiled.read(attachment.views, offset);
    this.release();
    return value as never;
  }

  #isLast({ id }: Attachment): boolean {
    if (!blocks.isAlone(this.#block) || native.shm_references(id, this.handle) < 0) return false;
    return reply[Reply.blocks] + Number(reply[Reply.role] !== Role.none) === 1;
  }
}

export class ItemGuard extends Held implements WriteGuard<Layout<never, never>> {
  readonly #guard: Guard;

  constructor(location: ItemLocation, guard: Guard) {
    super(location, guard, guard.mode === "exclusive");
    this.#guard = guard;
  }

  get recovered(): boolean {
    return this.#guard.recovered;
  }
}

printAs(CountedItem.prototype, "Item", ["handle"], ({ value }) => ({ value }), "released");
printAs(ItemGuard.prototype, "Guard", ["recovered"], ({ value }) => ({ value }), "released");
