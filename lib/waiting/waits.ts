// Waiting, by promise or by blocking, for any operation that can be tried without waiting.

import { closed } from "../errors.ts";
import { now } from "../ffi/clock.ts";
import { native, reply, runtime } from "../ffi/native.ts";
import type { Sleeper } from "../ffi/runtime.ts";
import { failure } from "../ffi/status.ts";
import { Outcome, Reply } from "../ffi/symbols.ts";
import { offAbort, onAbort } from "./aborts.ts";
import { Lines } from "./lines.ts";
import type { SyncWaitOptions, WaitOptions } from "./options.ts";
import { Spinner } from "./spinner.ts";
import { startTimeout, timedOut } from "./timeouts.ts";
import { timeslice } from "./timeslice.ts";

/** Tries an operation once. `undefined` means not yet. */
export type Attempt<T> = () => T | undefined;

interface Waiter {
  readonly attempt: Attempt<unknown>;
  readonly resolve: (value: never) => void;
  readonly reject: (reason: unknown) => void;
  readonly signal: AbortSignal | undefined;
  readonly keepsAlive: boolean;
  /** Removes the timer and the abort listener. */
  disarm: (() => void) | null;
  previous: Waiter | null;
  next: Waiter | null;
}

/** Promises that wait for the same thing, served in the order they were made. */
export class WaitLine {
  /** Only `Waits.follow` changes it. */
  topic: number;
  /** Completes "Cannot ...". */
  readonly action: string;
  readonly spinner: Spinner;
  /** Its waits are for messages, and take `null` for the end. */
  receives = false;
  first: Waiter | null = null;
  last: Waiter | null = null;
  slot = 0;
  earlier: WaitLine | null = null;
  later: WaitLine | null = null;

  constructor(topic: number, action: string, spinner: Spinner = new Spinner()) {
    this.topic = topic;
    this.action = action;
    this.spinner = spinner;
  }
}

/** All the waits of one attachment. They share its bell, and one sleeper. */
export class Waits {
  /** Lines for states and locks come and go, so their own spinners would never learn to back off. */
  readonly stateSpinner: Spinner = new Spinner();
  readonly #id: number;
  readonly #lines: Lines<WaitLine>;
  #sleeper: Sleeper | null = null;
  #asleep = false;
  /** How many of the promises keep the process alive, and whether the present sleep does. */
  #refCount = 0;
  #sleepKeepsAlive = false;
  /** The line for which `waitSync` has joined a topic. */
  #blocking: WaitLine | null = null;

  constructor(id: number) {
    this.#id = id;
    this.#lines = new Lines(id);
  }

  /** Recovers from the dead. True if that could have changed the answer of an attempt. */
  recover(): boolean {
    return native.shm_recover(this.#id) < 0 || reply[Reply.changed] !== 0;
  }

  /** The promise for a result that needed no wait. */
  ready<T>(value: T): Promise<T> {
    return timeslice.resolve(value);
  }

  /** The options must have been checked. */
  wait<T>(line: WaitLine, attempt: Attempt<T>, options: WaitOptions | undefined): Promise<T> {
    const timeout = options?.timeout ?? Infinity;
    if (line.first === null) {
      const result = line.spinner.spin(attempt, timeout);
      if (result !== undefined) return this.ready(result);
    }
    return new Promise<T>((resolve, reject) => {
      const signal = options?.signal;
      const keepsAlive = options?.ref !== false;
      if (keepsAlive) this.#refCount++;
      const waiter: Waiter = {
        attempt,
        resolve,
        reject,
        signal,
        keepsAlive,
        disarm: null,
        previous: line.last,
        next: null,
      };
      if (line.last === null) line.first = waiter;
      else line.last.next = waiter;
      line.last = waiter;
      if (options !== undefined) waiter.disarm = this.#arm(line, waiter, timeout);
      if (line.first !== waiter) return this.#adjustSleep();
      this.#lines.add(line);
      const ticket = native.shm_wait_arm(this.#id);
      this.#serve(line);
      this.#sleep(ticket);
      // An attempt can end the waits that were asleep: a send does, for a state of its block.
      this.#adjustSleep();
    });
  }

  waitSync<T>(line: WaitLine, attempt: Attempt<T>, options: SyncWaitOptions | undefined): T {
    const timeout = options?.timeout ?? Infinity;
    const deadline = timeout === Infinity ? timeout : now() + timeout;
    let result = line.spinner.spin(attempt, timeout);
    if (result !== undefined) return result;
    native.shm_wait_join(this.#id, line.topic);
    this.#blocking = line;
    try {
      while (true) {
        const ticket = native.shm_wait_arm(this.#id);
        if ((result = attempt()) !== undefined) return result;
        const left = deadline - now();
        if (left <= 0 && this.recover() && (result = attempt()) !== undefined) return result;
        if (left <= 0) throw timedOut(line.action, timeout);
        if (native.shm_wait_sleep(this.#id, ticket, left) === Outcome.trouble) this.recover();
        if ((result = attempt()) !== undefined) return result;
      }
    } finally {
      this.#blocking = null;
      native.shm_wait_leave(this.#id, line.topic);
    }
  }

  /** Moves a line to another topic. Try again afterwards: the change may have come before the move. */
  follow(line: WaitLine, topic: number): void {
    const isListed = line.first !== null;
    if (isListed) this.#lines.delete(line);
    if (line === this.#blocking) native.shm_wait_leave(this.#id, line.topic);
    line.topic = topic;
    if (line === this.#blocking) native.shm_wait_join(this.#id, topic);
    if (isListed) this.#lines.add(line);
  }

  /** Tries a line again, after a change that no peer announces. */
  retry(line: WaitLine): void {
    this.#serve(line);
    this.#adjustSleep();
  }

  /** Rejects all that wait in a line. */
  cancel(line: WaitLine, reason: string): void {
    while (line.first !== null) this.#remove(line, line.first).reject(closed(line.action, reason));
    this.#adjustSleep();
  }

  /** Tells receivers of the end, and leaves every other promise unsettled, as an exit would. */
  retire(): void {
    for (const line of this.#lines.all()) {
      while (line.first !== null) {
        const waiter = this.#remove(line, line.first);
        if (line.receives) waiter.resolve(null as never);
      }
    }
  }

  /** `why` ends the reason that the waits are given. */
  close(why: string): void {
    for (const line of this.#lines.all()) this.cancel(line, `the segment was closed${why}`);
    this.#sleeper?.close();
  }

  #arm(line: WaitLine, waiter: Waiter, timeout: number): () => void {
    const { signal } = waiter;
    const giveUp = (reason: unknown): void => {
      this.#remove(line, waiter).reject(reason);
      // The next in line may want less than this one did.
      this.#serve(line);
      this.#adjustSleep();
    };
    const abort = (): void => giveUp(signal!.reason);
    const expire = (): void => {
      if (line.first === waiter) this.recover();
      this.#serve(line);
      if (waiter.disarm !== null) giveUp(timedOut(line.action, timeout));
      else this.#adjustSleep();
    };
    const stopTimeout = timeout === Infinity ? undefined : startTimeout(timeout, expire, waiter.keepsAlive);
    if (signal !== undefined) onAbort(signal, abort);
    return () => {
      stopTimeout?.();
      if (signal !== undefined) offAbort(signal, abort);
    };
  }

  #remove(line: WaitLine, waiter: Waiter): Waiter {
    if (waiter.previous === null) line.first = waiter.next;
    else waiter.previous.next = waiter.next;
    if (waiter.next === null) line.last = waiter.previous;
    else waiter.next.previous = waiter.previous;
    if (waiter.keepsAlive) this.#refCount--;
    waiter.disarm?.();
    waiter.disarm = null;
    if (line.first === null) this.#lines.delete(line);
    return waiter;
  }

  #serve(line: WaitLine): void {
    for (let waiter = line.first; waiter !== null; waiter = line.first) {
      try {
        // Aborting a waiter serves the next, which may have the same signal and not have heard yet.
        waiter.signal?.throwIfAborted();
        const result = waiter.attempt();
        if (result === undefined) return;
        timeslice.flush();
        this.#remove(line, waiter).resolve(result as never);
      } catch (error) {
        this.#remove(line, waiter).reject(error);
      }
    }
  }

  #serveEach(lines: WaitLine[]): void {
    for (const line of lines) this.#serve(line);
  }

  #sleep(ticket: number): void {
    if (this.#asleep || this.#lines.size === 0) return;
    this.#sleeper ??= runtime.sleeper(this.#id, (outcome) => this.#woken(outcome));
    this.#sleepKeepsAlive = this.#refCount > 0;
    const status = ticket < 0 ? ticket : this.#sleeper.sleep(ticket, this.#sleepKeepsAlive);
    this.#asleep = status >= 0;
    if (this.#asleep) return;
    for (const line of this.#lines.all()) {
      const error = failure(status, line.action);
      while (line.first !== null) this.#remove(line, line.first).reject(error);
    }
  }

  #woken(outcome: number): void {
    this.#asleep = false;
    if (this.#lines.size === 0) return;
    timeslice.restart();
    if (outcome === Outcome.trouble) this.recover();
    // With few lines this usually settles it, and the bell is not armed for nothing.
    if (!this.#lines.areMany) this.#serveEach(this.#lines.all());
    if (this.#lines.size === 0) return;
    const ticket = native.shm_wait_arm(this.#id);
    // Trouble may be a page that read as zeros, which no inbox tells of.
    this.#serveEach(outcome === Outcome.trouble ? this.#lines.all() : this.#lines.due());
    this.#sleep(ticket);
  }

  /** Has the sleep keep the process alive only while a promise asks for that. */
  #adjustSleep(): void {
    if (!this.#asleep) return;
    if (this.#refCount > 0) {
      if (!this.#sleepKeepsAlive) this.#sleeper!.ref();
      this.#sleepKeepsAlive = true;
    } else if (this.#sleepKeepsAlive || this.#lines.size === 0) {
      // Not every kind of sleep can let go of the process. It is ended, and the next is of a kind that can.
      native.shm_wait_interrupt(this.#id);
    }
  }
}
