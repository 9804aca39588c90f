// The calling side of one Service. WorkerPool uses it directly, to follow its calls.

import { checkInteger, describe, encodeName } from "../arguments.ts";
import { BytesView } from "../bytes/view.ts";
import { closed, quote, ShmError } from "../errors.ts";
import { now } from "../ffi/clock.ts";
import { native, reply } from "../ffi/native.ts";
import { failure } from "../ffi/status.ts";
import { NOTICE_COUNT, Reply, Withdrawal } from "../ffi/symbols.ts";
import { type KnownOptions, knownOptions } from "../options.ts";
import { Block } from "../segment/block.ts";
import type { Membership } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import { encodeMessage, releaseParts } from "../values/message.ts";
import { type Attempt, NOT_YET } from "../waiting/attempt.ts";
import type { Condition } from "../waiting/condition.ts";
import { checkWaitOptions, WAIT_NAMES } from "../waiting/options.ts";
import { timedOut } from "../waiting/timeouts.ts";
import { Backlog } from "./backlog.ts";
import { discardBody, sizeArgument } from "./bodies.ts";
import { countLocalServers } from "./local_servers.ts";
import type { Notices } from "./notices.ts";
import { type CallSource, OutgoingCall, UNSENT } from "./outgoing_call.ts";
import type { CallOptions, SyncCallOptions } from "./types.ts";

export type Form = "call" | "callSync" | "stream";

const OPTIONS: Record<Form, KnownOptions> = {
  call: knownOptions<CallOptions>("call", { ...WAIT_NAMES, attempts: true }),
  callSync: knownOptions<SyncCallOptions>("callSync", { timeout: true, attempts: true }),
  stream: knownOptions<CallOptions>("stream", { ...WAIT_NAMES, attempts: true }),
};

const ATTEMPTS_MAX = 1_000_000;
/** Bounds the memory of a program that takes the names of methods from its own callers. */
const METHOD_COUNT_MAX = 1000;
/** The most answered calls whose memory is kept for later ones. Each has between 0.5 and 1.6 KiB. */
const SPARE_COUNT_MAX = 128;
/** How often a blocked thread that is itself a server checks that another is left, in milliseconds. */
const DEADLOCK_INTERVAL = 100;

interface Method {
  readonly bytes: Uint8Array;
  readonly action: string;
}

export class Caller implements CallSource {
  readonly segment: Segment;
  readonly membership: Membership;
  readonly notices: Notices;
  /** The calls that are not over, in no order. */
  readonly calls: OutgoingCall[] = [];
  readonly #backlog: Backlog;
  readonly #methods = new Map<string, Method>();
  /** The keepers of answered calls, which spare later calls two allocations and a link. */
  readonly #spares: number[] = [];
  /** What `callSync` blocks on. */
  readonly #room: Condition;
  readonly #answer: Condition;
  readonly #cleanup = (): void => this.#failAll(`the segment was closed${this.membership.attachment.whyClosed}`);

  constructor(segment: Segment, membership: Membership, notices: Notices, roomKey: number) {
    this.segment = segment;
    this.membership = membership;
    this.notices = notices;
    this.#backlog = new Backlog(membership, roomKey);
    this.#room = membership.condition(roomKey, "call");
    this.#answer = membership.condition(notices.key, "call");
    membership.attachment.cleanups.add(this.#cleanup);
  }

  /** Makes a call, which its first `next()` sends. The input's Blocks are gone unless it throws for misuse. */
  start(name: string, input: unknown, options: CallOptions | undefined, form: Form): OutgoingCall {
    const method = this.#methods.get(name) ?? this.#learn(name);
    const attempts = options === undefined ? 1 : checkCallOptions(options, form);
    const signal = form === "callSync" ? undefined : options?.signal;
    const notice = form === "callSync" ? NOTICE_COUNT : this.notices.nextNumber();
    const encoded = encodeMessage(input);
    const { attachment } = this.membership;
    let size: number;
    try {
      // These come after the encoding, which can run a getter of the user's.
      signal?.throwIfAborted();
      this.membership.use("call");
      size = sizeArgument(this.segment, encoded, method.action);
    } catch (error) {
      if (encoded.parts !== null && (error instanceof ShmError || signal?.aborted)) {
        releaseParts([...encoded.parts.keys()]);
      }
      throw error;
    }
    const { bytes, action } = method;
    const { id } = attachment;
    const status = form === "stream" || this.#spares.length === 0
      ? native.shm_service_create(id, bytes, bytes.length, encoded.body, size, attempts, +(form === "stream"), notice)
      : native.shm_service_renew(id, bytes, bytes.length, encoded.body, size, attempts, this.#spares.pop()!, notice);
    if (status < 0) {
      const error = failure(status, action);
      discardBody(attachment, size);
      throw error;
    }
    const call = new OutgoingCall(this, reply[Reply.reference], notice, options?.ref !== false, action);
    call.index = this.calls.push(call) - 1;
    if (signal !== undefined) call.follow(signal);
    const timeout = options?.timeout ?? Infinity;
    if (timeout === Infinity) return call;
    call.setDeadline(timeout);
    if (form !== "callSync") call.startTimer(timeout);
    return call;
  }

  #learn(name: string): Method {
    const bytes = encodeName(name, "method");
    if (this.#methods.size === METHOD_COUNT_MAX) this.#methods.clear();
    const method = { bytes, action: this.membership.action(`call ${quote(name)} of`) };
    this.#methods.set(name, method);
    return method;
  }

  /** Sends a call that was started for `callSync`, and blocks the thread until it is over. */
  finishSync(call: OutgoingCall, timeout: number): unknown {
    const deadline = timeout === Infinity ? timeout : now() + timeout;
    try {
      while (true) {
        if (!call.submit()) this.#block(this.#room, () => call.submit() || NOT_YET, call, timeout, deadline);
        const result = this.#block(this.#answer, () => call.poll(), call, timeout, deadline);
        if (result !== UNSENT) return result;
      }
    } finally {
      call.close(Withdrawal.cancelled);
    }
  }

  #block(
    condition: Condition,
    attempt: Attempt<unknown>,
    call: OutgoingCall,
    timeout: number,
    deadline: number,
  ): unknown {
    const localCount = countLocalServers(this.membership);
    if (localCount === 0 && deadline === Infinity) return condition.block(attempt, undefined);
    while (true) {
      const end = localCount === 0 ? deadline : Math.min(deadline, now() + DEADLOCK_INTERVAL);
      const result = blockUntil(condition, attempt, end);
      if (result !== NOT_YET) return result;
      if (end === deadline) {
        call.close(Withdrawal.timed_out);
        throw timedOut(call.action, timeout);
      }
      if (call.serverPid() === 0 && this.serverCount() <= localCount) throw deadlock(call.action);
    }
  }

  serverCount(): number {
    const { membership } = this;
    return membership.check(native.shm_service_server_count(membership.use("measure"), membership.handle), "measure");
  }

  /** How many of its calls wait for a server, and how many a server is running. */
  counts(): { queued: number; running: number } {
    const pids = this.calls.map((call) => call.serverPid());
    return { queued: pids.filter((pid) => pid === 0).length, running: pids.filter((pid) => pid > 0).length };
  }

  send(call: OutgoingCall): void {
    this.#backlog.send(call);
  }

  keepSpare(keeper: number): boolean {
    return this.#spares.length < SPARE_COUNT_MAX && this.#spares.push(keeper) > 0;
  }

  forget(call: OutgoingCall): void {
    const last = this.calls.pop()!;
    if (last !== call) (this.calls[call.index] = last).index = call.index;
    this.#backlog.remove(call);
  }

  /** Call it before the service's reference is released. */
  close(): void {
    this.membership.attachment.cleanups.delete(this.#cleanup);
    this.#failAll("it was closed");
    for (const keeper of this.#spares.splice(0)) native.shm_release(this.membership.attachment.id, keeper);
    this.notices.leave();
  }

  #failAll(reason: string): void {
    for (const call of this.calls.slice()) call.fail(closed(call.action, reason), Withdrawal.caller_gone);
  }
}

/** Throws for misuse, but not for a signal that is aborted. Returns the number of attempts. */
function checkCallOptions(options: CallOptions, form: Form): number {
  if (isData(options)) {
    throw new TypeError(
      `options must be an object such as { timeout }, but is ${
        typeof options === "object" && options !== null ? "data" : describe(options)
      }. ` +
        "A call takes one input, so put its arguments in an object",
    );
  }
  try {
    checkWaitOptions(options, OPTIONS[form]);
  } catch (error) {
    if (!options?.signal?.aborted || error !== options.signal.reason) throw error;
  }
  return options.attempts === undefined ? 1 : checkInteger("attempts", options.attempts, 1, ATTEMPTS_MAX);
}

/** Whether what came in place of the options can only have been meant as a second input. */
function isData(options: unknown): boolean {
  if (typeof options !== "object" || options === null) return true;
  if (Object.getPrototypeOf(options) === Object.prototype) return false;
  const types = [Array, Map, Set, Date, ArrayBuffer, Block, BytesView];
  return ArrayBuffer.isView(options) || types.some((type) => options instanceof type);
}

/** As `condition.block`, but returns `NOT_YET` at the time `end`. A TIMEOUT that a handler threw passes through. */
function blockUntil(condition: Condition, attempt: Attempt<unknown>, end: number): unknown {
  let isInAttempt = false;
  try {
    return condition.block(() => {
      isInAttempt = true;
      const result = attempt();
      isInAttempt = false;
      return result;
    }, { timeout: Math.max(0, end - now()) });
  } catch (error) {
    if (isInAttempt) throw error;
    return NOT_YET;
  }
}

function deadlock(action: string): ShmError {
  return new ShmError(
    "UNSUPPORTED",
    `Cannot ${action}: its only servers are on this thread, which callSync blocks. Use call(), or serve from another`,
  );
}
