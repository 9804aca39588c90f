// One call or stream, as its server has it.

import { quote, ShmError } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { failure, isOutOfMemory } from "../ffi/status.ts";
import { CallOutcome, Reply, Status, Withdrawal } from "../ffi/symbols.ts";
import { LARGE_NUMBER, pinHiddenClass } from "../hidden_classes.ts";
import type { Membership } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import { type EncodedValue, encodeMessage, type Part, releaseParts } from "../values/message.ts";
import { timeslice } from "../waiting/timeslice.ts";
import { discardBody, encodeThrown, isMessage, readBody, releaseWithin, sizeArgument, target } from "./bodies.ts";
import { isStream, type Items, ItemSource } from "./item_source.ts";
import type { Listener, Notices } from "./notices.ts";
import type { CallContext } from "./types.ts";

export interface Handler {
  readonly name: string;
  readonly bytes: Uint8Array;
  /** Completes "Cannot ...". */
  readonly action: string;
  /** False if it declares just an input, which spares it the cost of a context that can be spread. */
  readonly takesContext: boolean;
  readonly run: (input: unknown, context: CallContext) => unknown;
}

/** What a call needs of its server. */
export interface CallHost {
  readonly segment: Segment;
  readonly membership: Membership;
  readonly notices: Notices;
  readonly keepsAlive: boolean;
  /** A call that is still running is no longer wanted, and so no longer keeps the process alive. */
  noteUnwanted(): void;
  /** The call has been answered. */
  finish(call: RunningCall): void;
}

/** The signal is made on first use, because that takes longer than a small call. */
class Context implements CallContext {
  readonly segment: Segment;
  readonly attempt: number;
  readonly #call: RunningCall;

  constructor(call: RunningCall, segment: Segment, attempt: number) {
    this.segment = segment;
    this.attempt = attempt;
    this.#call = call;
  }

  get signal(): AbortSignal {
    return this.#call.signal();
  }

  /** A handler such as `(size, scale = 2) => size * scale` would otherwise answer with NaN. */
  [Symbol.toPrimitive](): never {
    throw new TypeError(
      "Cannot use a handler's second argument as a number or a string: it is the call's context. " +
        "A handler takes one input, so put its arguments in an object",
    );
  }
}

/** Makes `signal` a context's own property, because `{ ...context }` copies only those. */
const OWN_SIGNAL = { ...Object.getOwnPropertyDescriptor(Context.prototype, "signal"), enumerable: true };

export class RunningCall implements Listener {
  readonly notice: number;
  readonly keepsAlive: boolean;
  readonly #host: CallHost;
  readonly #isStream: boolean;
  /** The native reference to the call, or 0 once it has been answered. */
  #request: number;
  #handler!: Handler;
  #parts: Part[] | undefined = undefined;
  #isListening = false;
  #controller: AbortController | null = null;
  #isUnwanted = false;
  #source: ItemSource | null = null;
  /** Ends a stream's wait for room. */
  #resume: (() => void) | null = null;

  constructor(host: CallHost, notice: number, request: number, isStream: boolean) {
    this.notice = notice;
    this.keepsAlive = host.keepsAlive;
    this.#host = host;
    this.#request = request;
    this.#isStream = isStream;
  }

  get isOver(): boolean {
    return this.#request === 0;
  }

  /** Runs the handler, and answers once that has settled. It reads the reply of the native take. */
  start(handler: Handler | undefined): void {
    if (handler === undefined) return this.#answer(CallOutcome.unknown_method, target, 0);
    this.#handler = handler;
    const { segment, membership } = this.#host;
    const context = new Context(this, segment, reply[Reply.deliveries]);
    if (handler.takesContext) Object.defineProperty(context, "signal", OWN_SIGNAL);
    try {
      if (isMessage()) this.#parts = [];
      const result = handler.run(readBody(segment, membership.attachment, this.#parts), context);
      if (typeof (result as PromiseLike<unknown> | undefined)?.then !== "function") return this.#return(result);
      Promise.resolve(result).then((value) => this.#return(value), (error) => this.#throw(error));
    } catch (error) {
      this.#throw(error);
    }
  }

  #return(result: unknown): void {
    try {
      if (isStream(result) !== this.#isStream) throw this.#otherForm(result);
      if (this.#isStream) return void this.#stream(this.#source = new ItemSource(result as Items));
      const encoded = this.#encode(result);
      this.#answer(CallOutcome.value, encoded.body, this.#sizeOf(encoded));
    } catch (error) {
      this.#throw(error);
    }
  }

  #otherForm(result: unknown): TypeError {
    const { name } = this.#handler;
    releaseWithin(result);
    if (this.#isStream) return new TypeError(`Cannot stream ${quote(name)}: it returns one value. Use call()`);
    // A stream such as a file's may hold something until it is ended.
    new ItemSource(result as Items).stop();
    return new TypeError(`Cannot call ${quote(name)}: it yields its results. Use stream()`);
  }

  #throw(thrown: unknown): void {
    const body = encodeThrown(thrown);
    this.#answer(CallOutcome.thrown, body, body.length);
  }

  #encode(value: unknown): EncodedValue {
    try {
      return encodeMessage(value);
    } catch (error) {
      releaseWithin(value);
      if (!(error instanceof TypeError || error instanceof RangeError)) throw error;
      const type = error instanceof TypeError ? TypeError : RangeError;
      throw new type(`Cannot ${this.#handler.action}. ${error.message}`);
    }
  }

  #sizeOf(encoded: EncodedValue): number {
    try {
      return sizeArgument(this.#host.segment, encoded, this.#handler.action);
    } catch (error) {
      releaseParts([...encoded.parts!.keys()]);
      throw error;
    }
  }

  async #stream(source: ItemSource): Promise<void> {
    const { attachment, handle } = this.#host.membership;
    try {
      while (!this.#isUnwanted) {
        const step = await source.next();
        if (step.done) break;
        const encoded = this.#encode(step.value);
        const size = this.#sizeOf(encoded);
        const status = native.shm_service_yield(attachment.id, handle, this.#request, encoded.body, size);
        if (status < 0) {
          const error = failure(status, this.#handler.action);
          discardBody(attachment, size);
          throw error;
        }
        if (!timeslice.admits()) await timeslice.holdBack(undefined);
        this.check();
        // The next item is not asked for until there is room, so that no more are made than the reader takes.
        if (!this.#isUnwanted && !this.#hasRoom()) await this.#room();
      }
    } catch (error) {
      await source.stop();
      return this.#throw(error);
    }
    await source.stop();
    // A reader that is still there must not take a stream that was cut short for a whole one.
    if (this.#isUnwanted) this.#throw(this.signal().reason);
    else this.#answer(CallOutcome.end, target, 0);
  }

  #hasRoom(): boolean {
    return native.shm_service_check_room(this.#host.membership.attachment.id, this.#request) !== Status.WouldBlock;
  }

  #room(): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#resume = resolve;
    this.#host.notices.pump.run();
    this.listen();
    return promise;
  }

  #answer(outcome: number, body: Uint8Array, size: number): void {
    const { membership: { attachment, handle }, notices } = this.#host;
    const request = this.#request;
    this.#request = 0;
    if (this.#parts !== undefined) releaseParts(this.#parts);
    const status = native.shm_service_answer(attachment.id, handle, request, outcome, body, size);
    if (status < 0) {
      discardBody(attachment, size);
      // If even this fails, releasing the request tells the caller that its server is gone.
      const isTold = isOutOfMemory(status) &&
        native.shm_service_answer(attachment.id, handle, request, CallOutcome.no_room, target, 0) === 0;
      if (!isTold) native.shm_release(attachment.id, request);
    }
    if (this.#isListening) notices.remove(this);
    this.#isListening = false;
    this.#host.finish(this);
  }

  signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  /** Starts to watch whether the call is still wanted. A call that ends within a turn of the event loop never does. */
  listen(): void {
    if (this.#isListening || this.#isUnwanted || this.isOver) return;
    const { notices } = this.#host;
    this.#isListening = true;
    notices.add(this);
    this.check();
    notices.pump.adjust();
  }

  check(): void {
    if (this.isOver || this.#isUnwanted) return;
    const { attachment } = this.#host.membership;
    const why = native.shm_service_withdrawal(attachment.id, this.#request);
    if (why > 0) this.#host.noteUnwanted();
    if (why !== Withdrawal.none) this.fail(reasonFor(why, this.#handler.action));
    else if (this.#resume !== null && this.#hasRoom()) this.#goOn();
  }

  /** Aborts the handler's signal, and stops its items. */
  fail(reason: unknown): void {
    if (this.isOver || this.#isUnwanted) return;
    this.#isUnwanted = true;
    this.#goOn();
    if (this.#isListening) this.#host.notices.remove(this);
    this.#isListening = false;
    (this.#controller ??= new AbortController()).abort(reason);
    this.#source?.stop();
  }

  #goOn(): void {
    this.#resume?.();
    this.#resume = null;
  }
}

pinHiddenClass(
  new Context(new RunningCall({ keepsAlive: false } as CallHost, 0, LARGE_NUMBER, false), null!, LARGE_NUMBER),
);

function reasonFor(why: number, action: string): Error {
  if (why < 0) return failure(why, action);
  if (why === Withdrawal.timed_out) return new ShmError("TIMEOUT", `Cannot ${action}: the call has timed out`);
  if (why === Withdrawal.caller_gone) return new ShmError("PEER_DIED", `Cannot ${action}: its caller has died or left`);
  return new DOMException("The caller no longer wants the result", "AbortError");
}
