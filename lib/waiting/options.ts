// The options of every call that waits.

import { checkBoolean, checkDuration, wrongType } from "../arguments.ts";
import { checkOptions, type KnownOptions, knownOptions } from "../options.ts";

/**
 * Options of a call that blocks the thread. Nothing else runs on the thread meanwhile, not even a signal handler:
 * a program that handles SIGINT or SIGTERM should wait with a promise, or give each call a `timeout` and `await` between calls.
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

/** The names in `WaitOptions`, to spread into the names of options that extend it. */
export const WAIT_NAMES: Record<keyof WaitOptions, true> = { timeout: true, signal: true, ref: true };

const WAIT_OPTIONS = knownOptions<WaitOptions>("A call that waits", WAIT_NAMES);
export const SYNC_WAIT_OPTIONS: KnownOptions = knownOptions<SyncWaitOptions>("A call that blocks", { timeout: true });

/** The options that the three forms of an operation take. */
export interface FormOptions {
  readonly promise: KnownOptions;
  readonly sync: KnownOptions;
  readonly try: KnownOptions;
}

/** The options of an operation that has none of its own. */
export const PLAIN_FORMS: FormOptions = { promise: WAIT_OPTIONS, sync: SYNC_WAIT_OPTIONS, try: SYNC_WAIT_OPTIONS };

/**
 * The options of an operation that has some of its own. Name its class and its promise form, such as `"Topic"` and
 * `"publish"`.
 */
export function formOptions<Options = never>(
  owner: string,
  method: string,
  names: NoInfer<Record<keyof Options, true>>,
): FormOptions {
  return {
    promise: knownOptions<Options>(`${owner}.${method}`, { ...names, ...WAIT_NAMES }),
    sync: knownOptions<Options>(`${owner}.${method}Sync`, { ...names, timeout: true }),
    try: knownOptions<Options>(`${owner}.try${method[0].toUpperCase()}${method.slice(1)}`, names),
  };
}

/** Whether `checkWaitOptions` passes. A short path asks this, and leaves the error to the general path. */
export function areValid(options: WaitOptions, known: KnownOptions): boolean {
  try {
    checkWaitOptions(options, known);
    return true;
  } catch {
    return false;
  }
}

/** Throws for misuse, or if the wait is cancelled before it starts. */
export function checkWaitOptions(options: WaitOptions | undefined, known: KnownOptions = WAIT_OPTIONS): void {
  if (options === undefined) return;
  checkOptions(options, known);
  checkDuration("timeout", options.timeout);
  checkBoolean("ref", options.ref);
  checkSignal(options.signal)?.throwIfAborted();
}

/** Checks only the type: a signal that is aborted already passes. */
export function checkSignal(signal: AbortSignal | undefined): AbortSignal | undefined {
  if (signal === undefined || signal instanceof AbortSignal) return signal;
  throw wrongType("signal", "an AbortSignal", signal);
}
