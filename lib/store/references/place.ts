// Where the values that references lead to lie.
//
// The places in one block form a tree: the block's value, its fields or elements, and theirs. A scope has one
// place for each value that has been reached, so the same value gives the same reference, and whatever moves,
// removes or overwrites a value finds the references to it. tracking.ts says for how long it has them.

import { ShmError } from "../../errors.ts";
import type { Shape } from "../stored_type.ts";
import { ElementPlaces } from "./element_places.ts";
import type { Reference } from "./reference.ts";
import type { Scope } from "./scope.ts";
import type { Sweeper } from "./sweeper.ts";

/** What a removed element has `seen`. No clock ever shows it. */
const GONE = -2;

export class Place {
  declare readonly scope: Scope;
  /** Null at the top of a block. */
  declare readonly parent: Place | null;
  /** Null for the block of a vector, whose parts are the elements. */
  declare readonly shape: Shape | null;
  /** False for a place that only the library looks at, during one call. Nothing remembers such a place. */
  declare readonly isTracked: boolean;
  /** Tells the block from others that were or will be where it is. */
  declare stamp: number;
  /** From the start of the parent, or of the block. */
  declare offset: number;
  /** As of `seen`. Use `read()`. */
  declare at: number;
  declare seen: number;
  /** The value is all that a box holds. */
  isBoxed = false;
  /** What reading the value gives, until the value is overwritten. */
  reference: Reference | null = null;
  /** Further references that lead here, such as those that were made before the value was overwritten. */
  aliases: Reference[] | null = null;
  /** A struct has only so many fields, so their places live as long as its own. */
  #parts: (Place | undefined)[] | ElementPlaces | null = null;
  /** Where a pointer in the value last led, for an even and an odd index. */
  #even: Place | null = null;
  #odd: Place | null = null;

  /** The fields that it sets are only declared, so that V8 never sees them undefined and keeps numbers as such. */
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
    if (!this.isTracked) return part;
    const hasElements = this.shape === null || this.shape.node.kind === "array";
    const parts = this.#parts ??= hasElements ? new ElementPlaces() : new Array<Place>(index + 1);
    if (parts instanceof ElementPlaces) parts.set(index, this.scope.slotFor(part));
    else {
      parts[index] = part;
      this.scope.strongPlacesLeft--;
    }
    return part;
  }

  /** The place of a field or an element, if it has been reached. */
  findPart(index: number): Place | undefined {
    const parts = this.#parts;
    return parts === null ? undefined : parts instanceof ElementPlaces ? parts.get(index) : parts[index];
  }

  forEachPart(visit: (part: Place) => void): void {
    this.#parts?.forEach((part) => part !== undefined && visit(part));
  }

  sweep(sweeper: Sweeper): void {
    const parts = this.#parts;
    if (parts instanceof ElementPlaces) parts.sweep(sweeper);
    else parts?.forEach((part) => part?.sweep(sweeper));
  }

  /** As `scope.placeOf`, for the block that a pointer with this index leads to. It spares a tree most look-ups. */
  pointee(index: number, block: number, shape: Shape): Place {
    const { scope } = this;
    const last = index & 1 ? this.#odd : this.#even;
    if (last !== null && last.at === block && last.stamp === scope.memory.stamp(block)) return last;
    const place = scope.placeOf(block, block, shape);
    // Otherwise the head of a list would keep all of it.
    if (scope.strongPlacesLeft <= 0) return place;
    return index & 1 ? this.#odd = place : this.#even = place;
  }

  /** The element is gone. */
  remove(): void {
    this.seen = GONE;
  }

  /** Gives the elements from `start` up to `end`, of `size` bytes each, a new index or `REMOVED`. */
  moveParts(start: number, end: number, size: number, indexAfter: (index: number) => number): void {
    if (!(this.#parts instanceof ElementPlaces)) return;
    this.scope.clock++;
    this.#parts.move(start, end, size, indexAfter);
  }

  /**
   * The element at `index` of a vector is gone, and all after it have moved down. This place moves down instead, and
   * the elements before the gap up, so that taking from the front of a queue costs the same however long it is.
   */
  closeGap(index: number, size: number): void {
    if (!(this.#parts instanceof ElementPlaces)) return;
    this.#parts.move(0, index, size, (before) => before + 1);
    this.#parts.skipped++;
    this.offset -= size;
    this.at -= size;
    this.scope.clock++;
  }

  swapParts(first: number, second: number, size: number): void {
    if (!(this.#parts instanceof ElementPlaces)) return;
    this.scope.clock++;
    this.#parts.swap(first, second, size);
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

/** What a user sees of the value at `at`, in a block that a pointer has led to. */
export function getIn(scope: Scope, shape: Shape, block: number, at: number, isTracked = true): unknown {
  const place = isTracked ? scope.placeOf(block, at, shape) : Place.in(scope, block, at, shape.eager, shape);
  return shape.refer === null ? shape.get(place, at, 0) : place.view();
}
