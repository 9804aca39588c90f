// A sleeper for a Deno that cannot watch a descriptor: one before 2.8, or any on Windows. It looks at the futex
// word on a timer.

import { nextTurn, startRealTimer, type Timer } from "./clock.ts";
import { IS_WINDOWS } from "./runtime_name.ts";
import type { Report, Sleeper } from "./runtime.ts";
import { Outcome, type Symbols } from "./symbols.ts";

/** The delay doubles from 1 ms up to this, so that a long wait costs little. */
const DELAY_MAX = 16;

export class PollingSleeper implements Sleeper {
  readonly #symbols: Symbols;
  readonly #id: number;
  readonly #report: Report;
  #timer: Timer | null = null;
  #epoch = 0;
  #keepsAlive = true;

  constructor(symbols: Symbols, id: number, report: Report) {
    this.#symbols = symbols;
    this.#id = id;
    this.#report = report;
  }

  sleep(epoch: number, keepsAlive: boolean): number {
    this.#epoch = epoch;
    this.#keepsAlive = keepsAlive;
    // A timer can take 16 ms on Windows, and a lock that this thread's promises hand to each other would pay that each time.
    if (IS_WINDOWS && keepsAlive) this.#pollAfterTurn();
    else this.#pollAfter(1);
    return 0;
  }

  #pollAfterTurn(): void {
    const turn = this.#timer = { stop() {} };
    nextTurn(() => this.#timer === turn && this.#poll(1));
  }

  #pollAfter(delay: number): void {
    this.#timer = startRealTimer(delay, this.#keepsAlive, () => this.#poll(Math.min(delay * 2, DELAY_MAX)));
  }

  #poll(nextDelay: number): void {
    this.#timer = null;
    const outcome = this.#symbols.shm_wait_sleep(this.#id, this.#epoch, 0);
    if (outcome === Outcome.quiet) this.#pollAfter(nextDelay);
    else this.#report(outcome);
  }

  ref(): void {
    if (this.#keepsAlive) return;
    this.#keepsAlive = true;
    if (this.#timer === null) return;
    this.#timer.stop();
    this.#pollAfter(1);
  }

  close(): void {
    this.#timer?.stop();
    this.#timer = null;
  }
}
