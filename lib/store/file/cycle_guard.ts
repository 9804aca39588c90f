// Keeps a walk through a damaged file from running for ever.

import type { Memory } from "./memory.ts";

/** Ends a walk that has met more pointers than the heap has room for, and so goes in circles. */
export class Budget {
  readonly #memory: Memory;
  #left: number;

  constructor(memory: Memory) {
    this.#memory = memory;
    this.#left = memory.extent / 4;
  }

  spend(): void {
    if (--this.#left < 0) throw this.#memory.corrupt("something in it owns itself");
  }
}
