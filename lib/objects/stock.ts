// The accounting of an ObjectPool. Every object is in exactly one of five states: being created,
// idle, in use, being reset, being destroyed. Together they never exceed the capacity.
//
// A hook may call back into the pool, so the counts are right whenever one runs, and nothing read
// before a hook is trusted after it. No object is idle while anyone waits for one.

import { wrongType } from "../arguments.ts";
import { closed, ShmError } from "../errors.ts";
import { timeslice } from "../segment/pacing.ts";
import type { WaitOptions } from "../segment/waiting.ts";
import { isAbortOf, isObject, isThenable, report } from "./hooks.ts";
import { Lease, type Lender } from "./lease.ts";
import { Line } from "./line.ts";
import type { ObjectPoolHook, Settings } from "./settings.ts";

/** The result of `ObjectPool.stats`. */
export interface ObjectPoolStats {
  /** Objects that the pool has room for without growing. The next five together never exceed it. */
  capacity: number;
  /** Objects ready to be leased. */
  idle: number;
  /** Objects leased. */
  inUse: number;
  /** Calls of `create` under way. */
  creating: number;
  /** Calls of `reset` under way. */
  resetting: number;
  /** Calls of `destroy` under way. */
  destroying: number;
  /** Calls of `acquire` that wait. */
  waiting: number;
}

const ACQUIRE = "acquire from an object pool";

/** In place of an object that is still being made. Any other value could be a pooled one. */
const LATER: unique symbol = Symbol();

export class Stock<T> implements Lender<T> {
  readonly #settings: Settings<T>;
  /** A stack: the object used last is the likeliest to be in the CPU's cache. */
  readonly #idle: T[] = [];
  /** Those of the pool's values that have an identity, so that none is attached twice. */
  readonly #members = new Set<unknown>();
  readonly #acquirers = new Line<Lease<T>>(ACQUIRE);
  readonly #fillers = new Line<void>("fill an object pool");
  readonly #drainers = new Line<void>("drain an object pool");
  readonly #closers = new Line<void>("close an object pool");
  /** One for each creation under way. An object may stay tied to its signal, as a socket does. */
  readonly #creations = new Set<AbortController>();
  #capacity: number;
  #inUse = 0;
  #creating = 0;
  #resetting = 0;
  #destroying = 0;
  /** Promises that `create` has returned so far, and how many of them have settled. */
  #promised = 0;
  #settled = 0;
  /** Objects of the latest growth that are yet to be started. */
  #spares = 0;
  #advancing = false;
  #drained = false;
  #closed = false;

  constructor(settings: Settings<T>) {
    this.#settings = settings;
    this.#capacity = settings.initial;
    try {
      this.#fill(settings.initial);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  checkOpen(action: string): void {
    if (this.#closed) throw closed(action, "it is closed. Make a new one");
  }

  #checkAccepting(action: string): void {
    this.checkOpen(action);
    if (this.#drained) throw closed(action, "it has been drained. Make a new one");
    if (this.#drainers.occupied()) throw closed(action, "it is draining");
  }

  #room(): number {
    return this.#capacity - this.#idle.length - this.#inUse - this.#busy();
  }

  #busy(): number {
    return this.#creating + this.#resetting + this.#destroying;
  }

  stats(): ObjectPoolStats {
    return {
      capacity: this.#capacity,
      idle: this.#idle.length,
      inUse: this.#inUse,
      creating: this.#creating,
      resetting: this.#resetting,
      destroying: this.#destroying,
      waiting: this.#acquirers.length,
    };
  }

  /** A closed or drained pool has nothing idle. */
  #hasIdle(): boolean {
    return this.#idle.length !== 0 && this.#drainers.length === 0;
  }

  #lend(value: T): Lease<T> {
    this.#inUse++;
    return new Lease(this, value);
  }

  acquire(options: WaitOptions | undefined): Promise<Lease<T>> {
    if (!this.#hasIdle()) this.#checkAccepting(ACQUIRE);
    if (this.#idle.length !== 0) return timeslice.resolve(this.#lend(this.#idle.pop() as T));
    const promise = this.#acquirers.join(options);
    this.#advance();
    return promise;
  }

  tryAcquire(): Lease<T> | null {
    return this.#hasIdle() ? this.#lend(this.#idle.pop() as T) : this.#tryHarder();
  }

  #tryHarder(): Lease<T> | null {
    this.#checkAccepting(ACQUIRE);
    // The check may have lifted a drain that was cancelled.
    if (this.#idle.length !== 0) return this.tryAcquire();
    // Polling must not start one slow creation after another, nor take room from those who wait.
    if (this.#promised > this.#settled || this.#acquirers.length > this.#creating || !this.#makeRoom()) return null;
    try {
      const value = this.#create();
      if (value === LATER) return null;
      if (!this.#closed) return this.#lend(value);
      this.#destroy(value);
      throw closed(ACQUIRE, "it was closed");
    } finally {
      this.#advance();
    }
  }

  /** Why `tryAcquire` has just given nothing. */
  exhausted(): ShmError {
    const reason = this.#promised > this.#settled
      ? "its create hook is asynchronous"
      : `all ${this.#capacity} objects are taken`;
    return new ShmError(
      "EXHAUSTED",
      `Cannot ${ACQUIRE}: ${reason}, and none can arrive while this thread blocks. Use acquire() to wait`,
    );
  }

  takeBack(value: T): void {
    this.#inUse--;
    if (this.#closed) return this.#destroy(value);
    const { sizeOf, reset } = this.#settings;
    this.#resetting++;
    if (sizeOf !== undefined && !this.#fits(value, sizeOf)) return this.#finishReset(value, false);
    let verdict: unknown;
    try {
      verdict = reset?.(value);
      if (verdict !== undefined && isThenable(verdict)) return this.#awaitReset(value, verdict);
    } catch (error) {
      return this.#failReset(value, error);
    }
    this.#finishReset(value, verdict);
  }

  #fits(value: T, sizeOf: (value: T) => number): boolean {
    try {
      const size = sizeOf(value);
      if (typeof size === "number" && size >= 0) return size <= this.#settings.maxObjectSize;
      throw wrongType("The result of sizeOf", "a number, 0 or more", size);
    } catch (error) {
      this.#report(error, "sizeOf");
      return false;
    }
  }

  #awaitReset(value: T, pending: PromiseLike<unknown>): void {
    Promise.resolve(pending).then(
      (verdict) => this.#finishReset(value, verdict),
      (error) => this.#failReset(value, error),
    );
  }

  #failReset(value: T, error: unknown): void {
    this.#report(error, "reset");
    this.#finishReset(value, false);
  }

  #finishReset(value: T, verdict: unknown): void {
    this.#resetting--;
    if (verdict === false) return this.#destroy(value);
    this.#place(value);
    if (this.#drainers.length !== 0) this.#advance();
  }

  /** Finds a use for a ready object that is in no state. */
  #place(value: T): void {
    if (this.#acquirers.length !== 0 && this.#acquirers.occupied()) {
      // Paced, because tasks that hand an object to each other would keep the event loop for ever.
      timeslice.resolve(this.#lend(value)).then(this.#acquirers.shift().resolve);
    } else if (this.#closed || this.#idle.length >= this.#settings.maxIdle) this.#destroy(value);
    else this.#idle.push(value);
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
    if (this.#room() === 0) {
      if (!this.#canGrow()) return false;
      this.#capacity++;
    }
    this.#enrol(value);
    this.#inUse++;
    this.takeBack(value);
    return true;
  }

  #enrol(value: T): void {
    if (isObject(value)) this.#members.add(value);
  }

  /** Ends an object that is in no state. */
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

  /** Destroys the idle objects, all of which are out of reach before the first hook runs. */
  trim(): number {
    const values = this.#idle.splice(0);
    this.#destroying += values.length;
    for (const value of values) this.#runDestroy(value);
    return values.length;
  }

  #canGrow(): boolean {
    return this.#settings.growth !== 0 && this.#capacity < this.#settings.maxObjects;
  }

  /** Whether there is room for one more object, if need be after growing. */
  #makeRoom(): boolean {
    if (this.#room() > 0) return true;
    if (!this.#canGrow()) return false;
    const { growth, maxObjects } = this.#settings;
    const step = Math.min(growth === "double" ? this.#capacity || 1 : growth, maxObjects - this.#capacity);
    this.#capacity += step;
    this.#spares = step - 1;
    return true;
  }

  /** Whether an object that nobody has asked for would have room and be kept. */
  #wantsSpare(): boolean {
    if (this.#closed || this.#drained || this.#drainers.length !== 0 || this.#room() === 0) return false;
    return this.#idle.length + this.#creating - this.#acquirers.length < this.#settings.maxIdle;
  }

  /** There must be room. An object that it returns is in no state. Throws what the hook throws. */
  #create(): T | typeof LATER {
    const creation = new AbortController();
    this.#creating++;
    try {
      const result = this.#settings.create(creation.signal);
      if (!isThenable(result)) {
        this.#enrol(result);
        this.#creating--;
        return result;
      }
      this.#awaitCreate(result as PromiseLike<T>, creation);
      return LATER;
    } catch (error) {
      this.#creating--;
      this.#spares = 0;
      throw error;
    }
  }

  /** A creation belongs to no request, so a request that gives up takes nothing with it. */
  #awaitCreate(pending: PromiseLike<T>, creation: AbortController): void {
    const finish = (outcome: () => void): void => {
      this.#creations.delete(creation);
      this.#creating--;
      this.#settled++;
      outcome();
      this.#fillers.resolveAll(undefined, this.#settled);
      this.#advance();
    };
    const arrive = (value: T): void => {
      this.#enrol(value);
      this.#place(value);
    };
    Promise.resolve(pending).then(
      (value) => finish(() => arrive(value)),
      (error) => finish(() => this.#failCreate(error, creation.signal)),
    );
    this.#promised++;
    this.#creations.add(creation);
    // The hook may have closed the pool.
    if (this.#closed) this.#abortCreations();
  }

  /** Each failure costs at most one request, and only if the creations left are too few for all. */
  #failCreate(error: unknown, signal?: AbortSignal): void {
    const heard = this.#fillers.rejectAll(error);
    if (this.#acquirers.occupied() && this.#acquirers.length > this.#creating) this.#acquirers.shift().reject(error);
    else if (!heard && !(signal && isAbortOf(signal, error))) this.#report(error, "create");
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
    const { maxObjects } = this.#settings;
    if (this.#capacity + count > maxObjects) {
      const reason = `its capacity is ${this.#capacity} and maxObjects is ${maxObjects}. Ask for fewer`;
      throw new ShmError("EXHAUSTED", `Cannot ${action}: ${reason}`);
    }
    this.#capacity += count;
    return this.#fillAndWait(count, options);
  }

  refill(options: WaitOptions | undefined): Promise<void> | undefined {
    this.#checkAccepting("refill an object pool");
    return this.#fillAndWait(this.#room(), options);
  }

  /** Waits for a count of creations and not for a lull, which a busy pool may never have. */
  #fillAndWait(count: number, options: WaitOptions | undefined): Promise<void> | undefined {
    this.#fill(count);
    this.checkOpen(this.#fillers.action);
    if (this.#promised > this.#settled) return this.#fillers.join(options, this.#promised);
  }

  drain(options: WaitOptions | undefined): Promise<void> {
    this.checkOpen(this.#drainers.action);
    const promise = this.#drainers.join(options);
    this.#advance();
    return promise;
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    for (const line of [this.#acquirers, this.#fillers, this.#drainers]) line.close();
    this.trim();
    this.#abortCreations();
  }

  #abortCreations(): void {
    const reason = closed("create an object", "its pool was closed");
    for (const creation of this.#creations) creation.abort(reason);
  }

  /** Resolves once the pool, which must be closed, has no hook under way. */
  quiet(): Promise<void> {
    const promise = this.#closers.join(undefined);
    this.#advance();
    return promise;
  }

  /** Does all that has become possible. A loop and never a recursion, however many wait. */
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
    const needed = this.#acquirers.occupied() && this.#acquirers.length > this.#creating && this.#makeRoom();
    if (!needed) {
      if (this.#spares > 0 && !this.#wantsSpare()) this.#spares = 0;
      if (this.#spares === 0) return this.#windDown();
      this.#spares--;
    }
    try {
      const value = this.#create();
      if (value !== LATER) this.#place(value);
    } catch (error) {
      this.#failCreate(error);
    }
    return true;
  }

  #windDown(): boolean {
    if (this.#busy() > 0) return false;
    this.#closers.resolveAll();
    if (this.#inUse > 0 || !this.#drainers.occupied()) return false;
    if (this.trim() > 0) return true;
    this.#drained = true;
    this.#drainers.resolveAll();
    return false;
  }

  #report(error: unknown, hook: ObjectPoolHook): void {
    report(this.#settings.onError, error, hook);
  }
}
