// What becomes of the references to a value that is overwritten.
//
// Each of them is left with a copy of what it led to, for the case that its next use is to be assigned, as in
// `[root.a, root.b] = [root.b, root.a]`. The copy takes only what the assignment frees. Where a part lives on,
// because it is moved or is a `t.rc`, the copy refers to it.

import { Copier } from "../references/copier.ts";
import type { Place } from "../references/place.ts";
import type { Scope } from "../references/scope.ts";
import type { Links } from "./pointer_stack.ts";

/** By the block of each box, vector or map that an assignment has moved: where that is now, if that can be told. */
export type Destinations = ReadonlyMap<number, () => Place | undefined>;

export class Overwrite {
  readonly scope: Scope;
  moved: Destinations | null = null;
  /** The value is built from `#stage` on, and then lies from `#at` on. */
  readonly #stage: number;
  readonly #at: number;
  readonly #size: number;
  /** The parts that are assigned to the place where they already are, as by `root.a = { ...root.a }`. */
  #unchanged: Set<Place> | null = null;
  /** By block, so that the copies of a value and of its parts hold what it owns only once. */
  #copies: Map<number, unknown> | null = null;
  readonly #formers: [Place, unknown][] = [];

  constructor(scope: Scope, at: number, size: number, stage = at) {
    this.scope = scope;
    this.#at = at;
    this.#size = size;
    this.#stage = stage;
  }

  /** The value of a place is about to be written at `at`. */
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
    const shape = place.shape!;
    const at = place.read();
    const former = new Copier(this.scope, "former", (block) => this.#standIn(block)).copy(shape, at);
    this.#formers.push([place, former]);
    const block = place.isBoxed ? at : shape.blockOf?.(this.scope.memory, at) ?? 0;
    if (block !== 0) (this.#copies ??= new Map()).set(block, former);
  }

  /** As `keep`, for the boxes and counted values that the pointers of the old value lead straight to. */
  keepBehind(links: Links): void {
    links.forEach((target, block) => this.moved?.has(block) || target.overwritten?.(this, block));
  }

  #standIn(block: number): unknown {
    const copy = this.#copies?.get(block);
    const place = copy === undefined ? this.moved?.get(block)?.() : undefined;
    if (place === undefined) return copy;
    // A reference of its own, because a user's would give up its former value when it is read through.
    const reference = place.shape!.refer!(place);
    (place.aliases ??= []).push(reference);
    return reference;
  }

  /** Call once the value has been overwritten. */
  finish(): void {
    for (const [place, former] of this.#formers) {
      if (this.#isUnchanged(place)) continue;
      if (place.reference !== null) place.reference.former = former;
      for (const alias of place.aliases ?? []) alias.former = former;
      place.reference = place.aliases = null;
    }
  }

  #isUnchanged(place: Place | null): boolean {
    return this.#unchanged !== null && place !== null &&
      (this.#unchanged.has(place) || this.#isUnchanged(place.parent));
  }
}
