// The places of those elements of one array or vector that have been reached, by index.

import type { Place } from "./place.ts";
import { placeIn, type Slot, type Sweeper } from "./sweeper.ts";

/** The new index of an element that is gone. */
export const REMOVED = -1;

/** They are kept in pages, so that a few elements of a long vector take little room and are quickly found. */
const PAGE_BITS = 5;
const PAGE_MASK = (1 << PAGE_BITS) - 1;

type Page = (Slot | undefined)[];

export class ElementPlaces {
  readonly #pages: (Page | undefined)[] = [];
  /** What is added to an index to find its slot, and its offset in elements. See `Place.closeGap`. */
  skipped = 0;

  get(index: number): Place | undefined {
    return placeIn(this.#slot(index));
  }

  #slot(index: number): Slot | undefined {
    index += this.skipped;
    return this.#pages[index >>> PAGE_BITS]?.[index & PAGE_MASK];
  }

  set(index: number, slot: Slot | undefined): void {
    index += this.skipped;
    (this.#pages[index >>> PAGE_BITS] ??= new Array(PAGE_MASK + 1))[index & PAGE_MASK] = slot;
  }

  forEach(visit: (place: Place) => void): void {
    this.#pages.forEach((page) =>
      page?.forEach((slot) => {
        const place = placeIn(slot);
        if (place !== undefined) visit(place);
      })
    );
  }

  /** Gives the elements from `start` up to `end`, of `size` bytes each, a new index or `REMOVED`. */
  move(start: number, end: number, size: number, indexAfter: (index: number) => number): void {
    const { skipped } = this;
    const slots: Slot[] = [];
    const indices: number[] = [];
    end += skipped;
    for (let index = start + skipped; index < end;) {
      const page = this.#pages[index >>> PAGE_BITS];
      const stop = Math.min(end, (index | PAGE_MASK) + 1);
      for (; page !== undefined && index < stop; index++) {
        const slot = page[index & PAGE_MASK];
        if (slot === undefined) continue;
        page[index & PAGE_MASK] = undefined;
        const after = indexAfter(index - skipped);
        if (after === REMOVED) placeIn(slot)?.remove();
        else {
          slots.push(slot);
          indices.push(after);
        }
      }
      index = stop;
    }
    for (let moved = 0; moved < slots.length; moved++) this.#put(indices[moved], slots[moved], size);
  }

  swap(first: number, second: number, size: number): void {
    const [one, other] = [this.#slot(first), this.#slot(second)];
    if (one === other) return;
    this.#put(second, one, size);
    this.#put(first, other, size);
  }

  #put(index: number, slot: Slot | undefined, size: number): void {
    const place = placeIn(slot);
    if (place !== undefined) place.offset = (index + this.skipped) * size;
    this.set(index, place && slot);
  }

  sweep(sweeper: Sweeper): void {
    this.#pages.forEach((page, number, pages) => {
      if (page === undefined) return;
      let isEmpty = true;
      for (let index = 0; index <= PAGE_MASK; index++) {
        const slot = page[index];
        if (slot !== undefined && sweeper.keeps(slot)) isEmpty = false;
        else page[index] = undefined;
      }
      if (isEmpty) pages[number] = undefined;
    });
  }
}
