// What the rest of the module needs from a JavaScript runtime.

import type { Symbols } from "./symbols.ts";

/** Sleeps on one attachment's bell without blocking the event loop. */
export interface Sleeper {
  /**
   * Reports on a later turn of the event loop, when the bell has moved on from `epoch` or
   * there is trouble. It may also report for nothing. Returns a negative status if it cannot.
   */
  sleep(epoch: number, keepsAlive: boolean): number;
  /** Makes the present sleep keep the process alive after all. */
  ref(): void;
  close(): void;
}

/** Gets an `Outcome`, or a negative status if the attachment has closed. */
export type Report = (outcome: number) => void;

/** What the library puts before each name of `Symbols`. */
export const EXPORT_PREFIX = "internal_";

export interface Runtime {
  readonly symbols: Symbols;
  /** An ArrayBuffer over native memory. */
  buffer(address: number, length: number): ArrayBuffer;
  sleeper(id: number, report: Report): Sleeper;
}
