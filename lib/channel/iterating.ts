// The iterator of anything that receives until its end.

import { onAbort } from "../waiting/aborts.ts";
import type { WaitOptions } from "../waiting/options.ts";

/** The abort reason for an iterator's waits when its `return()` is called. */
const LEFT = Symbol("left");

/** `receive` gives null for the end. Leaving the loop early loses nothing, and ends a `next()` that is waiting. */
export function iterate<T>(
  receive: (options: WaitOptions) => Promise<T | null>,
): AsyncIterableIterator<T> {
  const leaving = new AbortController();
  const options = { signal: leaving.signal };
  // Keeps the signal's listener in place, or each sleep would add it and each wake-up remove it.
  onAbort(leaving.signal, nothing);
  let hasLeft = false;
  const iterator: AsyncIterableIterator<T> = {
    next: () => (hasLeft ? Promise.resolve(null) : receive(options)).then(iteratorResult, doneIfLeft),
    return(value) {
      hasLeft = true;
      leaving.abort(LEFT);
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
