// The calls of `create` that have returned a promise: their signals, their time limit, and their outcomes.

import { closed, ShmError } from "../errors.ts";
import { startTimeout } from "../waiting/timeouts.ts";

/** Exactly one of `made` and `failed` is called. */
export interface CreationOutcome<T> {
  made(value: T): void;
  failed(error: unknown): void;
  /** After `failed` for a timeout, if the hook settles after all. */
  madeLate(value: T): void;
  failedLate(error: unknown): void;
}

export class Creations {
  /** How many have been started so far, and how many of those have had their outcome. */
  started = 0;
  settled = 0;
  readonly #timeout: number;
  /** One for each creation under way. An object may stay tied to its signal, as a socket does. */
  readonly #controllers = new Set<AbortController>();

  constructor(timeout: number) {
    this.#timeout = timeout;
  }

  watch<T>(pending: PromiseLike<T>, controller: AbortController, outcome: CreationOutcome<T>): void {
    /** False if the creation has had its outcome already. */
    const settle = (): boolean => {
      if (!this.#controllers.delete(controller)) return false;
      stopTimeout?.();
      this.settled++;
      return true;
    };
    const expire = (): void => {
      const reason = `create took more than its createTimeout of ${this.#timeout} ms. Try again, or allow longer`;
      const error = new ShmError("TIMEOUT", `Cannot make an object for a pool: ${reason}`);
      settle();
      // The hook hears first, so that it can let go of what it holds before another call takes its place.
      controller.abort(error);
      outcome.failed(error);
    };
    Promise.resolve(pending).then(
      (value) => settle() ? outcome.made(value) : outcome.madeLate(value),
      (error) => settle() ? outcome.failed(error) : outcome.failedLate(error),
    );
    const stopTimeout = this.#timeout === Infinity ? undefined : startTimeout(this.#timeout, expire);
    this.started++;
    this.#controllers.add(controller);
  }

  abortAll(): void {
    const reason = closed("create an object", "its pool was closed");
    for (const controller of this.#controllers) controller.abort(reason);
  }
}
