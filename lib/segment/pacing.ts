// How long a wait may keep the CPU before it sleeps, and the event loop before it yields.

/** Milliseconds. Longer than a sleeping peer takes to wake, or two peers never both get to spin. */
const SPIN_TIME = 0.06;
const TRIES_PER_CLOCK_READ = 8;
const SKIPS_MAX = 64;

/**
 * Tries again and again for a moment before sleeping, as long as that pays. It does not when the
 * peer is slow, shares this thread or has no core, so each failure doubles the waits that skip it.
 */
export class Spinner {
  #skipsLeft = 0;
  #skipsNext = 1;

  spin<T>(attempt: () => T | undefined, timeout: number): T | undefined {
    if (timeout < SPIN_TIME) return undefined;
    if (this.#skipsLeft > 0) {
      this.#skipsLeft--;
      return undefined;
    }
    let deadline = 0;
    while (true) {
      for (let tries = 0; tries < TRIES_PER_CLOCK_READ; tries++) {
        const result = attempt();
        if (result === undefined) continue;
        this.#skipsNext = 1;
        return result;
      }
      const now = performance.now();
      if (deadline === 0) deadline = now + SPIN_TIME;
      else if (now > deadline) break;
    }
    this.#skipsLeft = this.#skipsNext;
    this.#skipsNext = Math.min(this.#skipsNext * 2, SKIPS_MAX);
    return undefined;
  }
}

/** Milliseconds. */
const SLICE_TIME = 2;
const RESULTS_PER_CLOCK_READ = 16;

/** Taken now, so that a test's fake timers cannot hold results back. */
const nextTurn = globalThis.setImmediate;

/**
 * A loop that awaits results which are always ready would run on microtasks for ever. Now and then
 * this makes one of them take a turn of the event loop, so that timers and I/O go on.
 */
export class Timeslice {
  #count = 0;
  #start = 0;

  resolve<T>(value: T): Promise<T> {
    if (++this.#count < RESULTS_PER_CLOCK_READ) return Promise.resolve(value);
    this.#count = 0;
    const now = performance.now();
    if (this.#start === 0) this.#start = now;
    if (now - this.#start < SLICE_TIME) return Promise.resolve(value);
    this.#start = 0;
    return new Promise((resolve) => nextTurn(resolve, value));
  }

  /** The event loop has just had a turn. */
  restart(): void {
    this.#count = 0;
    this.#start = 0;
  }
}
