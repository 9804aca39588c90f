// The timers of `idleTimeout`. Idle objects are a stack, so those that expire next lie at its bottom.

import { startTimeout } from "../waiting/timeouts.ts";

/**
 * The objects that became idle in one millisecond. They share a timer, because setting one costs more than a whole
 * lease.
 */
interface Batch {
  readonly time: number;
  count: number;
  readonly stop: () => void;
}

export class IdleTimers {
  readonly #timeout: number;
  readonly #expire: (count: number) => void;
  /** Oldest first. Only the last may be empty. */
  readonly #batches: Batch[] = [];

  /** `expire` must remove the given number of objects from the bottom of the stack. */
  constructor(timeout: number, expire: (count: number) => void) {
    this.#timeout = timeout;
    this.#expire = expire;
  }

  pushed(): void {
    // This is the clock that fake timers move along with their timers.
    const time = Date.now();
    const last = this.#batches.at(-1);
    if (last?.time === time) return void last.count++;
    if (last?.count === 0) this.#batches.pop()!.stop();
    const batch: Batch = { time, count: 1, stop: startTimeout(this.#timeout, () => this.#end(batch), false) };
    this.#batches.push(batch);
  }

  popped(): void {
    if (this.#batches.at(-1)!.count === 0) this.#batches.pop()!.stop();
    this.#batches.at(-1)!.count--;
  }

  clear(): void {
    for (const batch of this.#batches.splice(0)) batch.stop();
  }

  /** Older batches go too: timers that are due together may fire in any order. */
  #end(batch: Batch): void {
    let count = 0;
    for (const older of this.#batches.splice(0, this.#batches.indexOf(batch) + 1)) {
      older.stop();
      count += older.count;
    }
    this.#expire(count);
  }
}
