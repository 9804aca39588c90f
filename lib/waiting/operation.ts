// The three forms of everything that waits in a segment: `x()`, `xSync()` and `tryX()`.

import { checkOptions } from "../options.ts";
import { NOT_YET, type NotYet } from "./attempt.ts";
import type { Condition } from "./condition.ts";
import { checkWaitOptions, type FormOptions, type SyncWaitOptions, type WaitOptions } from "./options.ts";
import { timeslice } from "./timeslice.ts";

/** One call of an operation, with its arguments checked. */
export interface Call<T> {
  /** What it waits for. With `mayGoFirst`, this is read only once it has to wait, so a getter can make it then. */
  readonly condition: Condition;
  /** Does the work, or returns `NOT_YET` and changes nothing. */
  attempt(): T | NotYet;
  /** Whether the promise form may try before it queues. Default: if no other promise waits for the condition. */
  mayGoFirst?(): boolean;
  /** For the `try` form: recovers from dead peers who could be in the way, and returns whether to try again. */
  recover?(): boolean;
  /** Replaces `condition.wait` in the promise form. */
  wait?(options: WaitOptions | undefined): Promise<T>;
  /** Replaces `condition.block` in the `Sync` form. */
  block?(options: SyncWaitOptions | undefined): T;
  /** Runs once the call is over, however it ended. */
  readonly finish?: (() => void) | undefined;
}

/** Derives the three forms from the function that starts a call. */
export class Operation<Argument, Result, Options extends object = object> {
  readonly #known: FormOptions;
  readonly #start: (argument: Argument, options: Options | undefined) => Call<Result>;
  readonly #condition: Condition | undefined;

  /** Pass `condition` if the operation should end quietly after a hot reload: see `Condition.rejection`. */
  constructor(
    known: FormOptions,
    start: (argument: Argument, options: Options | undefined) => Call<Result>,
    condition?: Condition,
  ) {
    this.#known = known;
    this.#start = start;
    this.#condition = condition;
  }

  /** The promise form. It never throws, but rejects. */
  promise(argument: Argument, options: (Options & WaitOptions) | undefined): Promise<Result> {
    let call: Call<Result> | undefined;
    try {
      checkWaitOptions(options, this.#known.promise);
      call = this.#start(argument, options);
      const result = (call.mayGoFirst?.() ?? call.condition.first === null) ? call.attempt() : NOT_YET;
      if (result === NOT_YET) return waitFor(call, options);
      call.finish?.();
      return timeslice.resolve(result);
    } catch (error) {
      call?.finish?.();
      return this.#condition?.rejection(error) ?? Promise.reject(error);
    }
  }

  sync(argument: Argument, options: (Options & SyncWaitOptions) | undefined): Result {
    checkWaitOptions(options, this.#known.sync);
    const call = this.#start(argument, options);
    try {
      const result = call.attempt();
      return result !== NOT_YET ? result : blockFor(call, options);
    } finally {
      call.finish?.();
    }
  }

  /** The `try` form. Returns null if it would have to wait. */
  try(argument: Argument, options?: Options): Result | null {
    checkOptions(options, this.#known.try);
    const call = this.#start(argument, options);
    try {
      let result = call.attempt();
      if (result === NOT_YET && call.recover?.()) result = call.attempt();
      return result === NOT_YET ? null : result;
    } finally {
      call.finish?.();
    }
  }
}

// These two are functions of their own because a method that holds a closure allocates on every call.

function waitFor<T>(call: Call<T>, options: WaitOptions | undefined): Promise<T> {
  const promise = call.wait === undefined ? call.condition.wait(() => call.attempt(), options) : call.wait(options);
  return call.finish === undefined ? promise : promise.finally(() => call.finish!());
}

function blockFor<T>(call: Call<T>, options: SyncWaitOptions | undefined): T {
  return call.block === undefined ? call.condition.block(() => call.attempt(), options) : call.block(options);
}
