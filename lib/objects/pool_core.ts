// The accounting of an ObjectPool. Every object is in exactly one of six states: being created, idle, being validated,
// in use, being reset, being destroyed. Together they never exceed the capacity. While it passes from one state to the
// next, an object is "uncounted".
//
// A hook may call back into the pool, so the counts are right whenever one runs, and nothing read before a hook is
// trusted after it. No object is idle while anyone waits for one, unless enough others are being validated.

import { closed, SCOPE_ENDED, type ShmError } from "../errors.ts";
import type { WaitOptions } from "../waiting/options.ts";
import { startTimeout } from "../waiting/timeouts.ts";
import { timeslice } from "../waiting/timeslice.ts";
import { Capacity } from "./capacity.ts";
import { Creations } from "./creations.ts";
import { ACQUIRE, asynchronousValidate, cannotBlock, tooManyWaiters } from "./errors.ts";
import { captureContext, fits, isObject, isThenable, LATER, report } from "./hooks.ts";
import { IdleTimers } from "./idle_timers.ts";
import { Lease, type Lender } from "./lease.ts";
import { patienceFor, PendingCalls } from "./pending_calls.ts";
import { RequestQueue } from "./request_queue.ts";
import type { ObjectAcquireOptions, ObjectPoolHook, Settings } from "./settings.ts";
import type { ObjectPoolStats } from "./stats.ts";
import { Validations } from "./validations.ts";

export class PoolCore<T> implements Lender<T> {
  readonly #settings: Settings<T>;
  /** A stack: the object used last is the likeliest to be in the CPU's cache. */
  readonly #idle: T[] = [];
  /** The pool's values that are objects or functions, so that none is attached twice. */
  readonly #members = new Set<unknown>();
  readonly #acquirers = new RequestQueue<Lease<T>>(ACQUIRE, () => this.#writeOffSurplus());
  readonly #fillers = new RequestQueue<void>("fill an object pool");
  readonly #drainers = new RequestQueue<void>("drain an object pool");
  readonly #closers = new RequestQueue<void>("close an object pool");
  readonly #creations: Creations<T>;
  readonly #validations: Validations<T>;
  readonly #pendingCalls = new PendingCalls();
  readonly #idleTimers: IdleTimers | null;
  readonly #capacity: Capacity;
  #inUse = 0;
  #creating = 0;
  #resetting = 0;
  #destroying = 0;
  #advancing = false;
  #drained = false;
  #closed = false;
  /** Appended to the message of its `CLOSED` errors. */
  #whyClosed = "";

  constructor(settings: Settings<T>) {
    this.#settings = settings;
    this.#capacity = new Capacity(settings);
    this.#creations = new Creations(settings);
    this.#validations = new Validations(settings, this.#pendingCalls, this.#finishValidation.bind(this));
    const { idleTimeout } = settings;
    this.#idleTimers = idleTimeout === Infinity
      ? null
      : new IdleTimers(idleTimeout, (count) => this.#destroyIdle(count));
    try {
      this.#fill(settings.initial);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  checkOpen(action: string): void {
    if (this.#closed) throw closed(action, `it is closed${this.#whyClosed || ". Make a new one"}`);
  }

  noteDisposal(): void {
    if (!this.#closed) this.#whyClosed = SCOPE_ENDED;
  }

  #checkAccepting(action: string): void {
    this.checkOpen(action);
    if (this.#drained) throw closed(action, "it has been drained. Make a new one");
    if (this.#drainers.hasWaiters()) throw closed(action, "it is draining");
  }

  #room(): number {
    return this.#capacity.size - this.#idle.length - this.#inUse - this.#busy();
  }

  #busy(): number {
    return this.#creating + this.#validations.count + this.#resetting + this.#destroying;
  }

  /** How many requests wait beyond those for which an object is being made or validated. It can be negative. */
  #shortfall(): number {
    return this.#acquirers.length - this.#creating - this.#validations.count + this.#pendingCalls.writtenOff;
  }

  stats(): ObjectPoolStats {
    return {
      capacity: this.#capacity.size,
      idle: this.#idle.length,
      inUse: this.#inUse,
      creating: this.#creating,
      resetting: this.#resetting + this.#validations.count,
      destroying: this.#destroying,
      waiting: this.#acquirers.length,
    };
  }

  /** Whether an object can be leased with no further check. A closed or drained pool has nothing idle. */
  #hasReady(): boolean {
    return this.#idle.length !== 0 && this.#drainers.length === 0 && this.#settings.validate === undefined;
  }

  #takeIdle(): T {
    this.#idleTimers?.popped();
    return this.#idle.pop() as T;
  }

  #lend(value: T): Lease<T> {
    this.#inUse++;
    return new Lease(this, value);
  }

  acquire(options: ObjectAcquireOptions | undefined): Promise<Lease<T>> {
    if (!this.#hasReady()) this.#checkAccepting(ACQUIRE);
    // The check may have lifted a drain that was cancelled.
    return this.#hasReady() ? timeslice.resolve(this.#lend(this.#takeIdle())) : this.#enqueue(options);
  }

  #enqueue(options: ObjectAcquireOptions | undefined): Promise<Lease<T>> {
    const { maxWaiters } = this.#settings;
    const isFull = this.#idle.length === 0 && this.#room() === 0 && !this.#capacity.canGrow;
    if (isFull && this.#shortfall() >= maxWaiters) throw tooManyWaiters(this.#capacity.size, maxWaiters);
    const { expected, latest } = this.#pendingCalls;
    const request = this.#acquirers.join(options, 0, options?.priority);
    this.#advance();
    if (!request.isWaiting) return request.promise;
    request.context = captureContext();
    if (expected === 0) return request.promise;
    // The request may end up relying on an older call of a hook that is stuck, so it does so only for a limited time.
    request.stopReminder = startTimeout(patienceFor(options?.timeout), () => {
      request.overdue = latest;
      this.#advance();
    }, false);
    return request.promise;
  }

  /** After a request has given up, later ones stop relying on the call that kept it waiting. */
  #writeOffSurplus(): void {
    if (this.#shortfall() < 0) this.#pendingCalls.writeOff();
  }

  tryAcquire(): Lease<T> | null {
    return this.#hasReady() ? this.#lend(this.#takeIdle()) : this.#tryAcquireSlowly();
  }

  #tryAcquireSlowly(): Lease<T> | null {
    this.#checkAccepting(ACQUIRE);
    try {
      while (this.#idle.length !== 0 && this.#shortfall() <= 0) {
        const value = this.#takeIdle();
        const verdict = this.#validations.run(value);
        if (verdict === LATER) throw asynchronousValidate();
        if (verdict && !this.#closed) return this.#lend(value);
        this.#destroy(value);
        this.#checkAccepting(ACQUIRE);
      }
      // Polling must not start one slow creation after another, nor take room from those who wait.
      if (this.#pendingCalls.expected > 0 || this.#shortfall() > 0 || !this.#makeRoom()) return null;
      const value = this.#create();
      if (value === LATER) return null;
      if (!this.#closed) return this.#lend(value);
      this.#destroy(value);
      throw closed(ACQUIRE, "it was closed");
    } finally {
      this.#advance();
    }
  }

  /** The error that says why `tryAcquire` has just returned null. */
  exhausted(): ShmError {
    return cannotBlock(this.#creations.started > this.#creations.settled, this.#capacity.size);
  }

  takeBack(value: T): void {
    this.#inUse--;
    if (this.#closed) return this.#destroy(value);
    const { sizeOf, reset } = this.#settings;
    this.#resetting++;
    if (sizeOf !== undefined && !fits(value, this.#settings)) return this.#finishReset(value, false);
    let verdict: unknown;
    try {
      verdict = reset?.(value);
      if (verdict !== undefined && isThenable(verdict)) return this.#awaitReset(value, verdict);
    } catch (error) {
      return this.#finishReset(value, this.#report(error, "reset"));
    }
    this.#finishReset(value, verdict);
  }

  #awaitReset(value: T, pending: PromiseLike<unknown>): void {
    Promise.resolve(pending).then(
      (verdict) => this.#finishReset(value, verdict),
      (error) => this.#finishReset(value, this.#report(error, "reset")),
    );
  }

  #finishReset(value: T, verdict: unknown): void {
    this.#resetting--;
    if (verdict === false) return this.#destroy(value);
    if (this.#settings.validate === undefined) this.#place(value);
    else this.#makeIdle(value);
    if (this.#drainers.length !== 0 || this.#settings.validate !== undefined) this.#advance();
  }

  #finishValidation(value: T, isApproved: boolean): void {
    if (isApproved) this.#place(value);
    else this.#destroy(value);
    this.#advance();
  }

  /** Gives a ready, uncounted object to the first request that waits, or else makes it idle. */
  #place(value: T): void {
    if (this.#acquirers.length !== 0 && this.#acquirers.hasWaiters()) {
      // This goes through the timeslice, or tasks that hand an object to each other would starve the event loop.
      const lease = this.#lend(value);
      const { resolve } = this.#acquirers.shift();
      if (timeslice.admits()) resolve(lease);
      else timeslice.holdBack(lease).then(resolve);
    } else this.#makeIdle(value);
  }

  /** Makes an uncounted object idle, or destroys it if it is beyond `maxIdle` and no request is about to need it. */
  #makeIdle(value: T): void {
    const isSurplus = this.#idle.length >= this.#settings.maxIdle &&
      this.#idle.length >= this.#acquirers.length - this.#validations.count;
    if (this.#closed || isSurplus) return this.#destroy(value);
    this.#idle.push(value);
    this.#idleTimers?.pushed();
  }

  discard(value: T): void {
    this.#inUse--;
    this.#destroy(value);
  }

  giveUp(value: T): void {
    this.#inUse--;
    this.#members.delete(value);
    this.#advance();
  }

  /** Takes a foreign object as if it came back from a lease. False if there is no room. */
  attach(value: T): boolean {
    this.#checkAccepting("attach to an object pool");
    if (this.#members.has(value)) throw new TypeError("value is in this pool already. Release its lease instead");
    if (this.#room() === 0 && !this.#capacity.growByOne()) return false;
    this.#inUse++;
    this.takeBack(this.#addMember(value));
    return true;
  }

  #addMember(value: T): T {
    if (isObject(value)) this.#members.add(value);
    return value;
  }

  /** Destroys an uncounted object. */
  #destroy(value: T): void {
    this.#destroying++;
    this.#runDestroy(value);
  }

  #runDestroy(value: T): void {
    try {
      const result = this.#settings.destroy?.(value);
      if (isThenable(result)) return this.#awaitDestroy(value, result);
    } catch (error) {
      this.#report(error, "destroy");
    }
    this.#finishDestroy(value);
  }

  #awaitDestroy(value: T, pending: PromiseLike<unknown>): void {
    Promise.resolve(pending).catch((error) => this.#report(error, "destroy")).then(() => this.#finishDestroy(value));
  }

  #finishDestroy(value: T): void {
    this.#destroying--;
    this.#members.delete(value);
    this.#advance();
  }

  trim(): number {
    this.#idleTimers?.clear();
    return this.#destroyIdle(this.#idle.length);
  }

  /** Destroys the objects that have been idle longest. All leave the stack before the first hook runs. */
  #destroyIdle(count: number): number {
    const values = this.#idle.splice(0, count);
    this.#destroying += values.length;
    for (const value of values) this.#runDestroy(value);
    return values.length;
  }

  /** Whether there is room for one more object, if need be after growing. */
  #makeRoom(): boolean {
    return this.#room() > 0 || this.#capacity.grow();
  }

  /** Whether an object that nobody has asked for would have room and be kept. */
  #wantsSpare(): boolean {
    if (this.#closed || this.#drained || this.#drainers.length !== 0 || this.#room() === 0) return false;
    return this.#idle.length + this.#creating - this.#acquirers.length < this.#settings.maxIdle;
  }

  /** Calls `create`, for which there must be room. Returns an uncounted object, or throws what the hook throws. */
  #create(): T | typeof LATER {
    const creation = new AbortController();
    this.#creating++;
    try {
      const result = this.#settings.create(creation.signal);
      if (!isThenable(result)) {
        this.#creating--;
        return this.#addMember(result);
      }
      this.#awaitCreate(result as PromiseLike<T>, creation);
      return LATER;
    } catch (error) {
      this.#creating--;
      this.#capacity.spares = 0;
      throw error;
    }
  }

  /** A creation belongs to no request, so the pool keeps its object even if the request that caused it gives up. */
  #awaitCreate(pending: PromiseLike<T>, creation: AbortController): void {
    const finish = (outcome: (wasExpected: boolean) => void): void => {
      this.#creating--;
      outcome(this.#pendingCalls.end(call));
      this.#fillers.resolveAll(undefined, this.#creations.settled);
      this.#advance();
    };
    this.#creations.watch(pending, creation, {
      made: (value) => finish(() => this.#place(this.#addMember(value))),
      failed: (error, isAbort) =>
        finish((wasExpected) => this.#failCreate(error, wasExpected, this.#closed && isAbort)),
    });
    const call = this.#pendingCalls.start();
    // The hook may have closed the pool.
    if (this.#closed) this.#creations.abortAll();
  }

  /** A failure rejects at most one request: only if the call was relied on, and too few others are under way. */
  #failCreate(error: unknown, wasExpected = true, isQuiet = false): void {
    const heard = this.#fillers.rejectAll(error);
    if (wasExpected && this.#acquirers.hasWaiters() && this.#shortfall() > 0) this.#acquirers.shift().reject(error);
    else if (!heard && !isQuiet) this.#report(error, "create");
  }

  #fill(count: number): void {
    try {
      for (let left = count; left > 0 && this.#wantsSpare(); left--) {
        const value = this.#create();
        if (value !== LATER) this.#place(value);
      }
    } finally {
      this.#advance();
    }
  }

  expand(count: number, options: WaitOptions | undefined): Promise<void> | undefined {
    const action = `expand an object pool by ${count}`;
    this.#checkAccepting(action);
    this.#capacity.expand(action, count);
    return this.#fillAndWait(count, options);
  }

  refill(options: WaitOptions | undefined): Promise<void> | undefined {
    this.#checkAccepting("refill an object pool");
    return this.#fillAndWait(this.#room(), options);
  }

  /** Waits for a number of creations to settle, not until none is under way, which in a busy pool may be never. */
  #fillAndWait(count: number, options: WaitOptions | undefined): Promise<void> | undefined {
    this.#fill(count);
    this.checkOpen(this.#fillers.action);
    const { started, settled } = this.#creations;
    if (started > settled) return this.#fillers.join(options, started).promise;
  }

  drain(options: WaitOptions | undefined): Promise<void> {
    this.checkOpen(this.#drainers.action);
    const { promise } = this.#drainers.join(options);
    this.#advance();
    return promise;
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    for (const queue of [this.#acquirers, this.#fillers, this.#drainers]) queue.close(this.#whyClosed);
    this.trim();
    this.#creations.abortAll();
  }

  /** Resolves once the pool, which must be closed, has no hook under way. */
  hooksFinished(): Promise<void> {
    const { promise } = this.#closers.join(undefined);
    this.#advance();
    return promise;
  }

  /** Does all the work that has become possible. It loops and never recurses, however many requests wait. */
  #advance(): void {
    if (this.#advancing) return;
    this.#advancing = true;
    try {
      while (this.#step());
    } finally {
      this.#advancing = false;
    }
  }

  /** Returns whether there may be more to do. */
  #step(): boolean {
    const head = this.#acquirers.first;
    if (head?.overdue) {
      this.#pendingCalls.writeOff(head.overdue);
      head.overdue = 0;
    }
    if (this.#acquirers.hasWaiters() && this.#idle.length !== 0 && this.#awaitsValidation()) {
      this.#acquirers.nextUnattended().inContext(() => this.#offerIdle());
    } else if (this.#idle.length > this.#settings.maxIdle) {
      // It was kept for a request that has been served otherwise.
      this.#destroy(this.#takeIdle());
    } else if (this.#shortfall() > 0 && this.#makeRoom()) {
      this.#acquirers.nextUnattended().inContext(() => this.#offerNew());
    } else {
      if (this.#capacity.spares > 0 && !this.#wantsSpare()) this.#capacity.spares = 0;
      if (this.#capacity.spares === 0) return this.#windDown();
      this.#capacity.spares--;
      this.#offerNew();
    }
    return true;
  }

  /** Whether a request needs an idle object validated. Creations are ignored, as they are likely to take longer. */
  #awaitsValidation(): boolean {
    return this.#acquirers.length > this.#validations.count || this.#shortfall() > 0;
  }

  #offerIdle(): void {
    const value = this.#takeIdle();
    const verdict = this.#validations.run(value);
    if (verdict === true) this.#place(value);
    else if (verdict === false) this.#destroy(value);
  }

  #offerNew(): void {
    try {
      const value = this.#create();
      if (value !== LATER) this.#place(value);
    } catch (error) {
      this.#failCreate(error);
    }
  }

  #windDown(): boolean {
    if (this.#busy() > 0) return false;
    this.#closers.resolveAll();
    if (this.#inUse > 0 || !this.#drainers.hasWaiters()) return false;
    if (this.trim() > 0) return true;
    this.#drained = true;
    this.#drainers.resolveAll();
    return false;
  }

  /** Reports a hook's failure, and returns the verdict that a failed hook counts as. */
  #report(error: unknown, hook: ObjectPoolHook): false {
    report(this.#settings.onError, error, hook);
    return false;
  }
}
