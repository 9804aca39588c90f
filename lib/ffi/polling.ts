// A sleeper for a Deno that cannot watch a descriptor: one before 2.8, or any on Windows. It looks at the futex
// word on a timer.

import type { Report, Sleeper } from "./runtime.ts";
import { Outcome, type Symbols } from "./symbols.ts";

/** The delay doubles from 1 ms up to this, so that a long wait costs little. */
const DELAY_MAX = 16;

export class PollingSleeper implements Sleeper {
  readonly #symbols: Symbols;
  readonly #id: number;
  readonly #report: Report;
  #timer: number | null = null;
  #keepsAlive = true;

  constructor(symbols: Symbols, id: number, report: Report) {
    this.#symbols = symbols;
    this.#id = id;
    this.#report = report;
  }

  sleep(epoch: number, keepsAlive: boolean): number {
    this.#keepsAlive = keepsAlive;
    this.#pollAfter(1, epoch);
    return 0;
  }

  #pollAfter(delay: number, epoch: number): void {
    this.#timer = Number(setTimeout(() => {
      this.#timer = null;
      const outcome = this.#symbols.shm_wait_sleep(this.#id, epoch, 0);
      if (outcome === Outcome.quiet) this.#pollAfter(Math.min(delay * 2, DELAY_MAX), epoch);
      else this.#report(outcome);
    }, delay));
    if (!this.#keepsAlive) Deno.unrefTimer(this.#timer);
  }

  ref(): void {
    this.#keepsAlive = true;
    if (this.#timer !== null) Deno.refTimer(this.#timer);
  }

  close(): void {
    if (this.#timer !== null) clearTimeout(this.#timer);
    this.#timer = null;
  }
}
