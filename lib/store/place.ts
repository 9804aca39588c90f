// Where the values that references lead to lie.
//
// The places in one block form a tree: the block's value, its fields or elements, and theirs. A scope has one
// place for each value that has been reached, so the same value gives the same reference, and whatever moves,
// removes or overwrites a value finds the references to it.

import { ShmError } from "../errors.ts";
import type { Reference } from "./reference.ts";
import type { Scope } from "./scope.ts";
import type { Shape } from "./shape.ts";

/** The new index of an element that is gone. */
export const REMOVED = -1;

/** What a removed element has `seen`. No clock ever shows it. */
const GONE = -2;

/** Parts are kept in pages, so that a few elements of a long vector take little room and are quickly found. */
const PAGE_BITS = 5;
const PAGE_MASK = (1 << PAGE_BITS) - 1;

type Page = (Place | undefined)[];

export class Place {
  readonly scope: Scope;
  /** Null at the top of a block. */
  readonly parent: Place | null;
  /** Null for the block of a vector, whose parts are the elements. */
  readonly shape: Shape | null;
  /** False for a place that only the library looks at, during one call. Nothing remembers such a place. */
  readonly isTracked: boolean;
  /** Tells the block from others that were or will be where it is. */
  stamp: number;
  /** From the start of the parent, or of the block. */
  offset: number;
  /** As of `seen`. Use `read()`. */
  at: number;
  seen: number;
  /** The value is all that a box holds. */
  isBoxed = false;
  /** What reading the value gives, until the value is overwritten. */
  reference: Reference | null = null;
  /** Further references that lead here, such as those that were made before the value was overwritten. */
  aliases: Reference[] | null = null;
  #pages: (Page | undefined)[] | null = null;
  /** What is added to an index to find its part in the pages. See `closeGap`. */
  #skipped = 0;

  constructor(
    scope: Scope,
    parent: Place | null,
    shape: Shape | null,
    isTracked: boolean,
    stamp: number,
    offset: number,
    at: number,
  ) {
    this.scope = scope;
    this.parent = parent;
    this.shape = shape;
    this.isTracked = isTracked;
    this.stamp = stamp;
    this.offset = offset;
    this.at = at;
    this.seen = scope.clock;
  }

  /** An untracked place for `size` bytes at `at`, in a block that a pointer has led to. */
  static in(scope: Scope, block: number, at: number, size: number, shape: Shape | null = null): Place {
    checkBlock(scope, block, at, size);
    return new Place(scope, null, shape, false, scope.memory.stamp(block), at - block, at);
  }

  get block(): number {
    return this.parent === null ? this.at - this.offset : this.parent.block;
  }

  /**
   * Names the block within a transaction. The stamp alone does not: stamps come round again after 2^30
   * allocations, so in an old store two live blocks may have the same one.
   */
  get identity(): string {
    return `${this.block}:${this.stamp}`;
  }

  /** What a user sees of the value, which must be one that reads as a reference. */
  view(): object {
    return (this.reference ??= this.shape!.refer!(this)).view;
  }

  /** The same place, but what is reached through it is not remembered. */
  untracked(): Place {
    return new Place(this.scope, this, this.shape, false, this.stamp, 0, this.read());
  }

  /** The place of a field or an element, which lies at `at`. This one must be up to date. */
  part(index: number, at: number, shape: Shape): Place {
    let part = this.findPart(index);
    if (part !== undefined) return part;
    part = new Place(this.scope, this, shape, this.isTracked, this.stamp, at - this.at, at);
    if (this.isTracked) this.#setPart(index + this.#skipped, part);
    return part;
  }

  /** The place of a field or an element, if it has been reached. */
  findPart(index: number): Place | undefined {
    index += this.#skipped;
    return this.#pages?.[index >>> PAGE_BITS]?.[index & PAGE_MASK];
  }

  #setPart(index: number, part: Place | undefined): void {
    ((this.#pages ??= [])[index >>> PAGE_BITS] ??= [])[index & PAGE_MASK] = part;
  }

  forEachPart(visit: (part: Place) => void): void {
    this.#pages?.forEach((page) => page?.forEach((part) => part !== undefined && visit(part)));
  }

  /** Gives the elements from `start` up to `end`, of `size` bytes each, a new index or `REMOVED`. */
  moveParts(start: number, end: number, size: number, indexAfter: (index: number) => number): void {
    const pages = this.#pages;
    if (pages === null) return;
    this.scope.clock++;
    const moved: Place[] = [];
    const skipped = this.#skipped;
    end += skipped;
    for (let index = start + skipped; index < end;) {
      const page = pages[index >>> PAGE_BITS];
      const stop = Math.min(end, (index | PAGE_MASK) + 1);
      for (; page !== undefined && index < stop; index++) {
        const part = page[index & PAGE_MASK];
        if (part === undefined) continue;
        page[index & PAGE_MASK] = undefined;
        const after = indexAfter(index - skipped);
        if (after === REMOVED) part.seen = GONE;
        else {
          part.offset = (after + skipped) * size;
          moved.push(part);
        }
      }
      index = stop;
    }
    for (const part of moved) this.#setPart(part.offset / size, part);
  }

  /**
   * The element at `index` of a vector is gone, and all after it have moved down. This place moves down instead, and
   * the elements before the gap up, so that taking from the front of a queue costs the same however long it is.
   */
  closeGap(index: number, size: number): void {
    this.moveParts(0, index, size, (before) => before + 1);
    this.#skipped++;
    this.offset -= size;
    this.at -= size;
    this.scope.clock++;
  }

  swapParts(first: number, second: number, size: number): void {
    const [one, other] = [this.findPart(first), this.findPart(second)];
    first += this.#skipped;
    second += this.#skipped;
    this.scope.clock++;
    if (one !== undefined) one.offset = second * size;
    if (other !== undefined) other.offset = first * size;
    this.#setPart(second, one);
    this.#setPart(first, other);
  }

  /** Where the value is now. It costs one comparison for as long as nothing has been freed or moved. */
  read(): number {
    if (this.seen !== this.scope.clock) this.#require();
    return this.at;
  }

  #require(): void {
    if (this.exists()) return;
    throw new ShmError(
      "STALE_HANDLE",
      `Cannot use a reference into ${this.scope.memory.name}: what it refers to has been removed or overwritten. ` +
        "Take a copy() first",
    );
  }

  /** Brings the place up to date, if its value is still there. */
  exists(): boolean {
    const { scope, parent } = this;
    scope.checkOpen();
    if (parent === null) {
      if (scope.memory.stamp(this.at - this.offset) !== this.stamp) return false;
    } else if (this.seen === GONE || !parent.exists()) return false;
    else this.at = parent.at + this.offset;
    this.seen = scope.clock;
    return true;
  }
}

/** Before reading a block's stamp and `size` bytes of it at `at`. */
export function checkBlock({ memory }: Scope, block: number, at: number, size: number): void {
  if (at - block < 64) return memory.check(block - 4, at - block + 4 + size);
  memory.check(block - 4, 4);
  memory.check(at, size);
}
