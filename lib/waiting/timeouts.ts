// The timer and the error of a wait that has a time limit.

import { ShmError } from "../errors.ts";
import { now, startRealTimer, startTimer, type Timer } from "../ffi/clock.ts";

const TIMER_DELAY_MAX = 2 ** 31 - 1;

/**
 * Calls `expire` once `timeout` milliseconds have passed, by the fake clock if a test has faked timers. Returns the
 * function that cancels it.
 */
export function startTimeout(timeout: number, expire: () => void, keepsAlive = true): () => void {
  let timer: Timer;
  // Timers can fire a fraction early, and cannot be set further than 24 days ahead.
  function schedule(wanted: number): void {
    const start = now();
    const delay = Math.min(wanted, TIMER_DELAY_MAX);
    const { isFake } = timer = startTimer(delay, keepsAlive, () => {
      const left = wanted - (isFake ? delay : now() - start);
      if (left <= 0) return expire();
      // The last fraction uses a real timer, because timers may have been faked meanwhile, and the test would not know
      // to advance them for it.
      if (left < 1 && !isFake) timer = startRealTimer(1, keepsAlive, expire);
      else schedule(left);
    });
  }
  schedule(timeout);
  return () => timer.stop();
}

export function timedOut(action: string, timeout: number): ShmError {
  return new ShmError("TIMEOUT", `Cannot ${action}: gave up after ${timeout} ms. Try again, or allow longer`);
}
