// One call or stream, as its caller has it.

import { ShmError } from "../errors.ts";
import { areTimersFake, now } from "../ffi/clock.ts";
import { native, reply } from "../ffi/native.ts";
import { failure } from "../ffi/status.ts";
import { CallEvent, CallOutcome, Reply, Status, Withdrawal } from "../ffi/symbols.ts";
import { LARGE_NUMBER, pinHiddenClass } from "../hidden_classes.ts";
import type { Membership } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import { offAbort, onAbort } from "../waiting/aborts.ts";
import { NOT_YET } from "../waiting/attempt.ts";
import { startTimeout, timedOut } from "../waiting/timeouts.ts";
import { readBody, revive, target } from "./bodies.ts";
import type { Listener, Notices } from "./notices.ts";

/** What a stream gives after its last item. */
export const END: unique symbol = Symbol("end");
/** What `poll` returns for a call that has to be submitted again. */
export const UNSENT: unique symbol = Symbol("unsent");

type Settle = (outcome: unknown) => void;

/** What a call needs of the Service that made it. */
export interface CallSource {
  readonly segment: Segment;
  readonly membership: Membership;
  readonly notices: Notices;
  /** Has the call's `send` run, now or once the service has room. */
  send(call: OutgoingCall): void;
  /** Takes over the keeper of an answered call for a later one, or returns false. */
  keepSpare(keeper: number): boolean;
  /** The call is over. */
  forget(call: OutgoingCall): void;
}

export class OutgoingCall implements Listener {
  readonly notice: number;
  readonly keepsAlive: boolean;
  /** Completes "Cannot ...". */
  readonly action: string;
  /** These two belong to the source. */
  index = -1;
  awaitsRoom = false;
  readonly #source: CallSource;
  /** The native reference to the call, or 0 once it is over. */
  #keeper: number;
  /** Its latest request, or 0 before the first. It starts as -0, which V8 stores as it does a reference. */
  #request = -0;
  #isListening = false;
  /** These settle the promise of `next`. They are null unless one is pending. */
  #resolve: Settle | null = null;
  #reject: Settle | null = null;
  /** Why a stream failed while nobody was waiting for an item. */
  #failure: { error: unknown } | null = null;
  /** Null if it has no timeout, or if only the caller keeps the time. */
  #limit: { timeout: number; end: number } | null = null;
  #stopTimeout: (() => void) | null = null;
  #stopSignal: (() => void) | null = null;

  constructor(source: CallSource, keeper: number, notice: number, keepsAlive: boolean, action: string) {
    this.notice = notice;
    this.keepsAlive = keepsAlive;
    this.action = action;
    this.#source = source;
    this.#keeper = keeper;
  }

  get isOver(): boolean {
    return this.#keeper === 0;
  }

  /**
   * The process id of the server that is running the call, 0 while it is queued, or -1 once no server is busy with it.
   * It goes on working after the call has timed out or been aborted.
   */
  serverPid(): number {
    const { id } = this.#source.membership.attachment;
    const pid = this.#request === 0 ? 0 : native.shm_service_progress(id, this.#request);
    if (pid > 0) return pid;
    return this.isOver || (pid < 0 && !this.awaitsRoom) ? -1 : 0;
  }

  /** Has servers leave the call alone once `timeout` has passed, even if this thread is stopped or busy by then. */
  setDeadline(timeout: number): void {
    this.#limit = { timeout, end: now() + timeout };
  }

  /** Fails the call once `timeout` has passed. */
  startTimer(timeout: number): void {
    this.#stopTimeout = startTimeout(timeout, () => {
      // The answer may have come while the thread was busy.
      this.check();
      if (!this.isOver) this.fail(timedOut(this.action, timeout), Withdrawal.timed_out);
    }, false);
  }

  follow(signal: AbortSignal): void {
    const abort = (): void => this.fail(signal.reason);
    onAbort(signal, abort);
    this.#stopSignal = () => offAbort(signal, abort);
  }

  /** The result, or a stream's next item or `END`. The first use sends the call. Await each before the next. */
  next(): Promise<unknown> {
    if (this.isOver) {
      const failed = this.#failure;
      this.#failure = null;
      return failed === null ? Promise.resolve(END) : Promise.reject(failed.error);
    }
    const promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    if (this.#request === 0) this.#source.send(this);
    else {
      this.check();
      if (this.#resolve !== null && !this.awaitsRoom) this.#listen();
    }
    return promise;
  }

  /** Queues the call for the servers. Returns false if the service is full. */
  submit(): boolean {
    const { attachment, handle } = this.#source.membership;
    const left = this.#limit === null ? -1 : Math.max(0, this.#limit.end - now());
    const status = native.shm_service_submit(attachment.id, handle, this.#keeper, left);
    if (status === Status.WouldBlock) return false;
    if (status < 0) throw failure(status, this.action);
    this.#request = reply[Reply.reference];
    return true;
  }

  /** As `submit` for a call that is awaited, which gets any error. */
  send(): boolean {
    try {
      if (!this.submit()) return false;
      this.#listen();
    } catch (error) {
      this.fail(error);
    }
    return true;
  }

  /** Returns the result, an item, `END`, `UNSENT` or `NOT_YET`, or throws. It closes a call that has its answer. */
  poll(): unknown {
    const { segment, membership: { attachment, handle } } = this.#source;
    const event = native.shm_service_poll(attachment.id, handle, this.#keeper, target);
    if (event === Status.WouldBlock) return NOT_YET;
    if (event === CallEvent.unsent) return UNSENT;
    if (event === CallEvent.late) return this.#handedBack();
    if (event === CallOutcome.thrown) throw revive(readBody(segment, attachment));
    if (event !== CallEvent.item && event !== CallOutcome.value && event !== CallOutcome.end) throw this.#error(event);
    const isSpare = event === CallOutcome.value && reply[Reply.free] !== 0;
    const value = event === CallOutcome.end ? END : readBody(segment, attachment);
    if (event === CallEvent.item) native.shm_service_consume(attachment.id, handle, this.#keeper);
    else if (isSpare && this.#source.keepSpare(this.#keeper)) this.#end();
    else this.close(Withdrawal.none);
    return value;
  }

  /** A server found the call late. Its clock may differ, in another time namespace or while a test fakes this one. */
  #handedBack(): typeof UNSENT {
    const limit = this.#limit;
    if (limit !== null && now() >= limit.end && !areTimersFake()) throw timedOut(this.action, limit.timeout);
    this.#limit = null;
    return UNSENT;
  }

  #error(event: number): Error {
    const start = `Cannot ${this.action}: `;
    switch (event) {
      case Status.PeerDied:
        return new ShmError(
          "PEER_DIED",
          `${start}its server died or closed its segment while running it. If it is safe to repeat, give it more attempts`,
        );
      case CallOutcome.unknown_method:
        return new ShmError("NOT_FOUND", `${start}the server has no such method. Add it to the handlers`);
      case CallOutcome.no_room:
        return new ShmError(
          "OUT_OF_MEMORY",
          `${start}it ran, but the segment had no room for its answer. Release blocks, or create it with a larger size`,
        );
      default:
        return failure(event < 0 ? event : Status.Corrupt, this.action);
    }
  }

  check(): void {
    const resolve = this.#resolve;
    if (resolve === null || this.awaitsRoom) return;
    try {
      const result = this.poll();
      if (result === NOT_YET) return;
      this.#stopListening();
      if (result === UNSENT) return this.#source.send(this);
      this.#resolve = this.#reject = null;
      resolve(result);
    } catch (error) {
      this.fail(error);
    }
  }

  /** Ends the call with an error. `why` is a `Withdrawal`. */
  fail(error: unknown, why: number = Withdrawal.cancelled): void {
    if (this.isOver) return;
    this.close(why);
    // After a hot reload the old code should stop without errors.
    if (this.#source.membership.attachment.waits.retired) return;
    if (this.#reject === null) this.#failure = { error };
    else this.#reject(error);
    this.#resolve = this.#reject = null;
  }

  /** Ends a stream whose reader has left. */
  leave(): void {
    this.close(Withdrawal.cancelled);
    this.#resolve?.(END);
    this.#resolve = this.#reject = this.#failure = null;
  }

  /** Lets go of the call, and settles nothing. A second call does nothing. */
  close(why: number): void {
    if (this.isOver) return;
    const { attachment, handle } = this.#source.membership;
    native.shm_service_close(attachment.id, handle, this.#keeper, why);
    this.#end();
  }

  #end(): void {
    this.#keeper = 0;
    this.#stopTimeout?.();
    this.#stopSignal?.();
    this.#stopListening();
    this.#source.forget(this);
  }

  #listen(): void {
    const { notices } = this.#source;
    this.#isListening = true;
    notices.add(this);
    notices.pump.run();
  }

  #stopListening(): void {
    if (!this.#isListening) return;
    this.#isListening = false;
    this.#source.notices.remove(this);
  }
}

pinHiddenClass(new OutgoingCall(null!, LARGE_NUMBER, 0, false, ""));
