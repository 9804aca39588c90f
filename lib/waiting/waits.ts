// Sleeping on behalf of all the promises of one attachment, and serving them when a peer wakes it.

import { native, reply, runtime } from "../ffi/native.ts";
import type { Sleeper } from "../ffi/runtime.ts";
import { failure } from "../ffi/status.ts";
import { Outcome, Reply } from "../ffi/symbols.ts";
import type { Condition } from "./condition.ts";
import { ConditionList } from "./condition_list.ts";
import { Spinner } from "./spinner.ts";
import { timeslice } from "./timeslice.ts";

/** All the waits of one attachment. They share its futex word, and one sleeper. */
export class Waits {
  /** The attachment's native id. */
  readonly id: number;
  /** The conditions that have waiters. */
  readonly conditions: ConditionList;
  /**
   * The spinner for short-lived conditions, such as those of states and locks. Their own would never live long enough
   * to learn to back off.
   */
  readonly sharedSpinner: Spinner = new Spinner();
  /** How many of the promises keep the process alive. */
  refCount = 0;
  /** Whether a hot reload has closed the attachment. */
  retired = false;
  #sleeper: Sleeper | null = null;
  #asleep = false;
  #sleepKeepsAlive = false;

  constructor(id: number) {
    this.id = id;
    this.conditions = new ConditionList(id);
  }

  /** Recovers from dead peers. True if that could have changed the answer of an attempt. */
  recover(): boolean {
    return native.shm_recover(this.id) < 0 || reply[Reply.changed] !== 0;
  }

  /** Starts to sleep for a condition that has just got its first waiter. */
  watch(condition: Condition): void {
    this.conditions.add(condition);
    const epoch = native.shm_wait_arm(this.id);
    condition.serve();
    this.#sleep(epoch);
    // The attempt may have ended other waits that were asleep. For example, sending a block ends the waits for its
    // state.
    this.adjustSleep();
  }

  /** Has the sleep keep the process alive only while a promise asks for that. Call it when waiters have changed. */
  adjustSleep(): void {
    if (!this.#asleep) return;
    if (this.refCount > 0) {
      if (!this.#sleepKeepsAlive) this.#sleeper!.ref();
      this.#sleepKeepsAlive = true;
    } else if (this.#sleepKeepsAlive || this.conditions.size === 0) {
      // Some kinds of sleep always keep the process alive. So this sleep is interrupted, and the next is of a kind that
      // does not.
      native.shm_wait_interrupt(this.id);
    }
  }

  /** For a hot reload: resolves receivers with `null`, and leaves every other promise unsettled, as an exit would. */
  retire(): void {
    this.retired = true;
    for (const condition of this.conditions.all()) {
      while (condition.first !== null) {
        const waiter = condition.remove(condition.first);
        if (condition.receives) waiter.resolve(null);
      }
    }
  }

  /** Rejects all waits with `CLOSED`. `why` is appended to the message. */
  close(why: string): void {
    for (const condition of this.conditions.all()) condition.cancel(`the segment was closed${why}`);
    this.#sleeper?.close();
  }

  #sleep(epoch: number): void {
    if (this.#asleep || this.conditions.size === 0) return;
    this.#sleepKeepsAlive = this.refCount > 0;
    let status: number;
    try {
      this.#sleeper ??= runtime.sleeper(this.id, (outcome) => this.#woken(outcome));
      status = epoch < 0 ? epoch : this.#sleeper.sleep(epoch, this.#sleepKeepsAlive);
    } catch (error) {
      return this.#rejectAll(() => error);
    }
    this.#asleep = status >= 0;
    if (!this.#asleep) this.#rejectAll((action) => failure(status, action));
  }

  /** Without a sleep, nothing would ever wake the waiters. */
  #rejectAll(errorFor: (action: string) => unknown): void {
    for (const condition of this.conditions.all()) {
      const error = errorFor(condition.action);
      while (condition.first !== null) condition.remove(condition.first).reject(error);
    }
  }

  #woken(outcome: number): void {
    const { conditions } = this;
    this.#asleep = false;
    if (conditions.size === 0) return;
    timeslice.restart();
    if (outcome === Outcome.trouble) this.recover();
    // With few conditions this usually serves every waiter, and saves arming the futex word.
    if (!conditions.areMany) serveEach(conditions.all());
    if (conditions.size === 0) return;
    const epoch = native.shm_wait_arm(this.id);
    // After trouble every condition is tried: the cause may be a page that read as zeros, which no inbox reports.
    serveEach(outcome === Outcome.trouble ? conditions.all() : conditions.due());
    this.#sleep(epoch);
  }
}

function serveEach(conditions: Condition[]): void {
  for (const condition of conditions) condition.serve();
}
