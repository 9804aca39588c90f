// How a scope remembers the places that it has reached, without growing with a scan.
//
// A place matters only while the user holds a reference to it or to a part of it. A scope holds its first places
// strongly, which is fastest, and all later ones weakly. A reference keeps its place and that place's parents alive,
// so nobody can tell that a place was collected and has been made again.

import { releaseKeptObjects } from "../../ffi/kept_objects.ts";
import type { Place } from "./place.ts";
import { watchWeakKeys } from "./weak_keys.ts";

/** This many places take about 50 MiB. */
export const STRONG_PLACES_MAX = 1 << 18;

/**
 * A runtime keeps the target of each `WeakRef` that is made or read alive until the current job ends, and a callback is
 * one job. So it is told to let go after this many.
 */
const RELEASE_INTERVAL = 1 << 13;

export type PlaceRef = Place | WeakRef<Place>;

export function derefPlace(ref: PlaceRef | undefined): Place | undefined {
  return ref instanceof WeakRef ? ref.deref() : ref;
}

/** Makes the `WeakRef`s of one scope, and removes those whose places have been collected. */
export class Sweeper {
  /** The views that the user has made keys of weak collections. They are kept alive, or those entries would vanish. */
  readonly #keys = new Set<object>();
  readonly #stopWatching: () => void;
  readonly #sweepAll: (sweeper: Sweeper) => void;
  /** Each place that survives a sweep puts off the next sweep, so that sweeping costs a constant for each place. */
  #untilSweep = RELEASE_INTERVAL;
  #untilRelease = RELEASE_INTERVAL;

  constructor(isView: (key: object) => boolean, sweepAll: (sweeper: Sweeper) => void) {
    this.#sweepAll = sweepAll;
    this.#stopWatching = watchWeakKeys((key) => isView(key) && this.#keys.add(key));
  }

  refFor(place: Place): PlaceRef {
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

  /** Returns whether the place is still alive, and if so sweeps its parts too. */
  keeps(ref: PlaceRef): boolean {
    this.#tick();
    const place = derefPlace(ref);
    if (place === undefined) return false;
    this.#untilSweep++;
    place.sweep(this);
    return true;
  }

  sweepMap(refs: Map<number, PlaceRef>): void {
    refs.forEach((ref, key) => this.keeps(ref) || refs.delete(key));
  }

  end(): void {
    this.#stopWatching();
  }
}
