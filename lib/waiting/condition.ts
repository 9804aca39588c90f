// Waiting for a change in a segment, by promise or by blocking the thread.

import { closed } from "../errors.ts";
import { now } from "../ffi/clock.ts";
import { native } from "../ffi/native.ts";
import { Outcome } from "../ffi/symbols.ts";
import { type Attempt, NOT_YET, type NotYet } from "./attempt.ts";
import type { SyncWaitOptions, WaitOptions } from "./options.ts";
import { Spinner } from "./spinner.ts";
import { timedOut } from "./timeouts.ts";
import { timeslice } from "./timeslice.ts";
import { Waiter, WaitQueue } from "./wait_queue.ts";
import type { Waits } from "./waits.ts";

/** A waiter that is served by running its attempt again. */
class Attempter extends Waiter {
  readonly attempt: Attempt<unknown>;

  constructor(attempt: Attempt<unknown>, options: WaitOptions | undefined) {
    super(options);
    this.attempt = attempt;
  }
}

/**
 * One thing that can be waited for, such as room in a channel. Peers announce its changes under a wait key. Its
 * promises are served in the order they were made.
 */
export class Condition extends WaitQueue<Attempter> {
  /** Only `follow` changes it. */
  key: number;
  /** Whether its waiters are receivers of messages, to whom `null` means the end. */
  receives = false;
  /** These three belong to the `ConditionList`. */
  slot = 0;
  earlier: Condition | null = null;
  later: Condition | null = null;
  readonly #waits: Waits;
  readonly #spinner: Spinner;
  #isBlocking = false;

  constructor(waits: Waits, key: number, action: string, spinner: Spinner = new Spinner()) {
    super(action);
    this.key = key;
    this.#waits = waits;
    this.#spinner = spinner;
  }

  /** Repeats an attempt for a moment, without sleeping. */
  spin<T>(attempt: Attempt<T>, timeout: number): T | NotYet {
    return this.#spinner.spin(attempt, timeout);
  }

  /** Resolves with the first attempt that succeeds. The options must have been checked. */
  wait<T>(attempt: Attempt<T>, options: WaitOptions | undefined): Promise<T> {
    if (this.first === null) {
      const result = this.#spinner.spin(attempt, options?.timeout ?? Infinity);
      if (result !== NOT_YET) return timeslice.resolve(result);
    }
    const waiter = new Attempter(attempt, options);
    this.add(waiter);
    if (waiter.isWaiting && waiter.keepsAlive) this.#waits.refCount++;
    if (this.first === waiter) this.#waits.watch(this);
    else this.#waits.adjustSleep();
    return waiter.promise as Promise<T>;
  }

  /** As `wait`, but blocks the thread. */
  block<T>(attempt: Attempt<T>, options: SyncWaitOptions | undefined): T {
    const waits = this.#waits;
    const timeout = options?.timeout ?? Infinity;
    const deadline = timeout === Infinity ? timeout : now() + timeout;
    let result = this.#spinner.spin(attempt, timeout);
    if (result !== NOT_YET) return result;
    native.shm_wait_join(waits.id, this.key);
    this.#isBlocking = true;
    try {
      while (true) {
        const epoch = native.shm_wait_arm(waits.id);
        if ((result = attempt()) !== NOT_YET) return result;
        const left = deadline - now();
        if (left <= 0 && waits.recover() && (result = attempt()) !== NOT_YET) return result;
        if (left <= 0) throw timedOut(this.action, timeout);
        if (native.shm_wait_sleep(waits.id, epoch, left) === Outcome.trouble) waits.recover();
        if ((result = attempt()) !== NOT_YET) return result;
      }
    } finally {
      this.#isBlocking = false;
      native.shm_wait_leave(waits.id, this.key);
    }
  }

  /** Moves to another wait key. Try again afterwards: the change may have come before the move. */
  follow(key: number): void {
    const { id, conditions } = this.#waits;
    if (this.first !== null) conditions.delete(this);
    if (this.#isBlocking) native.shm_wait_leave(id, this.key);
    this.key = key;
    if (this.#isBlocking) native.shm_wait_join(id, key);
    if (this.first !== null) conditions.add(this);
  }

  /** Settles waiters from the front until one has to go on waiting. */
  serve(): void {
    for (let waiter = this.first; waiter !== null; waiter = this.first) {
      try {
        // Aborting one waiter serves the next, which may have the same signal and not have been told of the abort yet.
        waiter.signal?.throwIfAborted();
        const result = waiter.attempt();
        if (result === NOT_YET) return;
        timeslice.flush();
        this.remove(waiter).resolve(result);
      } catch (error) {
        this.remove(waiter).reject(error);
      }
    }
  }

  /** Tries the waiters again, after a change that no peer announces. */
  retry(): void {
    this.serve();
    this.#waits.adjustSleep();
  }

  /** Rejects all its waiters with `CLOSED`. */
  cancel(reason: string): void {
    while (this.first !== null) this.remove(this.first).reject(closed(this.action, reason));
    this.#waits.adjustSleep();
  }

  /**
   * The promise for a call that threw. Normally it rejects. After a hot reload the old code should stop without errors,
   * so a receiver then gets `null`, and any other call never settles.
   */
  rejection(error: unknown): Promise<never> {
    if (!this.#waits.retired) return Promise.reject(error);
    return this.receives ? timeslice.resolve(null as never) : new Promise(() => {});
  }

  override remove(waiter: Attempter): Attempter {
    super.remove(waiter);
    if (waiter.keepsAlive) this.#waits.refCount--;
    if (this.first === null) this.#waits.conditions.delete(this);
    return waiter;
  }

  /** A dead peer may be all that is in the way, so the waiter gets a last try. */
  protected override expire(waiter: Attempter): void {
    if (this.first === waiter) this.#waits.recover();
    this.retry();
    if (waiter.isWaiting) super.expire(waiter);
  }

  /** The queue is served again, because the next waiter may need less than the one that gave up. */
  protected override giveUp(waiter: Attempter, reason: unknown): void {
    super.giveUp(waiter, reason);
    this.retry();
  }
}
