// Tracks counted values that have left the store for a moment, in an element that was removed or a value that was
// overwritten. If that is assigned again in the same transaction, its `t.rc` and `t.weak` fields lead where they did.
//
// A counted value that loses its last holder meanwhile is freed as usual, and is built again when it comes back. Weak
// references need it to come back in the same block, so such a block is pinned: it is given one more weak count, and
// keeps its size, until the commit.

import type { Node } from "../../layout/node.ts";
import { type Copier, copyOut } from "../references/copier.ts";
import type { Place } from "../references/place.ts";
import { referenceOf } from "../references/reference.ts";
import type { Scope } from "../references/scope.ts";
import type { StoredType } from "../stored_type.ts";
import type { Builder } from "./builder.ts";
import { Fingerprint, walk } from "./fingerprint.ts";
import { COUNTS_SIZE, STRONG, WEAK } from "./pointer_stack.ts";

/** One counted value, whether or not it is in the store just now. */
export class TrackedRc {
  readonly place: Place;
  /** The type of its block. */
  readonly cell: StoredType;
  isAlive = true;
  isPinned = false;
  /** The `{ value }` to build it from again. Null while the store has it. */
  contents: object | null = null;
  /** The `{ value }` that the user was given when it was last removed. */
  copy: object | null = null;

  constructor(place: Place, cell: StoredType) {
    this.place = place;
    this.cell = cell;
  }

  /** Lets this object serve as a plain `{ value }` when it is assigned to another layout. */
  get value(): unknown {
    return Reflect.get(this.contents ?? this.place.view(), "value");
  }
}

/** What the `{ value }` in a removed element was copied from. */
interface Origin {
  readonly rc: TrackedRc;
  /** The copy as it was when the store also had the value. A later change to the copy would not reach the store. */
  fingerprint: Fingerprint | null;
  /** Whether others still held the value when the element was removed. */
  hadOtherHolders: boolean;
}

export function rcTrackerOf(scope: Scope): RcTracker {
  return scope.rcTracker ??= new RcTracker(scope);
}

export class RcTracker {
  readonly #scope: Scope;
  /** The tracked values that are alive or pinned. */
  readonly #byBlock = new Map<number, TrackedRc>();
  readonly #byPlace = new WeakMap<Place, TrackedRc>();
  readonly #origins = new WeakMap<object, Origin>();
  /** The removed elements whose weak references lead out of them. */
  readonly #withOuterWeak: [Node, unknown[]][] = [];
  /** The copies that the removal which is running has made, by block. */
  #removedCopies: ReadonlyMap<number, object> | null = null;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  /** Tracks a counted value that is alive. */
  track(block: number, cell: StoredType): TrackedRc {
    let rc = this.#byBlock.get(block);
    if (rc !== undefined) return rc;
    rc = new TrackedRc(this.#scope.placeOf(block, block, cell), cell);
    this.#byBlock.set(block, rc);
    this.#byPlace.set(rc.place, rc);
    return rc;
  }

  /** Tracks and pins the value that a weak pointer leads to. Returns null if that value is gone for good. */
  trackWeak(block: number, cell: StoredType): TrackedRc | null {
    const { memory } = this.#scope;
    memory.check(block, COUNTS_SIZE);
    const rc = memory.u32(block + STRONG) > 0 ? this.track(block, cell) : this.#byBlock.get(block) ?? null;
    if (rc !== null) this.#pin(rc);
    return rc;
  }

  #pin(rc: TrackedRc): void {
    if (rc.isPinned) return;
    const { memory } = this.#scope;
    const counter = rc.place.block + WEAK;
    memory.setU32(counter, memory.u32(counter) + 1);
    rc.isPinned = true;
  }

  isPinned(block: number): boolean {
    return this.#byBlock.get(block)?.isPinned ?? false;
  }

  /** The tracked value that an assigned value stands for, if any. */
  findFor(value: unknown): TrackedRc | undefined {
    if (value instanceof TrackedRc) return value;
    const reference = referenceOf(value);
    if (reference !== undefined) return this.#byPlace.get(reference.place);
    const origin = this.#origins.get(value as object);
    if (!origin?.fingerprint?.hasChanged) return origin?.rc;
    // If it had no other holders, it has been put back once and changed since, and now counts as a new value.
    if (origin.hadOtherHolders) throw this.#changed();
  }

  #changed(): TypeError {
    return new TypeError(
      `Cannot write to ${this.#scope.memory.name}: a t.rc in a removed element has been changed, but it is a copy ` +
        "that its other holders do not see. Change it through a reference, before the removal or after putting it back",
    );
  }

  /** Runs `remove`, which frees the elements that the copier has copied to `values`. `node` is the vector's layout. */
  runRemoval(copier: Copier, node: Node, values: unknown[], remove: () => void): void {
    // The user may take elements out of the array, so a copy of the array is noted too.
    if (copier.hasOuterWeak) this.#withOuterWeak.push([node, values], [node, [...values]]);
    const origins = Array.from(copier.counted ?? [], ([block, copy]): Origin => {
      const origin = { rc: this.#byBlock.get(block)!, fingerprint: null, hadOtherHolders: false };
      origin.rc.copy = copy;
      this.#origins.set(copy, origin);
      return origin;
    });
    this.#removedCopies = copier.counted;
    try {
      remove();
    } finally {
      this.#removedCopies = null;
    }
    for (const origin of origins) {
      const { rc } = origin;
      if (!rc.isAlive) continue;
      const fingerprint = origin.fingerprint = new Fingerprint(rc.cell.node, rc.copy, false);
      origin.hadOtherHolders = true;
      (this.#scope.checks ??= []).push(() => {
        if (rc.isAlive && fingerprint.hasChanged) throw this.#changed();
      });
    }
  }

  /** A counted value has lost its last holder, and is about to be freed. Returns whether its block must stay whole. */
  noteLastRelease(block: number): boolean {
    const rc = this.#byBlock.get(block);
    if (rc === undefined) return false;
    rc.isAlive = false;
    rc.contents ??= this.#removedCopies?.get(block) ?? copyOut(this.#scope, rc.cell, block, "overwrite") as object;
    if (this.#scope.memory.u32(block + WEAK) > 0) this.#pin(rc);
    else this.#byBlock.delete(block);
    return rc.isPinned;
  }

  /** Makes a freed value alive again, in a block that holds nothing yet. The caller counts it and builds it. */
  revive(builder: Builder, rc: TrackedRc): void {
    const scope = this.#scope;
    const { memory } = scope;
    const { place, cell, contents } = rc;
    if (rc.isPinned) {
      memory.revalidate(place.block, place.stamp);
      memory.clear(place.block + COUNTS_SIZE, cell.size - COUNTS_SIZE);
    } else {
      scope.relocate(place, memory.alloc(cell.size));
      this.#byBlock.set(place.block, rc);
    }
    rc.isAlive = true;
    // If the assignment fails, the value dies again half built, and must still have its contents.
    (builder.onSuccess ??= []).push(() => {
      rc.contents = null;
      const origin = this.#origins.get(contents!);
      if (origin !== undefined) origin.fingerprint = new Fingerprint(cell.node, contents, false);
    });
  }

  /** Takes the extra weak count off the pinned blocks. Call before the commit. */
  unpinAll(): void {
    const { memory } = this.#scope;
    for (const [block, rc] of this.#byBlock) {
      if (!rc.isPinned) continue;
      const weak = memory.u32(block + WEAK) - 1;
      memory.setU32(block + WEAK, weak);
      if (rc.isAlive) continue;
      if (weak === 0) memory.free(block);
      else memory.resize(block, COUNTS_SIZE, COUNTS_SIZE);
    }
    this.#byBlock.clear();
  }

  /** The removed elements outlive the transaction, so their weak references that lead out of them become null. */
  end(): void {
    for (const [node, values] of this.#withOuterWeak) {
      try {
        this.#clearOuterWeak(node, values);
      } catch {
        // A getter that the user has added to a copy must not keep the transaction from ending.
      }
    }
  }

  #clearOuterWeak(node: Node, values: unknown[]): void {
    const met = new Set<unknown>();
    const weak: [part: unknown, holder: object, key: unknown][] = [];
    walk(node, values, ({ kind }, part, holder, key) => {
      if (kind !== "weak") return typeof part === "object" && met.size < met.add(part).size;
      weak.push([part, holder as object, key]);
      return false;
    });
    for (const [part, holder, key] of weak) {
      if (met.has(part) || (referenceOf(part) ?? this.#origins.get(part as object)) === undefined) continue;
      if (holder instanceof Map) holder.set(key, null);
      else Reflect.set(holder, key as string, null);
    }
  }
}
