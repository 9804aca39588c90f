// What a user holds while an object is out of its pool.

import { closed } from "../errors.ts";
import { pinHiddenClass } from "../hidden_classes.ts";

/** The right to use one object of an `ObjectPool`. Once a lease has ended, it gives no access to the object. */
export interface ObjectLease<T> extends Disposable {
  /** The object. Throws `CLOSED` once the lease has ended. */
  readonly value: T;
  /** Gives the object back, as disposing does. It never throws, and does nothing once the lease has ended. */
  release(): void;
  /** Ends the lease and has a broken object destroyed instead of reused. Does nothing once the lease has ended. */
  discard(): void;
  /** Ends the lease and makes the object the caller's for good. The pool may make another in its place. */
  detach(): T;
}

export interface Lender<T> {
  takeBack(value: T): void;
  discard(value: T): void;
  giveUp(value: T): void;
}

/** Never reused, so that an old lease cannot reach an object that has been leased again. */
export class Lease<T> implements ObjectLease<T> {
  #lender: Lender<T> | null;
  #value: T | undefined;

  constructor(lender: Lender<T>, value: T) {
    this.#lender = lender;
    this.#value = value;
  }

  get value(): T {
    if (this.#lender === null) throw ended("use");
    return this.#value as T;
  }

  release(): void {
    this.#lender?.takeBack(this.#end());
  }

  discard(): void {
    this.#lender?.discard(this.#end());
  }

  detach(): T {
    const lender = this.#lender;
    if (lender === null) throw ended("detach");
    const value = this.#end();
    lender.giveUp(value);
    return value;
  }

  [Symbol.dispose](): void {
    this.release();
  }

  #end(): T {
    const value = this.#value as T;
    this.#lender = null;
    this.#value = undefined;
    return value;
  }
}

pinHiddenClass(new Lease(null!, null));

function ended(verb: string): Error {
  return closed(`${verb} a pooled object`, "its lease has ended. Acquire another");
}
