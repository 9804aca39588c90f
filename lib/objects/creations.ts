// The calls of `create` that have returned a promise: their signals, their time limit, and their outcomes.

import { closed, ShmError } from "../errors.ts";
import { startTimeout } from "../waiting/timeouts.ts";
import { destroyStray, isAbortOf, report } from "./hooks.ts";
import type { Settings } from "./settings.ts";

/** Exactly one of `made` and `failed` is called. */
export interface CreationOutcome<T> {
  made(value: T): void;
  /** `isAbort` says that the error only reports the abort of the creation's signal. */
  failed(error: unknown, isAbort: boolean): void;
}

export class Creations<T> {
  /** How many have been started so far, and how many of those have had their outcome. */
  started = 0;
  settled = 0;
  readonly #settings: Settings<T>;
  /**
   * There is one for each creation under way. They are not shared, because an object may stay tied to its signal, as a
   * socket does.
   */
  readonly #controllers = new Set<AbortController>();

  constructor(settings: Settings<T>) {
    this.#settings = settings;
  }

  watch(pending: PromiseLike<T>, controller: AbortController, outcome: CreationOutcome<T>): void {
    const { createTimeout, onError } = this.#settings;
    /** False if the creation has had its outcome already. */
    const settle = (): boolean => {
      if (!this.#controllers.delete(controller)) return false;
      stopTimeout?.();
      this.settled++;
      return true;
    };
    const fail = (error: unknown): void => outcome.failed(error, isAbortOf(controller.signal, error));
    const failLate = (error: unknown): void => {
      if (!isAbortOf(controller.signal, error)) report(onError, error, "create");
    };
    const expire = (): void => {
      const reason = `create took more than its createTimeout of ${createTimeout} ms. Try again, or allow longer`;
      const error = new ShmError("TIMEOUT", `Cannot make an object for a pool: ${reason}`);
      settle();
      // The signal is aborted first, so that the hook can release what it holds before another call takes its place.
      controller.abort(error);
      fail(error);
    };
    Promise.resolve(pending).then(
      // After a timeout the object's place has gone to another, so it is destroyed outside the pool's counts.
      (value) => settle() ? outcome.made(value) : destroyStray(value, this.#settings),
      (error) => settle() ? fail(error) : failLate(error),
    );
    const stopTimeout = createTimeout === Infinity ? undefined : startTimeout(createTimeout, expire);
    this.started++;
    this.#controllers.add(controller);
  }

  abortAll(): void {
    const reason = closed("create an object", "its pool was closed");
    for (const controller of this.#controllers) controller.abort(reason);
  }
}
