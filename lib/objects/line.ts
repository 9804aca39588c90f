// Promises that wait for something this thread will do: by priority, and then in the order they were made.

import { closed } from "../errors.ts";
import { offAbort, onAbort } from "../waiting/aborts.ts";
import type { WaitOptions } from "../waiting/options.ts";
import { startTimeout, timedOut } from "../waiting/timeouts.ts";
import type { Arrival } from "./arrivals.ts";
import type { Context } from "./hooks.ts";

export interface Place<T> extends PromiseWithResolvers<T> {
  readonly mark: number;
  readonly priority: number;
  readonly signal: AbortSignal | undefined;
  /** Whether it is still in the line. */
  isWaiting: boolean;
  /** Whether `nextUnattended` has given it out. */
  isAttended: boolean;
  /** The asynchronous context of its caller, once that call has returned. */
  context: Context | undefined;
  /** The latest call of a hook that it has waited long enough for, or 0. */
  overdue: Arrival;
  abort: (() => void) | undefined;
  stopTimeout: (() => void) | undefined;
  /** Stops a timer of the line's owner. */
  stopReminder: (() => void) | undefined;
  ahead: Place<T> | null;
  behind: Place<T> | null;
}

/** A place has no context while the call that joined the line is still running. */
export function inContextOf<T>({ context }: Place<T>, work: () => void): void {
  if (context === undefined) work();
  else context.runInAsyncScope(work);
}

/** Joining and leaving, from anywhere in the line, do not walk it. Neither runs a user's code. */
export class Line<T> {
  /** Completes "Cannot ...". */
  readonly action: string;
  length = 0;
  head: Place<T> | null = null;
  /** The last place of each priority that anyone has, from the lowest priority up. */
  readonly #tails: Place<T>[] = [];
  /** All places ahead of this one are attended. */
  #unattended: Place<T> | null = null;
  readonly #onGiveUp: (() => void) | undefined;

  /** `onGiveUp` runs after a place has timed out or been cancelled. */
  constructor(action: string, onGiveUp?: () => void) {
    this.action = action;
    this.#onGiveUp = onGiveUp;
  }

  /** The options must have been checked. `mark` is for `resolveAll`, and must not fall along the line. */
  join(options: WaitOptions | undefined, mark = 0, priority = 0): Place<T> {
    const { promise, resolve, reject } = Promise.withResolvers<T>();
    const { signal, timeout = Infinity, ref } = options ?? {};
    const place: Place<T> = {
      promise,
      resolve,
      reject,
      mark,
      priority,
      signal,
      // A hook may have aborted it since the check.
      isWaiting: !signal?.aborted,
      isAttended: false,
      context: undefined,
      overdue: 0,
      abort: undefined,
      stopTimeout: undefined,
      stopReminder: undefined,
      ahead: null,
      behind: null,
    };
    if (!place.isWaiting) {
      reject(signal!.reason);
      return place;
    }
    this.#insert(place);
    if (signal !== undefined) onAbort(signal, place.abort = () => this.#giveUp(place, signal.reason));
    if (timeout !== Infinity) {
      place.stopTimeout = startTimeout(timeout, () => this.#giveUp(place, timedOut(this.action, timeout)), ref);
    }
    return place;
  }

  #insert(place: Place<T>): void {
    const index = this.#search(place.priority);
    const ahead = place.ahead = this.#tails[index] ?? null;
    const behind = place.behind = ahead === null ? this.head : ahead.behind;
    if (ahead === null) this.head = place;
    else ahead.behind = place;
    if (behind !== null) behind.ahead = place;
    if (ahead?.priority === place.priority) this.#tails[index] = place;
    else if (index === this.#tails.length) this.#tails.push(place);
    else this.#tails.splice(index, 0, place);
    if (this.#unattended === null || place.priority > this.#unattended.priority) this.#unattended = place;
    this.length++;
  }

  /** The index of the first of the tails that has at least this priority. */
  #search(priority: number): number {
    let low = 0;
    for (let high = this.#tails.length; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.#tails[middle].priority < priority) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #giveUp(place: Place<T>, reason: unknown): void {
    this.#leave(place).reject(reason);
    this.#onGiveUp?.();
  }

  /** Whether anyone still waits. Drops from the head those whose signal is aborted but who have not heard yet. */
  occupied(): boolean {
    while (this.head?.signal?.aborted) this.head.abort!();
    return this.head !== null;
  }

  /** The first place for which no work has been started yet, or else the head. The line must be `occupied()`. */
  nextUnattended(): Place<T> {
    let place = this.#unattended;
    while (place?.isAttended) place = place.behind;
    this.#unattended = place?.behind ?? null;
    place ??= this.head!;
    place.isAttended = true;
    return place;
  }

  /** Takes out the first, for the caller to settle. The line must be `occupied()`. */
  shift(): PromiseWithResolvers<T> {
    return this.#leave(this.head!);
  }

  resolveAll(value: T, markMax = 0): void {
    while (this.occupied() && this.head!.mark <= markMax) this.shift().resolve(value);
  }

  /** Returns whether anyone got the error. */
  rejectAll(error: unknown): boolean {
    const heard = this.occupied();
    while (this.occupied()) this.shift().reject(error);
    return heard;
  }

  /** `why` ends the reason that the waits are given. */
  close(why: string): void {
    if (this.occupied()) this.rejectAll(closed(this.action, `it was closed${why}`));
  }

  #leave(place: Place<T>): Place<T> {
    const { ahead, behind, priority } = place;
    if (ahead === null) this.head = behind;
    else ahead.behind = behind;
    if (behind !== null) behind.ahead = ahead;
    if (behind?.priority !== priority) {
      const index = this.#search(priority);
      if (ahead?.priority === priority) this.#tails[index] = ahead;
      else if (index === this.#tails.length - 1) this.#tails.pop();
      else this.#tails.splice(index, 1);
    }
    if (this.#unattended === place) this.#unattended = behind;
    this.length--;
    place.isWaiting = false;
    place.stopTimeout?.();
    place.stopReminder?.();
    if (place.abort !== undefined) offAbort(place.signal!, place.abort);
    return place;
  }
}
