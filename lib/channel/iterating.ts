// The iterator of anything that receives until its end.

import { onAbort } from "../waiting/aborts.ts";
import type { WaitOptions } from "../waiting/options.ts";

/** Why an iterator's waits are aborted. */
const LEFT = Symbol("left");

interface Hooks<T> {
  /** Is shown each value before the loop is. */
  onValue(value: T): void;
  /** Runs when the loop is left early. */
  onLeave(): void;
}

/** `receive` gives null for the end. Leaving the loop early loses nothing, and ends a `next()` that is waiting. */
export function iterate<T>(
  receive: (options: WaitOptions) => Promise<T | null>,
  hooks?: Hooks<T>,
): AsyncIterableIterator<T> {
  const leaving = new AbortController();
  const options = { signal: leaving.signal };
  // Keeps the signal's listener in place, or each sleep would add it and each wake-up remove it.
  onAbort(leaving.signal, nothing);
  let hasLeft = false;
  const toResult = hooks === undefined ? iteratorResult<T> : (value: T | null): IteratorResult<T> => {
    if (value !== null) hooks.onValue(value);
    return iteratorResult(value);
  };
  const iterator: AsyncIterableIterator<T> = {
    next: () => (hasLeft ? Promise.resolve(null) : receive(options)).then(toResult, doneIfLeft),
    return(value) {
      hasLeft = true;
      leaving.abort(LEFT);
      hooks?.onLeave();
      return Promise.resolve({ done: true, value });
    },
    [Symbol.asyncIterator]: () => iterator,
  };
  return iterator;
}

function nothing(): void {}

function iteratorResult<T>(value: T | null): IteratorResult<T> {
  return value === null ? { done: true, value: undefined } : { done: false, value };
}

function doneIfLeft(reason: unknown): IteratorResult<never> {
  if (reason !== LEFT) throw reason;
  return { done: true, value: undefined };
}
