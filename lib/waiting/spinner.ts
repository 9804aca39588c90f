// How long a wait keeps trying before it sleeps.

import { now } from "../ffi/clock.ts";
import { native } from "../ffi/native.ts";
import { type Attempt, NOT_YET, type NotYet } from "./attempt.ts";

/** How long a normal spin lasts. All times here are in milliseconds. */
const SPIN_TIME = 0.05;
/** After this long the peer is probably not running, and may be waiting for this very core. */
const YIELD_TIME = 0.004;
/** How long a probe spins. It is longer than a sleeping peer takes to wake. */
const PROBE_TIME = 0.5;
/** The most that the time between two readings of the clock counts for. */
const STEP_TIME_MAX = 0.005;
const TRIES_PER_CLOCK_READ = 8;
const SKIPS_MAX = 16;
const PROBE_INTERVAL_MIN = 16;
const PROBE_INTERVAL_MAX = 1024;

/**
 * Repeats an attempt for a moment before sleeping, as long as that pays. It does not pay when the peer is slow, shares
 * this thread or has no core, so each failure doubles the number of waits that skip spinning.
 *
 * Two peers that answer each other can both end up sleeping, each waking too slowly for the other's spin. To get out of
 * that, a spinner probes at growing intervals: it spins for longer, in enough waits in a row that the other starts to
 * spin too.
 */
export class Spinner {
  #skipsLeft = 0;
  #skipsNext = 0;
  #probesLeft = 0;
  #probeInterval = PROBE_INTERVAL_MIN;
  #waitsUntilProbe = PROBE_INTERVAL_MIN;

  spin<T>(attempt: Attempt<T>, timeout: number): T | NotYet {
    const limit = timeout === 0 ? 0 : this.#nextLimit();
    if (limit === 0) return NOT_YET;
    const patience = Math.min(PROBE_TIME, timeout);
    for (let start = 0, elapsed = 0, spent = 0; elapsed < patience && spent < limit;) {
      const result = this.tryAgain(attempt);
      if (result !== NOT_YET) {
        if (spent < SPIN_TIME) this.#reset();
        return result;
      }
      if (elapsed > YIELD_TIME) native.shm_wait_yield();
      const time = now();
      if (start === 0) start = time;
      // A longer step means that another thread had the core. That time was not wasted, so it does not count.
      spent += Math.min(time - start - elapsed, STEP_TIME_MAX);
      elapsed = time - start;
    }
    this.#skipsLeft = this.#skipsNext;
    this.#skipsNext = Math.min(this.#skipsNext * 2 + 1, SKIPS_MAX);
    this.#probesLeft = 0;
    return NOT_YET;
  }

  /** What it does between two readings of the clock. */
  protected tryAgain<T>(attempt: Attempt<T>): T | NotYet {
    for (let tries = 1; tries < TRIES_PER_CLOCK_READ; tries++) {
      const result = attempt();
      if (result !== NOT_YET) return result;
    }
    return attempt();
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
