// How long a wait may keep the CPU before it sleeps, and the event loop before it yields.

import { nextTurn, now } from "../ffi/clock.ts";
import { native } from "../ffi/native.ts";

/** Milliseconds. */
const SPIN_TIME = 0.05;
/** After this long the peer is probably not running, and may be waiting for this very core. */
const YIELD_TIME = 0.004;
/** Longer than a sleeping peer takes to wake. */
const PROBE_TIME = 0.5;
const STEP_TIME_MAX = 0.005;
const TRIES_PER_CLOCK_READ = 8;
const SKIPS_MAX = 16;
const PROBE_INTERVAL_MIN = 16;
const PROBE_INTERVAL_MAX = 1024;

/**
 * Tries again and again for a moment before sleeping, as long as that pays. It does not when the
 * peer is slow, shares this thread or has no core, so each failure doubles the waits that skip it.
 *
 * Two peers that answer each other can both end up asleep, each too slow for the other's spin. So
 * ever more rarely one probes: it spins long, for enough waits in a row that the other spins too.
 */
export class Spinner {
  #skipsLeft = 0;
  #skipsNext = 0;
  #probesLeft = 0;
  #probeInterval = PROBE_INTERVAL_MIN;
  #waitsUntilProbe = PROBE_INTERVAL_MIN;

  spin<T>(attempt: () => T | undefined, timeout: number): T | undefined {
    const limit = timeout === 0 ? 0 : this.#nextLimit();
    if (limit === 0) return undefined;
    const patience = Math.min(PROBE_TIME, timeout);
    for (let start = 0, elapsed = 0, spent = 0; elapsed < patience && spent < limit;) {
      for (let tries = 0; tries < TRIES_PER_CLOCK_READ; tries++) {
        const result = attempt();
        if (result === undefined) continue;
        if (spent < SPIN_TIME) this.#reset();
        return result;
      }
      if (elapsed > YIELD_TIME) native.shm_wait_yield();
      const time = now();
      if (start === 0) start = time;
      // After a longer step somebody else has had the core, and nothing was wasted.
      spent += Math.min(time - start - elapsed, STEP_TIME_MAX);
      elapsed = time - start;
    }
    this.#skipsLeft = this.#skipsNext;
    this.#skipsNext = Math.min(this.#skipsNext * 2 + 1, SKIPS_MAX);
    this.#probesLeft = 0;
    return undefined;
  }

  /** How long this wait may spin. */
  #nextLimit(): number {
    if (this.#probesLeft === 0 && --this.#waitsUntilProbe === 0) {
      this.#probesLeft = 2 * SKIPS_MAX;
      this.#waitsUntilProbe = this.#probeInterval = Math.min(this.#probeInterval * 2, PROBE_INTERVAL_MAX);
    }
    if (this.#probesLeft > 0) {
      this.#probesLeft--;
      return PROBE_TIME;
    }
    if (this.#skipsLeft === 0) return SPIN_TIME;
    this.#skipsLeft--;
    return 0;
  }

  #reset(): void {
    this.#skipsLeft = this.#skipsNext = this.#probesLeft = 0;
    this.#waitsUntilProbe = this.#probeInterval = PROBE_INTERVAL_MIN;
  }
}

/** Milliseconds. */
const SLICE_TIME = 2;
const RESULTS_PER_CLOCK_READ = 16;
const DONE = Promise.resolve();
/** Ends a slice under a clock that stands still. Results come too slowly to reach it within a real one. */
const CLOCK_READS_MAX = 1 << 13;

/**
 * A loop that awaits results which are always ready would run on microtasks for ever. Now and then
 * this holds all results back for a turn of the event loop, so that timers and I/O go on. All of
 * them, or each of many loops would get a slice of its own, and results would overtake each other.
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

  /** Counts a result. If this is false, pass it to `holdBack`. */
  admits(): boolean {
    return --this.#left > 0 || this.#isOnTime();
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

  /** Lets go of what is held back. Call it before settling a later result, which would overtake them. */
  flush(): void {
    if (this.#held.length !== 0) this.#held.splice(0).forEach((settle) => settle());
  }

  /** The event loop has just had a turn. */
  restart(): void {
    this.#left = RESULTS_PER_CLOCK_READ;
    this.#clockReads = 0;
    this.#isYielding = false;
    this.flush();
  }
}

/** One for the thread, as there is one event loop. */
export const timeslice: Timeslice = new Timeslice();
