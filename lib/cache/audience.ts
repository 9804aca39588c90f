// Handing the outcome of one load to the callers in this thread that waited for it. A value that is too
// large, or has expired already, cannot reach them through the cache.

import { Tally } from "../tally.ts";

/** How a load ended. */
export type Outcome = { readonly bytes: Uint8Array } | { readonly error: unknown };

/** A call of `getOrLoad` that is waiting. */
export interface Listener {
  readonly sharesErrors: boolean;
  /** Makes its wait look at `outcome`. */
  readonly wake: () => void;
  outcome?: Outcome;
}

/** A loader that is running. */
export interface Load {
  /** Its mark on the key, or 0 if it has none. */
  readonly reservation: number;
  /** Those who came before it began, or while it still had its mark. Its value may be too old for anyone else. */
  readonly listeners: Set<Listener>;
}

/** Everyone in this thread who waits for one key, or loads it. */
export class Audience {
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
    // The loader's own caller may change its array.
    const kept = "bytes" in outcome ? { bytes: outcome.bytes.slice() } : outcome;
    for (const listener of told) listener.outcome = kept;
    for (const listener of told) listener.wake();
  }
}

/** By cache and key, since one cache can be open several times. */
export const audiences: Tally<string, Audience> = new Tally(() => new Audience());
