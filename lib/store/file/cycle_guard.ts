// Keeps a walk through a damaged file from running for ever.

import type { Memory } from "./memory.ts";

/** Counts the pointers of a walk. If there are more than the heap has room for, the walk is going in circles. */
export class CycleGuard {
  readonly #memory: Memory;
  #left: number;

  constructor(memory: Memory) {
    this.#memory = memory;
    this.#left = memory.extent / 4;
  }

  step(): void {
    if (--this.#left < 0) throw this.#memory.corrupt("something in it owns itself");
  }
}
