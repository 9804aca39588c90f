// The promises that wait for something an object pool will do.

import { closed } from "../errors.ts";
import { pinHiddenClass } from "../hidden_classes.ts";
import type { WaitOptions } from "../waiting/options.ts";
import { Waiter, WaitQueue } from "../waiting/wait_queue.ts";
import type { Context } from "./hooks.ts";
import type { CallNumber } from "./pending_calls.ts";

export class PoolRequest<T> extends Waiter<T> {
  /** How many creations must have settled before `resolveAll` resolves this request. */
  mark = 0;
  /** Whether a hook has been started on its behalf: see `nextUnattended`. */
  isAttended = false;
  /** The asynchronous context of its caller, once that call has returned. */
  context: Context | undefined = undefined;
  /** Once it has waited long enough, the number of the latest call that it may write off. Otherwise 0. */
  overdue: CallNumber = 0;
  /** Stops the timer that sets `overdue`. */
  stopReminder: (() => void) | undefined = undefined;

  /** Runs a hook in the caller's context. While the call that made the request still runs, that is the present one. */
  inContext(work: () => void): void {
    if (this.context === undefined) work();
    else this.context.runInAsyncScope(work);
  }
}

pinHiddenClass(new PoolRequest(undefined));

export class RequestQueue<T> extends WaitQueue<PoolRequest<T>> {
  /** All requests ahead of this one are attended. */
  #unattended: PoolRequest<T> | null = null;
  readonly #onGiveUp: (() => void) | undefined;

  /** `onGiveUp` runs after a request has timed out or been cancelled. */
  constructor(action: string, onGiveUp?: () => void) {
    super(action);
    this.#onGiveUp = onGiveUp;
  }

  /**
   * Queues a request. The options must have been checked, and `mark` must not be less than that of an earlier request.
   */
  join(options: WaitOptions | undefined, mark = 0, priority = 0): PoolRequest<T> {
    const request = new PoolRequest<T>(options, priority);
    request.mark = mark;
    this.add(request);
    if (request.isWaiting && (this.#unattended === null || priority > this.#unattended.priority)) {
      this.#unattended = request;
    }
    return request;
  }

  /** The first request for which no work has been started yet, or else the first. There must be one. */
  nextUnattended(): PoolRequest<T> {
    let request = this.#unattended;
    while (request?.isAttended) request = request.next;
    this.#unattended = request?.next ?? null;
    request ??= this.first!;
    request.isAttended = true;
    return request;
  }

  /** Takes out the first, for the caller to settle. Ask `hasWaiters()` before. */
  shift(): PoolRequest<T> {
    return this.remove(this.first!);
  }

  resolveAll(value: T, markMax = 0): void {
    while (this.hasWaiters() && this.first!.mark <= markMax) this.shift().resolve(value);
  }

  /** Returns whether anyone got the error. */
  rejectAll(error: unknown): boolean {
    const heard = this.hasWaiters();
    while (this.hasWaiters()) this.shift().reject(error);
    return heard;
  }

  /** Rejects all requests with `CLOSED`. `why` is appended to the message. */
  close(why: string): void {
    if (this.hasWaiters()) this.rejectAll(closed(this.action, `it was closed${why}`));
  }

  override remove(request: PoolRequest<T>): PoolRequest<T> {
    if (this.#unattended === request) this.#unattended = request.next;
    request.stopReminder?.();
    return super.remove(request);
  }

  protected override giveUp(request: PoolRequest<T>, reason: unknown): void {
    super.giveUp(request, reason);
    this.#onGiveUp?.();
  }
}
