// Ends a store's extended log once commits have stopped. Otherwise an idle store would keep a private copy of its pages,
// and everyone who opened the file later would have to make one too.

import { startTimer, type Timer } from "../../ffi/clock.ts";
import { native } from "../../ffi/native.ts";
import { StoreStatus } from "../../ffi/symbols.ts";

/** A store is idle once a whole period of this many milliseconds has had no commit. */
const PERIOD = 500;

export class IdleWatch {
  readonly #id: number;
  #timer: Timer | null = null;
  #hasCommitted = false;

  constructor(id: number) {
    this.#id = id;
  }

  /** Call it after each commit that adds to an extended log, and after joining a store that has one. */
  noteCommit(): void {
    this.#hasCommitted = true;
    if (this.#timer === null) this.#lookAfter(PERIOD);
  }

  stop(): void {
    this.#timer?.stop();
    this.#timer = null;
  }

  #lookAfter(delay: number): void {
    this.#timer = startTimer(delay, false, () => this.#look());
  }

  #look(): void {
    this.#timer = null;
    if (this.#hasCommitted) {
      this.#hasCommitted = false;
      return this.#lookAfter(PERIOD);
    }
    // As after a commit, a checkpoint that fails is only put off, because the log still has every commit.
    const status = native.shm_store_wind_down(this.#id);
    if (status > 0) this.#lookAfter(0);
    else if (status === StoreStatus.Busy) this.#lookAfter(PERIOD);
  }
}
