// What becomes of the references to a value that is overwritten.
//
// Each of them is left with a copy of what it led to, for the case that its next use is to be assigned, as in
// `[root.a, root.b] = [root.b, root.a]`. The copy takes only what the assignment frees. Where a part lives on,
// because it is moved or is a `t.rc`, the copy refers to it.

import { Copier } from "../references/copier.ts";
import type { Place } from "../references/place.ts";
import type { Scope } from "../references/scope.ts";
import type { PointerStack } from "./pointer_stack.ts";

/** Maps the block of each box, vector or map that an assignment has moved to a function that finds its new place. */
export type Destinations = ReadonlyMap<number, () => Place | undefined>;

export class Overwrite {
  readonly scope: Scope;
  moved: Destinations | null = null;
  /** The new value is built at `#stage`, and then moved to `#at`. */
  readonly #stage: number;
  readonly #at: number;
  readonly #size: number;
  /** The parts that are assigned to the place where they already are, as by `root.a = { ...root.a }`. */
  #unchanged: Set<Place> | null = null;
  /** The copies made so far, by block, so that a value and its parts share one copy of each block. */
  #copies: Map<number, unknown> | null = null;
  readonly #oldValues: [Place, unknown][] = [];

  constructor(scope: Scope, at: number, size: number, stage = at) {
    this.scope = scope;
    this.#at = at;
    this.#size = size;
    this.#stage = stage;
  }

  /** Call when the value of `source` is about to be written at `at`, to notice a part that is assigned to itself. */
  noteSource(source: Place, at: number): void {
    const offset = at - this.#stage;
    if (offset >= 0 && offset < this.#size && source.at === this.#at + offset) {
      (this.#unchanged ??= new Set()).add(source);
    }
  }

  /** Copies what the references to a place and to its parts lead to. */
  keep(place: Place): void {
    if (this.#unchanged?.has(place)) return;
    place.forEachPart((part) => this.keep(part));
    if (place.reference === null && place.aliases === null) return;
    const type = place.type!;
    const at = place.read();
    const oldValue = new Copier(this.scope, "overwrite", (block) => this.#substitute(block)).copy(type, at);
    this.#oldValues.push([place, oldValue]);
    const block = place.isBoxed ? at : type.blockOf?.(this.scope.memory, at) ?? 0;
    if (block !== 0) (this.#copies ??= new Map()).set(block, oldValue);
  }

  /** As `keep`, for the boxes and counted values that the pointers of the old value lead straight to. */
  keepPointees(pointers: PointerStack): void {
    pointers.forEach((target, block) => this.moved?.has(block) || target.overwritten?.(this, block));
  }

  #substitute(block: number): unknown {
    const copy = this.#copies?.get(block);
    const place = copy === undefined ? this.moved?.get(block)?.() : undefined;
    if (place === undefined) return copy;
    // This needs a new reference, because a user's would discard its old value when it is next read through.
    const reference = place.type!.makeReference!(place);
    (place.aliases ??= []).push(reference);
    return reference;
  }

  /** Call once the value has been overwritten. */
  finish(): void {
    for (const [place, oldValue] of this.#oldValues) {
      if (this.#isUnchanged(place)) continue;
      if (place.reference !== null) place.reference.oldValue = oldValue;
      for (const alias of place.aliases ?? []) alias.oldValue = oldValue;
      place.reference = place.aliases = null;
    }
  }

  #isUnchanged(place: Place | null): boolean {
    return this.#unchanged !== null && place !== null &&
      (this.#unchanged.has(place) || this.#isUnchanged(place.parent));
  }
}
