// Gives the event loop a turn now and then, when results are always ready.

import { nextTurn, now } from "../ffi/clock.ts";

/** How many milliseconds may pass before the event loop gets a turn. */
const SLICE_TIME = 2;
const RESULTS_PER_CLOCK_READ = 16;
const DONE = Promise.resolve();
/** Ends a slice if the clock is faked and stands still. With a real clock the slice's time always runs out first. */
const CLOCK_READS_MAX = 1 << 13;

/**
 * A loop that awaits results which are always ready would run on microtasks for ever. Now and then this holds results
 * back for a turn of the event loop, so that timers and I/O go on. It holds back all of them, because otherwise each of
 * many loops would get a slice of its own, and results would overtake each other.
 */
class Timeslice {
  #left = RESULTS_PER_CLOCK_READ;
  #start = 0;
  #clockReads = 0;
  #isYielding = false;
  /** Each settles a result that is held back. */
  readonly #held: (() => void)[] = [];

  resolve<T>(value: T): Promise<T> {
    return this.admits() ? Promise.resolve(value) : this.holdBack(value);
  }

  /** As `resolve` for no value. */
  done(): Promise<void> {
    return this.admits() ? DONE : this.holdBack(undefined);
  }

  /** Counts a result, and returns whether it may be delivered now. If not, pass it to `holdBack`. */
  admits(): boolean {
    return --this.#left > 0 || this.#isOnTime();
  }

  /** Counts the items of a result that has many. */
  charge(count: number): void {
    this.#left -= count;
  }

  #isOnTime(): boolean {
    this.#left = 0;
    if (this.#isYielding) return false;
    const time = now();
    if (this.#clockReads++ === 0) this.#start = time;
    if (Math.abs(time - this.#start) < SLICE_TIME && this.#clockReads < CLOCK_READS_MAX) {
      this.#left = RESULTS_PER_CLOCK_READ;
      return true;
    }
    this.#isYielding = true;
    nextTurn(() => this.restart());
    return false;
  }

  holdBack<T>(value: T): Promise<T> {
    return new Promise((resolve) => this.#held.push(() => resolve(value)));
  }

  /** Delivers the results that are held back. Call it before settling a later result, which would overtake them. */
  flush(): void {
    if (this.#held.length !== 0) this.#held.splice(0).forEach((settle) => settle());
  }

  /** Starts a new slice. Call it when the event loop has just had a turn. */
  restart(): void {
    this.#left = RESULTS_PER_CLOCK_READ;
    this.#clockReads = 0;
    this.#isYielding = false;
    this.flush();
  }
}

/** One for the thread, as there is one event loop. */
export const timeslice: Timeslice = new Timeslice();
