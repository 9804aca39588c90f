// The places of those elements of one array or vector that have been reached, by index.

import type { Place } from "./place.ts";
import { derefPlace, type PlaceRef, type Sweeper } from "./sweeper.ts";

/** The new index of an element that is gone. */
export const REMOVED = -1;

/** The places are kept in pages, so that a few elements of a long vector take little room and are quickly found. */
const PAGE_BITS = 5;
const PAGE_MASK = (1 << PAGE_BITS) - 1;

type Page = (PlaceRef | undefined)[];

export class ElementPlaces {
  readonly #pages: (Page | undefined)[] = [];
  /** How many times `Place.closeGap` has shifted the elements. It is added to every index. */
  skipped = 0;

  get(index: number): Place | undefined {
    return derefPlace(this.#ref(index));
  }

  #ref(index: number): PlaceRef | undefined {
    index += this.skipped;
    return this.#pages[index >>> PAGE_BITS]?.[index & PAGE_MASK];
  }

  set(index: number, ref: PlaceRef | undefined): void {
    index += this.skipped;
    (this.#pages[index >>> PAGE_BITS] ??= new Array(PAGE_MASK + 1))[index & PAGE_MASK] = ref;
  }

  forEach(visit: (place: Place) => void): void {
    this.#pages.forEach((page) =>
      page?.forEach((ref) => {
        const place = derefPlace(ref);
        if (place !== undefined) visit(place);
      })
    );
  }

  /** Gives the elements from `start` up to `end`, of `size` bytes each, a new index or `REMOVED`. */
  move(start: number, end: number, size: number, indexAfter: (index: number) => number): void {
    const { skipped } = this;
    const refs: PlaceRef[] = [];
    const indices: number[] = [];
    end += skipped;
    for (let index = start + skipped; index < end;) {
      const page = this.#pages[index >>> PAGE_BITS];
      const stop = Math.min(end, (index | PAGE_MASK) + 1);
      for (; page !== undefined && index < stop; index++) {
        const ref = page[index & PAGE_MASK];
        if (ref === undefined) continue;
        page[index & PAGE_MASK] = undefined;
        const after = indexAfter(index - skipped);
        if (after === REMOVED) derefPlace(ref)?.remove();
        else {
          refs.push(ref);
          indices.push(after);
        }
      }
      index = stop;
    }
    for (let moved = 0; moved < refs.length; moved++) this.#put(indices[moved], refs[moved], size);
  }

  swap(first: number, second: number, size: number): void {
    const [one, other] = [this.#ref(first), this.#ref(second)];
    if (one === other) return;
    this.#put(second, one, size);
    this.#put(first, other, size);
  }

  #put(index: number, ref: PlaceRef | undefined, size: number): void {
    const place = derefPlace(ref);
    if (place !== undefined) place.offset = (index + this.skipped) * size;
    this.set(index, place && ref);
  }

  sweep(sweeper: Sweeper): void {
    this.#pages.forEach((page, number, pages) => {
      if (page === undefined) return;
      let isEmpty = true;
      for (let index = 0; index <= PAGE_MASK; index++) {
        const ref = page[index];
        if (ref !== undefined && sweeper.keeps(ref)) isEmpty = false;
        else page[index] = undefined;
      }
      if (isEmpty) pages[number] = undefined;
    });
  }
}
