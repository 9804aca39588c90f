// One call that sends many messages, in order.

import { asBytes, isBytes, notData, wrongType } from "../arguments.ts";
import { BytesView, views } from "../bytes/view.ts";
import { ShmError } from "../errors.ts";
import { now } from "../ffi/clock.ts";
import { Block, blocks } from "../segment/block.ts";
import { NOT_YET, type NotYet } from "../waiting/attempt.ts";
import type { Condition } from "../waiting/condition.ts";
import type { Call } from "../waiting/operation.ts";
import type { SyncWaitOptions, WaitOptions } from "../waiting/options.ts";
import { timeslice } from "../waiting/timeslice.ts";
import type { Destination, Message } from "./sending.ts";

/** For how many milliseconds a batch keeps the thread while receivers keep making room. */
const FOLLOWING_TIME = 2;

/** A channel's two ways to send one message. */
export interface Sender extends Destination {
  /** The short path. If it returns false, nothing has happened. */
  sendAtOnce(message: unknown): boolean;
  start(message: Message): Call<void>;
}

/** Unlike other attempts, this one keeps what it has done when it has to wait. Its errors say how far it came. */
export class BatchSend implements Call<void> {
  readonly condition: Condition;
  #sent = 0;
  readonly #sender: Sender;
  readonly #count: number;
  #messages: readonly Message[];
  /** The send of the next message, if it has been started on the general path. */
  #current: Call<void> | null = null;
  /** The sends of later views, by index. */
  #views: Map<number, Call<void>> | null = null;

  /** Throws, before anything is sent, if a message could not be. */
  constructor(sender: Sender, messages: readonly Message[]) {
    if (!Array.isArray(messages)) throw wrongType("messages", "an array", messages);
    this.condition = sender.condition;
    this.#sender = sender;
    this.#messages = messages;
    this.#count = messages.length;
    checkEach(sender, messages);
  }

  attempt(): void | NotYet {
    try {
      return this.#advance();
    } catch (error) {
      throw this.#failure(error, undefined);
    }
  }

  block(options: SyncWaitOptions | undefined): void {
    try {
      if (!this.#follow(options)) this.condition.block(() => this.#advance(), options);
    } catch (error) {
      throw this.#failure(error, undefined);
    }
  }

  wait(options: WaitOptions | undefined): Promise<void> {
    const signal = options?.signal;
    try {
      if (this.condition.first === null && this.#follow(options)) return timeslice.done();
      this.#keepRest();
      return this.condition.wait(() => this.#advance(), options).catch((error) => {
        throw this.#failure(error, signal);
      });
    } catch (error) {
      throw this.#failure(error, signal);
    }
  }

  finish(): void {
    this.#current?.finish?.();
    for (const call of this.#views?.values() ?? []) call.finish?.();
    this.#current = this.#views = null;
    this.#messages = [];
  }

  /** Sends as many as there is room for. */
  #advance(): void | NotYet {
    const messages = this.#messages;
    const sender = this.#sender;
    for (let index = this.#sent; index < this.#count; this.#sent = ++index) {
      if (this.#current === null && sender.sendAtOnce(messages[index])) continue;
      const call = this.#current ??= this.#views?.get(index) ?? sender.start(messages[index]);
      this.#views?.delete(index);
      if (call.attempt() === NOT_YET) return NOT_YET;
      this.#current = null;
      call.finish?.();
    }
    timeslice.charge(this.#count);
  }

  /** Goes on for as long as room comes within a spin each time. Returns whether all have been sent. */
  #follow(options: SyncWaitOptions | undefined): boolean {
    const time = Math.min(options?.timeout ?? Infinity, FOLLOWING_TIME);
    const sendSome = (): void | NotYet => {
      const before = this.#sent;
      return this.#advance() === NOT_YET && this.#sent === before ? NOT_YET : undefined;
    };
    for (const deadline = now() + time; this.#sent < this.#count && now() < deadline;) {
      if (this.condition.spin(sendSome, time) === NOT_YET) break;
    }
    return this.#sent === this.#count;
  }

  /**
   * The caller may change its array, its bytes and its views once the call has returned. The copies of bytes are private, so that a
   * batch may be larger than the segment.
   */
  #keepRest(): void {
    const messages = this.#messages.slice();
    this.#messages = messages;
    for (let index = this.#sent + (this.#current === null ? 0 : 1); index < this.#count; index++) {
      const message = messages[index];
      if (message instanceof BytesView) (this.#views ??= new Map()).set(index, this.#sender.start(message));
      else if (typeof message !== "string" && !(message instanceof Block)) {
        messages[index] = new Uint8Array(asBytes(message)!);
      }
    }
  }

  /** The error is never changed, because it may be a signal's reason or be shared with other waits. */
  #failure(cause: unknown, signal: AbortSignal | undefined): unknown {
    const sent = this.#sent;
    if (sent === 0) return cause;
    const note = `The first ${sent} of the ${this.#count} messages were sent`;
    if (signal?.aborted && cause === signal.reason) {
      const name = cause instanceof DOMException ? cause.name : "AbortError";
      return Object.assign(new DOMException(`Cannot ${this.condition.action}: it was aborted. ${note}`, name), {
        cause,
        sent,
      });
    }
    const message = `${cause instanceof Error ? cause.message : `Cannot ${this.condition.action}`}. ${note}`;
    if (cause instanceof ShmError) return new ShmError(cause.code, message, { cause, sent });
    const Type = [TypeError, RangeError].find((type) => cause instanceof type) ?? Error;
    return Object.assign(new Type(message, { cause }), { sent });
  }
}

function checkEach(to: Destination, messages: readonly Message[]): void {
  let moved: Set<Block | BytesView> | undefined;
  for (let index = 0; index < messages.length; index++) {
    const message: unknown = messages[index];
    if (isBytes(message) || typeof message === "string") continue;
    if (message instanceof Block || message instanceof BytesView) checkMoved(to, message, index, moved ??= new Set());
    else if (asBytes(message) === null) throw notData(`messages[${index}]`, message, "a Block, a BytesView, a string");
  }
}

function checkMoved(to: Destination, message: Block | BytesView, index: number, moved: Set<Block | BytesView>): void {
  const action = `${to.condition.action}, at messages[${index}]`;
  if (message instanceof Block) blocks.check(message, to.attachment, action);
  else views.check(message, action);
  if (moved.size === moved.add(message).size) {
    throw new TypeError(`Cannot ${action}: it is in the array twice, and sending gives it up. Send a clone() of it`);
  }
}
