// Counted values that have left the store for a moment, in an element that was removed or a value that was
// overwritten. If that is assigned again within the transaction, its `t.rc` and `t.weak` links are as they were.
//
// A counted value that loses its last holder meanwhile is freed as usual, and is built again when it comes back.
// Weak references need it to come back in the same block, so such a block is pinned: it is given one more weak
// count, and keeps its size, until the commit.

import type { Node } from "../../layout/node.ts";
import { type Copier, copyOut } from "../references/copier.ts";
import type { Place } from "../references/place.ts";
import { referenceOf } from "../references/reference.ts";
import type { Scope } from "../references/scope.ts";
import type { Shape } from "../stored_type.ts";
import type { Builder } from "./builder.ts";
import { Fingerprint, walk } from "./fingerprint.ts";
import { COUNTS_SIZE, STRONG, WEAK } from "./pointer_stack.ts";

/** One counted value, whether or not it is in the store just now. */
export class Share {
  readonly place: Place;
  /** Of its block. */
  readonly cell: Shape;
  isAlive = true;
  isPinned = false;
  /** The `{ value }` to build it from. Null while the store has it. */
  contents: object | null = null;
  /** The `{ value }` that the last removal gave for it. */
  copy: object | null = null;

  constructor(place: Place, cell: Shape) {
    this.place = place;
    this.cell = cell;
  }

  /** Where it is assigned to another layout, it counts as a plain `{ value }`. */
  get value(): unknown {
    return Reflect.get(this.contents ?? this.place.view(), "value");
  }
}

/** What the `{ value }` in a removed element was copied from. */
interface Origin {
  readonly share: Share;
  /** Taken once the store has the value too, because a change to the copy no longer reaches it. */
  fingerprint: Fingerprint | null;
  /** Others held the value when the element was removed. */
  hadOtherHolders: boolean;
}

export function sharesOf(scope: Scope): Shares {
  return scope.shares ??= new Shares(scope);
}

export class Shares {
  readonly #scope: Scope;
  /** Those that are alive or pinned. */
  readonly #byBlock = new Map<number, Share>();
  readonly #byPlace = new WeakMap<Place, Share>();
  readonly #origins = new WeakMap<object, Origin>();
  /** The removed elements whose weak references lead out of them. */
  readonly #open: [Node, unknown[]][] = [];
  /** The copies that the removal which is running has made, by block. */
  #leaving: ReadonlyMap<number, object> | null = null;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  /** The share of a counted value that is alive. */
  of(block: number, cell: Shape): Share {
    let share = this.#byBlock.get(block);
    if (share !== undefined) return share;
    share = new Share(this.#scope.placeOf(block, block, cell), cell);
    this.#byBlock.set(block, share);
    this.#byPlace.set(share.place, share);
    return share;
  }

  /** The share that a weak pointer leads to, or null if its value is gone for good. */
  ofWeak(block: number, cell: Shape): Share | null {
    const { memory } = this.#scope;
    memory.check(block, COUNTS_SIZE);
    const share = memory.u32(block + STRONG) > 0 ? this.of(block, cell) : this.#byBlock.get(block) ?? null;
    if (share !== null) this.#pin(share);
    return share;
  }

  #pin(share: Share): void {
    if (share.isPinned) return;
    const { memory } = this.#scope;
    const counter = share.place.block + WEAK;
    memory.setU32(counter, memory.u32(counter) + 1);
    share.isPinned = true;
  }

  isPinned(block: number): boolean {
    return this.#byBlock.get(block)?.isPinned ?? false;
  }

  /** The share that a value which is being assigned stands for, if any. */
  behind(value: unknown): Share | undefined {
    if (value instanceof Share) return value;
    const reference = referenceOf(value);
    if (reference !== undefined) return this.#byPlace.get(reference.place);
    const origin = this.#origins.get(value as object);
    if (!origin?.fingerprint?.hasChanged) return origin?.share;
    // Otherwise it has been put back once and changed since, and is now a new value.
    if (origin.hadOtherHolders) throw this.#changed();
  }

  #changed(): TypeError {
    return new TypeError(
      `Cannot write to ${this.#scope.memory.name}: a t.rc in a removed element has been changed, but it is a copy ` +
        "that its other holders do not see. Change it through a reference, before the removal or after putting it back",
    );
  }

  /** Runs `remove`, which frees the elements of this vector layout that the copier has copied to `values`. */
  removing(copier: Copier, node: Node, values: unknown[], remove: () => void): void {
    // The user may take elements out of the array, so they are also noted apart from it.
    if (copier.leadsOut) this.#open.push([node, values], [node, [...values]]);
    const origins = Array.from(copier.counted ?? [], ([block, copy]): Origin => {
      const origin = { share: this.#byBlock.get(block)!, fingerprint: null, hadOtherHolders: false };
      origin.share.copy = copy;
      this.#origins.set(copy, origin);
      return origin;
    });
    this.#leaving = copier.counted;
    try {
      remove();
    } finally {
      this.#leaving = null;
    }
    for (const origin of origins) {
      const { share } = origin;
      if (!share.isAlive) continue;
      const fingerprint = origin.fingerprint = new Fingerprint(share.cell.node, share.copy, false);
      origin.hadOtherHolders = true;
      (this.#scope.checks ??= []).push(() => {
        if (share.isAlive && fingerprint.hasChanged) throw this.#changed();
      });
    }
  }

  /** A counted value has lost its last holder, and is about to be freed. Returns whether its block must stay whole. */
  dying(block: number): boolean {
    const share = this.#byBlock.get(block);
    if (share === undefined) return false;
    share.isAlive = false;
    share.contents ??= this.#leaving?.get(block) ?? copyOut(this.#scope, share.cell, block, "former") as object;
    if (this.#scope.memory.u32(block + WEAK) > 0) this.#pin(share);
    else this.#byBlock.delete(block);
    return share.isPinned;
  }

  /** Makes a freed value alive again, in a block that holds nothing yet. The caller counts it and builds it. */
  revive(builder: Builder, share: Share): void {
    const scope = this.#scope;
    const { memory } = scope;
    const { place, cell, contents } = share;
    if (share.isPinned) {
      memory.restore(place.block, place.stamp);
      memory.clear(place.block + COUNTS_SIZE, cell.size - COUNTS_SIZE);
    } else {
      scope.relocate(place, memory.alloc(cell.size));
      this.#byBlock.set(place.block, share);
    }
    share.isAlive = true;
    // If the assignment fails, the value dies again half built, and must still have its contents.
    (builder.done ??= []).push(() => {
      share.contents = null;
      const origin = this.#origins.get(contents!);
      if (origin !== undefined) origin.fingerprint = new Fingerprint(cell.node, contents, false);
    });
  }

  /** Lets go of the pinned blocks, before the commit. */
  settle(): void {
    const { memory } = this.#scope;
    for (const [block, share] of this.#byBlock) {
      if (!share.isPinned) continue;
      const weak = memory.u32(block + WEAK) - 1;
      memory.setU32(block + WEAK, weak);
      if (share.isAlive) continue;
      if (weak === 0) memory.free(block);
      else memory.resize(block, COUNTS_SIZE, COUNTS_SIZE);
    }
    this.#byBlock.clear();
  }

  /** The removed elements outlive the transaction, so their weak references that lead out of them become null. */
  end(): void {
    for (const [node, values] of this.#open) {
      try {
        this.#cutLinks(node, values);
      } catch {
        // A getter that the user has added to a copy must not keep the transaction from ending.
      }
    }
  }

  #cutLinks(node: Node, values: unknown[]): void {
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
