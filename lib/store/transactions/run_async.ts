// Waits for write locks without blocking the event loop. No lock is held while the loop runs.

import { now, startRealTimer, type Timer } from "../../ffi/clock.ts";
import { StoreFairness } from "../../ffi/symbols.ts";
import type { WaitOptions } from "../../waiting/options.ts";
import { timeslice } from "../../waiting/timeslice.ts";
import { Waiter, WaitQueue } from "../../waiting/wait_queue.ts";
import type { Connection } from "./connection.ts";
import { attempt, joins, STARVING_AFTER, timedOut, type Work } from "./run.ts";

/** Milliseconds between two tries. A writer that is asked to give way waits longer than this. */
const POLL_INTERVAL = 1;
/** Milliseconds for which a queue is served before the event loop gets a turn. */
const SERVING_TIME = 4;

class TransactionWaiter extends Waiter {
  readonly work: Work<unknown>;
  readonly since = now();
  /** Whether the callback has been called. */
  hasStarted = false;

  constructor(work: Work<unknown>, options: WaitOptions | undefined) {
    super(options);
    this.work = { ...work, body: () => (this.hasStarted = true, work.body()) };
  }
}

/** The promises that wait for one store, served in the order they were made. It polls for the write lock. */
class TransactionQueue extends WaitQueue<TransactionWaiter> {
  /** How many of the waiters keep the process alive. */
  #refCount = 0;
  #timer: Timer | undefined;

  override add(waiter: TransactionWaiter): void {
    super.add(waiter);
    if (!waiter.isWaiting) return;
    // A timer that is running was started not to keep the process alive, and so is replaced.
    if (waiter.keepsAlive && this.#refCount++ === 0) this.#stopPolling();
    this.#poll();
    if (waiter.timeout === 0) this.expire(waiter);
  }

  override remove(waiter: TransactionWaiter): TransactionWaiter {
    super.remove(waiter);
    if (waiter.keepsAlive) this.#refCount--;
    if (this.length === 0) this.#stopPolling();
    return waiter;
  }

  /** The first waiter gets a last try, in which it does not give way to other processes. */
  protected override expire(waiter: TransactionWaiter): void {
    if (waiter === this.first && !waiter.hasStarted && this.#try(waiter, StoreFairness.barging)) return;
    this.giveUp(waiter, timedOut(waiter.work.connections[0], waiter.timeout));
  }

  /** Once the callback runs it is too late to give up, because the promise must tell whether it was committed. */
  protected override giveUp(waiter: TransactionWaiter, reason: unknown): void {
    if (!waiter.hasStarted) super.giveUp(waiter, reason);
  }

  #poll(): void {
    this.#timer ??= startRealTimer(POLL_INTERVAL, this.#refCount > 0, () => this.#serve());
  }

  #stopPolling(): void {
    this.#timer?.stop();
    this.#timer = undefined;
  }

  #serve(): void {
    this.#stopPolling();
    const start = now();
    while (this.first !== null) {
      const time = now();
      const fairness = time - this.first.since < STARVING_AFTER ? StoreFairness.fair : StoreFairness.starving;
      if (time - start > SERVING_TIME || !this.#try(this.first, fairness)) return this.#poll();
    }
  }

  /** Runs and settles a waiter if its write locks are free. Returns false if it still waits. */
  #try(waiter: TransactionWaiter, fairness: number): boolean {
    let outcome: { value: unknown } | null;
    try {
      waiter.signal?.throwIfAborted();
      outcome = attempt(waiter.work, fairness);
    } catch (error) {
      this.remove(waiter).reject(error);
      return true;
    }
    if (outcome !== null) this.remove(waiter).resolve(outcome.value);
    return outcome !== null;
  }
}

const queues = new WeakMap<Connection, TransactionQueue>();

function queueOf(connection: Connection): TransactionQueue {
  if (!queues.has(connection)) queues.set(connection, new TransactionQueue(connection.action("write to")));
  return queues.get(connection)!;
}

/** Runs the work once its write locks are free. The options must have been checked. */
export function runAsync<R>(work: Work<R>, options: WaitOptions | undefined): Promise<R> {
  const [first] = work.connections;
  if (joins(work)) {
    throw new TypeError(
      `Cannot wait for ${first.memory.name} inside its own transaction. To join that, use the blocking form`,
    );
  }
  const queue = queueOf(first);
  const outcome = queue.length === 0 ? attempt(work, StoreFairness.fair) : null;
  if (outcome !== null) return timeslice.resolve(outcome.value);
  const waiter = new TransactionWaiter(work, options);
  queue.add(waiter);
  return waiter.promise as Promise<R>;
}
