// Hands the outcome of one load directly to the callers in this thread that waited for it. They cannot rely on the
// cache for that, because a value that is too large, or has expired already, is not stored.

import { RefCountedMap } from "../ref_counted_map.ts";

/** How a load ended. */
export type Outcome = { readonly bytes: Uint8Array } | { readonly error: unknown };

/** A call of `getOrLoad` that is waiting. */
export interface Listener {
  readonly sharesErrors: boolean;
  /** Makes the waiting call try again, so that it finds `outcome`. */
  readonly wake: () => void;
  outcome?: Outcome;
}

/** A loader that is running. */
export interface Load {
  /** The reservation that the load put on the key, or 0 if it has none. */
  readonly reservation: number;
  /**
   * The callers that get its outcome: those that came before the load began, or while its reservation still stood. For
   * a later caller the value may be out of date.
   */
  readonly listeners: Set<Listener>;
}

/** Everyone in this thread who waits for one key, or loads it. */
export class LoadWaiters {
  count = 0;
  readonly #listeners = new Set<Listener>();
  #load: Load | null = null;

  join(listener: Listener, isReserved: (reservation: number) => boolean): void {
    const load = this.#load;
    if (load !== null && load.reservation !== 0 && isReserved(load.reservation)) load.listeners.add(listener);
    this.#listeners.add(listener);
  }

  leave(listener: Listener): void {
    this.#listeners.delete(listener);
    this.#load?.listeners.delete(listener);
  }

  begin(reservation: number): Load {
    return this.#load = { reservation, listeners: new Set(this.#listeners) };
  }

  end(load: Load, outcome: Outcome): void {
    if (this.#load === load) this.#load = null;
    const told = [...load.listeners].filter((listener) => "bytes" in outcome || listener.sharesErrors);
    if (told.length === 0) return;
    // The listeners get a copy, because the loader's own caller may change the array.
    const kept = "bytes" in outcome ? { bytes: outcome.bytes.slice() } : outcome;
    for (const listener of told) listener.outcome = kept;
    for (const listener of told) listener.wake();
  }
}

/**
 * The audiences of this thread. They are global, and keyed by cache and key, because one cache can be open several
 * times.
 */
export const loadWaiters: RefCountedMap<string, LoadWaiters> = new RefCountedMap(() => new LoadWaiters());
