// The list in which promises wait, with their timeouts and abort signals. Segments, stores and object pools each
// extend it with their own way to serve a waiter.

import { offAbort, onAbort } from "./aborts.ts";
import type { WaitOptions } from "./options.ts";
import { startTimeout, timedOut } from "./timeouts.ts";

/** One promise in a `WaitQueue`. Only the queue writes its fields. */
export class Waiter<T = unknown> {
  readonly promise: Promise<T>;
  readonly resolve: (value: T) => void;
  readonly reject: (reason: unknown) => void;
  readonly signal: AbortSignal | undefined;
  readonly timeout: number;
  /** Whether the wait keeps the process alive. */
  readonly keepsAlive: boolean;
  readonly priority: number;
  isWaiting = false;
  abort: (() => void) | undefined = undefined;
  stopTimeout: (() => void) | undefined = undefined;
  previous: this | null = null;
  next: this | null = null;

  /** The options must have been checked. */
  constructor(options: WaitOptions | undefined, priority = 0) {
    const { promise, resolve, reject } = Promise.withResolvers<T>();
    this.promise = promise;
    this.resolve = resolve;
    this.reject = reject;
    this.signal = options?.signal;
    this.timeout = options?.timeout ?? Infinity;
    this.keepsAlive = options?.ref !== false;
    this.priority = priority;
  }
}

/**
 * Waiters in order of priority, and within one priority in the order they came. Adding or removing one, anywhere in
 * the queue, neither walks the queue nor runs a user's code.
 */
export class WaitQueue<W extends Omit<Waiter, "resolve" | "previous" | "next"> & Links<W>> {
  /** Completes "Cannot ..." in the errors of its waiters. */
  readonly action: string;
  first: W | null = null;
  length = 0;
  /** The last waiter of each priority that is present, from the lowest priority up. */
  readonly #tails: W[] = [];

  constructor(action: string) {
    this.action = action;
  }

  /** Queues a waiter and starts its timeout. One whose signal is aborted already is rejected instead. */
  add(waiter: W): void {
    const { signal, timeout } = waiter;
    if (signal?.aborted) return waiter.reject(signal.reason);
    this.#link(waiter);
    if (signal !== undefined) onAbort(signal, waiter.abort = () => this.giveUp(waiter, signal.reason));
    if (timeout !== Infinity) waiter.stopTimeout = startTimeout(timeout, () => this.expire(waiter), waiter.keepsAlive);
  }

  /** Takes out a waiter that is in the queue, for the caller to settle. */
  remove(waiter: W): W {
    this.#unlink(waiter);
    waiter.stopTimeout?.();
    if (waiter.abort !== undefined) offAbort(waiter.signal!, waiter.abort);
    return waiter;
  }

  /**
   * Whether anyone still waits. Waiters that share a signal are told of its abort one after another, so this first
   * rejects those at the front whose signal is aborted and who have not been told yet.
   */
  hasWaiters(): boolean {
    while (this.first?.signal?.aborted) this.first.abort!();
    return this.first !== null;
  }

  /** Runs when a waiter's timeout has passed. */
  protected expire(waiter: W): void {
    this.giveUp(waiter, timedOut(this.action, waiter.timeout));
  }

  /** Runs when a waiter has timed out or been cancelled. */
  protected giveUp(waiter: W, reason: unknown): void {
    this.remove(waiter).reject(reason);
  }

  #link(waiter: W): void {
    const index = this.#search(waiter.priority);
    const previous = waiter.previous = index < this.#tails.length ? this.#tails[index] : null;
    const next = waiter.next = previous === null ? this.first : previous.next;
    if (previous === null) this.first = waiter;
    else previous.next = waiter;
    if (next !== null) next.previous = waiter;
    if (previous?.priority === waiter.priority) this.#tails[index] = waiter;
    else if (index === this.#tails.length) this.#tails.push(waiter);
    else this.#tails.splice(index, 0, waiter);
    this.length++;
    waiter.isWaiting = true;
  }

  #unlink(waiter: W): void {
    const { previous, next, priority } = waiter;
    if (previous === null) this.first = next;
    else previous.next = next;
    if (next !== null) next.previous = previous;
    if (next?.priority !== priority) {
      const index = this.#search(priority);
      if (previous?.priority === priority) this.#tails[index] = previous;
      else if (index === this.#tails.length - 1) this.#tails.pop();
      else this.#tails.splice(index, 1);
    }
    this.length--;
    waiter.isWaiting = false;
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
}

interface Links<W> {
  previous: W | null;
  next: W | null;
}
