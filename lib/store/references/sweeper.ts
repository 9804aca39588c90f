// How a scope remembers the places that it has reached, without growing with a scan.
//
// A place matters only while the user holds a reference to it or to a part of it. A scope holds its first places
// strongly, which is fastest, and all later ones weakly. A reference keeps its place and that place's parents alive,
// so nobody can tell that a place was collected and has been made again.

import { releaseKeptObjects } from "../../ffi/kept_objects.ts";
import type { Place } from "./place.ts";
import { watchWeakKeys } from "./weak_keys.ts";

/** They take about 50 MiB. */
export const STRONG_PLACES_MAX = 1 << 18;

/** The runtime is told to let go after this many `WeakRef`s have been made or looked at. */
const RELEASE_INTERVAL = 1 << 13;

export type Slot = Place | WeakRef<Place>;

export function placeIn(slot: Slot | undefined): Place | undefined {
  return slot instanceof WeakRef ? slot.deref() : slot;
}

/** Makes the weak slots of one scope, and removes those whose places have been collected. */
export class Sweeper {
  /** The keys of the user's weak collections, whose entries would go with them. */
  readonly #keys = new Set<object>();
  readonly #stopWatching: () => void;
  readonly #sweepAll: (sweeper: Sweeper) => void;
  /** Each slot that survives a sweep puts off the next, so sweeping costs a constant for each slot. */
  #untilSweep = RELEASE_INTERVAL;
  #untilRelease = RELEASE_INTERVAL;

  constructor(owns: (key: object) => boolean, sweepAll: (sweeper: Sweeper) => void) {
    this.#sweepAll = sweepAll;
    this.#stopWatching = watchWeakKeys((key) => owns(key) && this.#keys.add(key));
  }

  slotFor(place: Place): Slot {
    if (--this.#untilSweep === 0) {
      this.#untilSweep = RELEASE_INTERVAL;
      this.#sweepAll(this);
    }
    this.#tick();
    return new WeakRef(place);
  }

  #tick(): void {
    if (--this.#untilRelease > 0) return;
    this.#untilRelease = RELEASE_INTERVAL;
    releaseKeptObjects();
  }

  /** Whether the slot still has its place, whose parts are then swept too. */
  keeps(slot: Slot): boolean {
    this.#tick();
    const place = placeIn(slot);
    if (place === undefined) return false;
    this.#untilSweep++;
    place.sweep(this);
    return true;
  }

  sweepMap(slots: Map<number, Slot>): void {
    slots.forEach((slot, key) => this.keeps(slot) || slots.delete(key));
  }

  end(): void {
    this.#stopWatching();
  }
}
