// The calls of `validate`: their verdicts, and how many are under way.

import { isApproval, isThenable, LATER, report } from "./hooks.ts";
import type { PendingCalls } from "./pending_calls.ts";
import type { Settings } from "./settings.ts";

export class Validations<T> {
  /** How many objects are being validated. */
  count = 0;
  readonly #settings: Settings<T>;
  readonly #pendingCalls: PendingCalls;
  readonly #finish: (value: T, isApproved: boolean) => void;

  /** `finish` gets each object for which `run` returned `LATER`, once that is uncounted again. */
  constructor(settings: Settings<T>, pendingCalls: PendingCalls, finish: (value: T, isApproved: boolean) => void) {
    this.#settings = settings;
    this.#pendingCalls = pendingCalls;
    this.#finish = finish;
  }

  /** Validates an uncounted object. It is uncounted again afterwards, unless the result is `LATER`. */
  run(value: T): boolean | typeof LATER {
    this.count++;
    let verdict: unknown;
    try {
      verdict = this.#settings.validate?.(value);
      if (isThenable(verdict)) return this.#await(value, verdict);
    } catch (error) {
      verdict = this.#fail(error);
    }
    this.count--;
    return isApproval(verdict);
  }

  #await(value: T, pending: PromiseLike<unknown>): typeof LATER {
    Promise.resolve(pending).catch((error) => this.#fail(error)).then((verdict) => {
      this.#pendingCalls.end(call);
      this.count--;
      this.#finish(value, isApproval(verdict));
    });
    const call = this.#pendingCalls.start();
    return LATER;
  }

  /** Reports the hook's failure, and returns the verdict that this counts as. */
  #fail(error: unknown): false {
    report(this.#settings.onError, error, "validate");
    return false;
  }
}
