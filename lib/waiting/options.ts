// The options of every call that waits.

import { checkBoolean, checkDuration, wrongType } from "../arguments.ts";
import { checkOptions, type KnownOptions, knownOptions } from "../options.ts";

/**
 * Options of a call that blocks the thread. Nothing else runs on the thread meanwhile, not even a signal handler:
 * a program that handles SIGINT or SIGTERM should wait with a promise, or in turns with a `timeout` and an `await`.
 */
export interface SyncWaitOptions {
  /** Milliseconds after which the call fails with `TIMEOUT`. Default: no limit. */
  timeout?: number;
}

/** Options of a call that returns a promise. A wait that is cancelled or times out loses nothing. */
export interface WaitOptions extends SyncWaitOptions {
  /** Cancels the wait: the promise rejects with the signal's reason. */
  signal?: AbortSignal;
  /** With `false`, neither the wait nor its `timeout` keeps the process alive. Default: `true`. */
  ref?: boolean;
}

/** For the lists of options that include those of a wait. */
export const WAIT_NAMES: Record<keyof WaitOptions, true> = { timeout: true, signal: true, ref: true };

const WAIT_OPTIONS = knownOptions<WaitOptions>("A call that waits", WAIT_NAMES);
export const SYNC_WAIT_OPTIONS: KnownOptions = knownOptions<SyncWaitOptions>("A call that blocks", { timeout: true });

/** Throws for misuse, or if the wait is cancelled before it starts. */
export function checkWaitOptions(options: WaitOptions | undefined, known: KnownOptions = WAIT_OPTIONS): void {
  if (options === undefined) return;
  checkOptions(options, known);
  checkDuration("timeout", options.timeout);
  checkBoolean("ref", options.ref);
  checkSignal(options.signal)?.throwIfAborted();
}

/** Its type alone: one that is aborted already passes. */
export function checkSignal(signal: AbortSignal | undefined): AbortSignal | undefined {
  if (signal === undefined || signal instanceof AbortSignal) return signal;
  throw wrongType("signal", "an AbortSignal", signal);
}
