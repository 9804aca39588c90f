// The iterator of a stream.

import { timeslice } from "../waiting/timeslice.ts";
import { END, type OutgoingCall } from "./outgoing_call.ts";

const DONE: IteratorResult<never> = Object.freeze({ done: true, value: undefined });

/** `start` runs at once. If it throws, the first `next()` rejects. */
export function streamOf<T>(start: () => OutgoingCall): AsyncIterableIterator<T> {
  let call: OutgoingCall | null = null;
  let failure: { error: unknown } | null = null;
  try {
    call = start();
  } catch (error) {
    failure = { error };
  }
  let waitingCount = 0;
  let latest: Promise<unknown> = Promise.resolve();

  async function read(): Promise<IteratorResult<T>> {
    try {
      if (!timeslice.admits()) await timeslice.holdBack(undefined);
      const failed = failure;
      failure = null;
      if (failed !== null) throw failed.error;
      const value = call === null ? END : await call.next();
      return value === END ? DONE : { done: false, value: value as T };
    } finally {
      waitingCount--;
    }
  }

  const iterator: AsyncIterableIterator<T> = {
    next: () => latest = waitingCount++ === 0 ? read() : latest.then(read, read),
    return(value) {
      failure = null;
      call?.leave();
      return Promise.resolve({ done: true, value });
    },
    [Symbol.asyncIterator]: () => iterator,
  };
  return iterator;
}
