// What the rest of the module needs from a JavaScript runtime.

import type { Symbols } from "./symbols.ts";

/** Sleeps on one attachment's futex word without blocking the event loop. */
export interface Sleeper {
  /**
   * Calls the `Report` on a later turn of the event loop, once the futex word has moved on from `epoch` or a liveness
   * check has found trouble. It may also report spuriously. Returns a negative status if it cannot sleep.
   */
  sleep(epoch: number, keepsAlive: boolean): number;
  /** Makes the present sleep keep the process alive after all. */
  ref(): void;
  close(): void;
}

/** Gets an `Outcome`, or a negative status if the attachment has closed. */
export type Report = (outcome: number) => void;

/** The native library exports each function of `Symbols` with this prefix. */
export const EXPORT_PREFIX = "internal_";

export interface Runtime {
  readonly symbols: Symbols;
  /** An ArrayBuffer over native memory. */
  buffer(address: number, length: number): ArrayBuffer;
  sleeper(id: number, report: Report): Sleeper;
}
