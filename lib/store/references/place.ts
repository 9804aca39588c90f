// A place says where in the file a value lies. Every reference leads to one.
//
// The places in one block form a tree: the block's value, its fields or elements, and theirs. A scope has one place for
// each value that has been reached, so the same value gives the same reference, and whatever moves, removes or
// overwrites a value finds the references to it. sweeper.ts says how long a scope keeps its places.

import { ShmError } from "../../errors.ts";
import type { StoredType } from "../stored_type.ts";
import { ElementPlaces } from "./element_places.ts";
import type { Reference } from "./reference.ts";
import type { Scope } from "./scope.ts";
import type { Sweeper } from "./sweeper.ts";

/** The `seenRevision` of a removed element. No scope ever has this revision. */
const GONE = -2;

export class Place {
  declare readonly scope: Scope;
  /** Null at the top of a block. */
  declare readonly parent: Place | null;
  /** Null for the block of a vector, whose parts are the elements. */
  declare readonly type: StoredType | null;
  /** False for a place that only shmpool's own code uses, during one call. The scope does not remember such a place. */
  declare readonly isTracked: boolean;
  /** The stamp that the block had when it was reached. Another stamp there means that it has been freed. */
  declare stamp: number;
  /** The offset from the start of the parent, or of the block if there is no parent. */
  declare offset: number;
  /** The value's address as of `seenRevision`. `read()` gives the current one. */
  declare at: number;
  declare seenRevision: number;
  /** Whether the value is all that a box holds, so that an assignment can move it by moving the pointer. */
  isBoxed = false;
  /** What reading the value gives, until the value is overwritten. */
  reference: Reference | null = null;
  /** Further references that lead here, such as those that were made before the value was overwritten. */
  aliases: Reference[] | null = null;
  /** The places of the fields or elements. A struct has few fields, so theirs are always held strongly. */
  #parts: (Place | undefined)[] | ElementPlaces | null = null;
  /** A cache of the place that a pointer in the value last led to, for an even and an odd field index. */
  #even: Place | null = null;
  #odd: Place | null = null;

  /** The fields set here use `declare`, so that V8 never sees them undefined and stores the numbers unboxed. */
  constructor(
    scope: Scope,
    parent: Place | null,
    type: StoredType | null,
    isTracked: boolean,
    stamp: number,
    offset: number,
    at: number,
  ) {
    this.scope = scope;
    this.parent = parent;
    this.type = type;
    this.isTracked = isTracked;
    this.stamp = stamp;
    this.offset = offset;
    this.at = at;
    this.seenRevision = scope.revision;
  }

  /** An untracked place for `size` bytes at `at`, in a block that a pointer has led to. */
  static in(scope: Scope, block: number, at: number, size: number, type: StoredType | null = null): Place {
    checkBlock(scope, block, at, size);
    return new Place(scope, null, type, false, scope.memory.stamp(block), at - block, at);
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
    return (this.reference ??= this.type!.makeReference!(this)).view;
  }

  /** Returns the same place, except that the scope does not remember what is reached through it. */
  untracked(): Place {
    return new Place(this.scope, this, this.type, false, this.stamp, 0, this.read());
  }

  /** The place of a field or an element, which lies at `at`. This one must be up to date. */
  part(index: number, at: number, type: StoredType): Place {
    let part = this.findPart(index);
    if (part !== undefined) return part;
    part = new Place(this.scope, this, type, this.isTracked, this.stamp, at - this.at, at);
    if (!this.isTracked) return part;
    const hasElements = this.type === null || this.type.node.kind === "array";
    const parts = this.#parts ??= hasElements ? new ElementPlaces() : new Array<Place>(index + 1);
    if (parts instanceof ElementPlaces) parts.set(index, this.scope.refFor(part));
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

  /**
   * As `scope.placeOf`, for the block that the pointer with this index leads to. Its cache saves a walk down a binary
   * tree most of its look-ups.
   */
  pointee(index: number, block: number, type: StoredType): Place {
    const { scope } = this;
    const last = index & 1 ? this.#odd : this.#even;
    if (last !== null && last.at === block && last.type === type && last.stamp === scope.memory.stamp(block)) {
      return last;
    }
    const place = scope.placeOf(block, block, type);
    // A weakly held place is not cached, or the head of a list would keep the places of all its nodes alive.
    if (scope.strongPlacesLeft <= 0) return place;
    return index & 1 ? this.#odd = place : this.#even = place;
  }

  /** Marks the element as removed, which makes the references to it stale. */
  remove(): void {
    this.seenRevision = GONE;
  }

  /** Gives the elements from `start` up to `end`, of `size` bytes each, a new index or `REMOVED`. */
  moveParts(start: number, end: number, size: number, indexAfter: (index: number) => number): void {
    if (!(this.#parts instanceof ElementPlaces)) return;
    this.scope.revision++;
    this.#parts.move(start, end, size, indexAfter);
  }

  /**
   * Call when the element at `index` of a vector has been removed and all after it have moved down. Instead of updating
   * all of those, this place moves down and the elements before the gap move up. So taking from the front of a queue
   * costs the same however long it is.
   */
  closeGap(index: number, size: number): void {
    if (!(this.#parts instanceof ElementPlaces)) return;
    this.#parts.move(0, index, size, (before) => before + 1);
    this.#parts.skipped++;
    this.offset -= size;
    this.at -= size;
    this.scope.revision++;
  }

  swapParts(first: number, second: number, size: number): void {
    if (!(this.#parts instanceof ElementPlaces)) return;
    this.scope.revision++;
    this.#parts.swap(first, second, size);
  }

  /** Where the value is now. It costs one comparison for as long as nothing has been freed or moved. */
  read(): number {
    if (this.seenRevision !== this.scope.revision) this.#require();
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

  /** Returns whether the value is still there, and if so brings the place up to date. */
  exists(): boolean {
    const { scope, parent } = this;
    scope.checkOpen();
    if (parent === null) {
      if (scope.memory.stamp(this.at - this.offset) !== this.stamp) return false;
    } else if (this.seenRevision === GONE || !parent.exists()) return false;
    else this.at = parent.at + this.offset;
    this.seenRevision = scope.revision;
    return true;
  }
}

/** Call before reading a block's stamp and `size` bytes of the block at `at`. */
export function checkBlock({ memory }: Scope, block: number, at: number, size: number): void {
  if (at - block < 64) return memory.check(block - 4, at - block + 4 + size);
  memory.check(block - 4, 4);
  memory.check(at, size);
}

/** What a user sees of the value at `at`, in a block that a pointer has led to. */
export function getIn(scope: Scope, type: StoredType, block: number, at: number, isTracked = true): unknown {
  const place = isTracked ? scope.placeOf(block, at, type) : Place.in(scope, block, at, type.precheckSize, type);
  return type.makeReference === null ? type.get(place, at, 0) : place.view();
}
