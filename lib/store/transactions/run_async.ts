// Waits for write locks without blocking the event loop. No lock is held while the loop runs.

import { now, startRealTimer, type Timer } from "../../ffi/clock.ts";
import { StoreFairness } from "../../ffi/symbols.ts";
import { offAbort, onAbort } from "../../waiting/aborts.ts";
import type { WaitOptions } from "../../waiting/options.ts";
import { startTimeout } from "../../waiting/timeouts.ts";
import { timeslice } from "../../waiting/timeslice.ts";
import type { Connection } from "./connection.ts";
import { attempt, joins, PRIORITY_DELAY, timedOut, type Work } from "./run.ts";

/** Milliseconds between two tries. A writer that is asked to give way waits longer than this. */
const POLL_INTERVAL = 1;
/** How long a queue is served before the event loop gets a turn. */
const SERVING_TIME = 4;

interface Waiter {
  readonly work: Work<unknown>;
  readonly since: number;
  readonly signal: AbortSignal | undefined;
  readonly keepsAlive: boolean;
  resolve(value: unknown): void;
  reject(reason: unknown): void;
}

/** The promises that wait for a store, served in the order they were made. */
class Queue {
  readonly waiters = new Set<Waiter>();
  /** How many of them keep the process alive. */
  #refCount = 0;
  #timer: Timer | undefined;

  add(waiter: Waiter): void {
    this.waiters.add(waiter);
    if (waiter.keepsAlive && this.#refCount++ === 0) this.#stopPolling();
    this.#poll();
  }

  remove(waiter: Waiter): void {
    this.waiters.delete(waiter);
    if (waiter.keepsAlive) this.#refCount--;
    if (this.waiters.size === 0) this.#stopPolling();
  }

  #poll(): void {
    this.#timer ??= startRealTimer(POLL_INTERVAL, this.#refCount > 0, () => this.serve());
  }

  #stopPolling(): void {
    this.#timer?.stop();
    this.#timer = undefined;
  }

  serve(): void {
    this.#stopPolling();
    const start = now();
    for (const waiter of this.waiters) {
      const time = now();
      if (time - start > SERVING_TIME) break;
      if (!this.try(waiter, time - waiter.since < PRIORITY_DELAY ? StoreFairness.fair : StoreFairness.starving)) break;
    }
    if (this.waiters.size > 0) this.#poll();
  }

  /** False if the waiter still waits. */
  try(waiter: Waiter, fairness: number): boolean {
    try {
      waiter.signal?.throwIfAborted();
      const outcome = attempt(waiter.work, fairness);
      if (outcome === null) return false;
      waiter.resolve(outcome.value);
    } catch (error) {
      waiter.reject(error);
    }
    return true;
  }
}

const queues = new WeakMap<Connection, Queue>();

function queueOf(connection: Connection): Queue {
  if (!queues.has(connection)) queues.set(connection, new Queue());
  return queues.get(connection)!;
}

/** The options must have been checked. */
export function runAsync<R>(work: Work<R>, options: WaitOptions | undefined): Promise<R> {
  const [first] = work.connections;
  if (joins(work)) {
    throw new TypeError(
      `Cannot wait for ${first.memory.name} inside its own transaction. To join that, use the blocking form`,
    );
  }
  const queue = queueOf(first);
  const outcome = queue.waiters.size === 0 ? attempt(work, StoreFairness.fair) : null;
  if (outcome !== null) return timeslice.resolve(outcome.value);
  const { signal, timeout = Infinity, ref: keepsAlive = true } = options ?? {};
  return new Promise<R>((resolve, reject) => {
    let stopTimeout: (() => void) | undefined;
    let started = false;
    function settle<T>(how: (value: T) => void): (value: T) => void {
      return (value) => {
        if (!queue.waiters.has(waiter)) return;
        queue.remove(waiter);
        stopTimeout?.();
        if (signal !== undefined) offAbort(signal, abort);
        how(value);
      };
    }
    const waiter: Waiter = {
      work: { ...work, body: () => (started = true, work.body()) },
      since: now(),
      signal,
      keepsAlive,
      resolve: settle(resolve as (value: unknown) => void),
      reject: settle(reject),
    };
    // Once the callback runs, the promise must tell what became of it.
    const abort = (): void => started ? undefined : waiter.reject(signal!.reason);
    function expire(): void {
      const isFirst = queue.waiters.values().next().value === waiter;
      if (!isFirst || !queue.try(waiter, StoreFairness.barging)) waiter.reject(timedOut(first, timeout));
    }
    queue.add(waiter);
    if (signal !== undefined) onAbort(signal, abort);
    if (timeout === 0) expire();
    else if (timeout !== Infinity) stopTimeout = startTimeout(timeout, expire, keepsAlive);
  });
}
