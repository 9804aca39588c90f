// Promises that wait for something this thread will do, in the order they were made.

import { closed } from "../errors.ts";
import { offAbort, onAbort } from "../segment/aborts.ts";
import { startTimeout, timedOut } from "../segment/timeouts.ts";
import type { WaitOptions } from "../segment/waiting.ts";

interface Place<T> extends PromiseWithResolvers<T> {
  readonly mark: number;
  readonly signal: AbortSignal | undefined;
  abort: (() => void) | undefined;
  stopTimeout: (() => void) | undefined;
  ahead: Place<T> | null;
  behind: Place<T> | null;
}

/** Joining and leaving, from anywhere in the line, take constant time. Neither runs a user's code. */
export class Line<T> {
  /** Completes "Cannot ...". */
  readonly action: string;
  length = 0;
  #head: Place<T> | null = null;
  #tail: Place<T> | null = null;

  constructor(action: string) {
    this.action = action;
  }

  /** The options must have been checked. `mark` is for `resolveAll`, and must not fall along the line. */
  join(options: WaitOptions | undefined, mark = 0): Promise<T> {
    const { promise, resolve, reject } = Promise.withResolvers<T>();
    const { signal, timeout = Infinity, ref } = options ?? {};
    // A hook may have aborted it since the check.
    if (signal?.aborted) return Promise.reject(signal.reason);
    const ahead = this.#tail;
    const place: Place<T> = {
      promise,
      resolve,
      reject,
      mark,
      signal,
      abort: undefined,
      stopTimeout: undefined,
      ahead,
      behind: null,
    };
    if (ahead === null) this.#head = place;
    else ahead.behind = place;
    this.#tail = place;
    this.length++;
    if (signal !== undefined) onAbort(signal, place.abort = () => this.#leave(place).reject(signal.reason));
    if (timeout !== Infinity) {
      place.stopTimeout = startTimeout(timeout, () => this.#leave(place).reject(timedOut(this.action, timeout)), ref);
    }
    return promise;
  }

  /** Whether anyone still waits. Drops from the head those whose signal is aborted but who have not heard yet. */
  occupied(): boolean {
    while (this.#head?.signal?.aborted) this.#head.abort!();
    return this.#head !== null;
  }

  /** Takes out the first, for the caller to settle. The line must be `occupied()`. */
  shift(): PromiseWithResolvers<T> {
    return this.#leave(this.#head!);
  }

  resolveAll(value: T, markMax = 0): void {
    while (this.occupied() && this.#head!.mark <= markMax) this.shift().resolve(value);
  }

  /** Returns whether anyone got the error. */
  rejectAll(error: unknown): boolean {
    const heard = this.occupied();
    while (this.occupied()) this.shift().reject(error);
    return heard;
  }

  close(): void {
    if (this.occupied()) this.rejectAll(closed(this.action, "it was closed"));
  }

  #leave(place: Place<T>): Place<T> {
    const { ahead, behind } = place;
    if (ahead === null) this.#head = behind;
    else ahead.behind = behind;
    if (behind === null) this.#tail = ahead;
    else behind.ahead = ahead;
    this.length--;
    place.stopTimeout?.();
    if (place.abort !== undefined) offAbort(place.signal!, place.abort);
    return place;
  }
}
