// Locks on blocks. A native queue orders the requests of all processes. The waiters of one attachment queue here first,
// so that each range takes one place in the native queue however many promises wait for it.

import { checkBoolean, wrongType } from "../arguments.ts";
import { closed, ShmError } from "../errors.ts";
import { now } from "../ffi/clock.ts";
import { native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { Reply, Status } from "../ffi/symbols.ts";
import { printAs } from "../printing.ts";
import { RefCountedMap } from "../ref_counted_map.ts";
import { NOT_YET, type NotYet } from "../waiting/attempt.ts";
import { Condition } from "../waiting/condition.ts";
import type { Call } from "../waiting/operation.ts";
import { type FormOptions, formOptions, type SyncWaitOptions } from "../waiting/options.ts";
import { timedOut } from "../waiting/timeouts.ts";
import type { Attachment } from "./attachment.ts";
import type { Block } from "./block.ts";

/** Options of every way to lock a block. */
export interface LockOptions {
  /** Any number may hold a range shared, or one exclusive. Default: `"exclusive"`. */
  mode?: "exclusive" | "shared";
  /**
   * Takes a range that a dead writer left `POISONED`. An exclusive lock makes it usable again for
   * everyone: check `Guard.recovered` and repair the bytes. A shared one leaves it poisoned. Default: `false`.
   */
  recover?: boolean;
}

export const LOCK_FORMS: FormOptions = formOptions<LockOptions>("Block", "lock", { mode: true, recover: true });

/** A lock that is held. It keeps the block alive. */
export interface Guard extends Disposable {
  /** How it is held. */
  readonly mode: "exclusive" | "shared";
  /** Whether a writer had died in this range, so that the bytes may be half written. */
  readonly recovered: boolean;
  /** The locked bytes. */
  readonly bytes: Uint8Array<ArrayBuffer>;
  /** Unlocks. A second call does nothing. */
  release(): void;
}

/** A place in a native queue, taken by the first attempt. */
export class Ticket {
  /** The condition on which its caller waits, or null before it has to. */
  condition: Condition | null = null;
  readonly #attachment: Attachment;
  readonly #enqueue: () => number;
  #reference = 0;
  /** The request that was in its way at the last attempt. */
  #obstacle = 0;

  /** `enqueue` makes the native request, and returns its status. */
  constructor(attachment: Attachment, enqueue: () => number) {
    this.#attachment = attachment;
    this.#enqueue = enqueue;
  }

  get isQueued(): boolean {
    return this.#reference !== 0;
  }

  /** The waiting ticket of the same attachment that was in its way at the last attempt, if any. */
  get blocker(): Ticket | undefined {
    return this.#attachment.locks.waiting.get(this.#obstacle);
  }

  /** Once the lock is granted, returns whether the range was poisoned. */
  attempt(action: string, recover: boolean): boolean | NotYet {
    const { locks } = this.#attachment;
    const id = this.#attachment.use(action);
    if (this.#reference === 0) {
      checked(this.#enqueue(), action);
      this.#reference = reply[Reply.reference];
    }
    let status: number;
    while ((status = native.shm_lock_attempt(id, this.#reference, Number(recover))) === Status.WouldBlock) {
      if (this.#obstacle === 0) locks.waiting.set(this.#reference, this);
      this.#obstacle = reply[Reply.reference];
      if (this.condition === null || this.condition.key === reply[Reply.value]) return NOT_YET;
      this.condition.follow(reply[Reply.value]);
    }
    this.#stopWaiting();
    return checked(status, action) === 1;
  }

  #stopWaiting(): void {
    if (this.#obstacle !== 0) this.#attachment.locks.waiting.delete(this.#reference);
    this.#obstacle = 0;
  }

  /** Whether no other request waits for this granted one. */
  isOpen(): boolean {
    return native.shm_lock_is_open(this.#attachment.id, this.#reference) === 1;
  }

  /** Unlocks, or leaves the queue. */
  withdraw(): void {
    if (this.#reference !== 0 && !this.#attachment.closed) native.shm_release(this.#attachment.id, this.#reference);
    this.#stopWaiting();
    this.#reference = 0;
  }
}

/** A granted ticket, and how many guards use it. */
interface Grant {
  readonly ticket: Ticket;
  count: number;
}

/** What the requests of one attachment for one range share. */
interface Range {
  /** Requests that wait or are held. */
  count: number;
  condition: Condition | null;
  /** The latest shared grant, which further readers may join. */
  readers: Grant | null;
}

/** The locks of one attachment. */
export class Locks {
  /** Tickets that are queued and not granted, by their references. */
  readonly waiting = new Map<number, Ticket>();
  readonly ranges = new RefCountedMap<number | string, Range>(() => ({ count: 0, condition: null, readers: null }));
}

/** How many milliseconds `lockSync` waits before it withdraws all the other waiting tickets of its attachment. */
const GRACE_TIME = 10;

const ACTION = "lock a block";

/** The public face of a request that has been granted. */
class LockGuard implements Guard {
  readonly #request: LockRequest;

  constructor(request: LockRequest) {
    this.#request = request;
  }

  get mode(): "exclusive" | "shared" {
    return this.#request.mode;
  }

  get recovered(): boolean {
    return this.#request.recovered;
  }

  get bytes(): Uint8Array<ArrayBuffer> {
    return this.#request.bytes;
  }

  release(): void {
    this.#request.release();
  }

  [Symbol.dispose](): void {
    this.release();
  }
}

printAs(LockGuard.prototype, "Guard", ["mode", "recovered"], ({ bytes }) => ({ size: bytes.length }), "released");

/** One call of a lock method, until its guard is released. */
export class LockRequest implements Call<Guard> {
  readonly mode: "exclusive" | "shared";
  recovered = false;
  readonly #attachment: Attachment;
  readonly #recover: boolean;
  readonly #range: Range;
  readonly #ticket: Ticket;
  #grant: Grant | null = null;
  /** Null once released. */
  #block: Block | null;

  /** A negative length means the whole block. */
  constructor(attachment: Attachment, block: Block, length: number, options: LockOptions | undefined) {
    const { mode = "exclusive" } = options ?? {};
    if (mode !== "exclusive" && mode !== "shared") throw wrongType("mode", '"exclusive" or "shared"', mode);
    this.mode = mode;
    this.#recover = checkBoolean("recover", options?.recover) ?? false;
    this.#attachment = attachment;
    const { handle, offset } = this.#block = block.clone();
    const exclusive = Number(mode === "exclusive");
    this.#ticket = new Ticket(
      attachment,
      () => native.shm_lock_request(attachment.id, handle, offset, length, exclusive),
    );
    this.#range = attachment.locks.ranges.enter(length < 0 ? handle : `${handle} ${offset} ${length}`);
  }

  get condition(): Condition {
    return this.#ticket.condition = this.#range.condition ??= this.#makeCondition();
  }

  mayGoFirst(): boolean {
    return (this.#range.condition?.first ?? null) === null;
  }

  recover(): boolean {
    return this.#attachment.waits.recover();
  }

  finish(): void {
    if (this.#grant === null) this.release();
  }

  /**
   * Waits with the thread blocked. This attachment's promises cannot be served meanwhile, so their tickets must leave
   * the native queues, and join them again afterwards. Those that are directly in this request's way leave at once. The
   * others can hold it up only by holding up a peer, and there may be thousands, so they stay for `GRACE_TIME`.
   */
  block(options: SyncWaitOptions | undefined): Guard {
    const timeout = options?.timeout ?? Infinity;
    const { locks } = this.#attachment;
    const condition = this.#ticket.condition = this.#makeCondition();
    const displaced: Ticket[] = [];
    const displace = (ticket: Ticket): void => {
      ticket.withdraw();
      displaced.push(ticket);
    };
    const attempt = (): Guard | NotYet => {
      let guard: Guard | NotYet;
      while ((guard = this.attempt()) === NOT_YET && this.#ticket.blocker) displace(this.#ticket.blocker);
      return guard;
    };
    const start = now();
    try {
      if (locks.waiting.size > 1 && timeout > 2 * GRACE_TIME) {
        const guard = unlessTimeout(() => condition.block(attempt, { timeout: GRACE_TIME }));
        if (guard !== undefined) return guard;
      }
      for (const ticket of locks.waiting.values()) if (ticket !== this.#ticket) displace(ticket);
      const left = Math.max(0, timeout - (now() - start));
      const guard = unlessTimeout(() => condition.block(attempt, { timeout: left }));
      if (guard === undefined) throw timedOut(condition.action, timeout);
      return guard;
    } finally {
      if (displaced.length > 0) {
        queueMicrotask(() => displaced.forEach(({ condition }) => condition?.retry()));
      }
    }
  }

  #makeCondition(): Condition {
    const { handle } = this.#block!;
    const { waits } = this.#attachment;
    return new Condition(waits, native.shm_lock_wait_key(handle), `lock block ${handle}`, waits.sharedSpinner);
  }

  attempt(): Guard | NotYet {
    const range = this.#range;
    const mayJoin = this.mode === "shared" && !this.#ticket.isQueued && range.readers !== null;
    if (mayJoin && range.readers!.ticket.isOpen()) {
      (this.#grant = range.readers!).count++;
      return new LockGuard(this);
    }
    const recovered = this.#ticket.attempt(ACTION, this.#recover);
    if (recovered === NOT_YET) return NOT_YET;
    this.recovered = recovered;
    this.#grant = { ticket: this.#ticket, count: 1 };
    // No reader may join a grant on a poisoned range, because each must pass `recover` itself.
    if (this.mode === "shared" && !recovered) range.readers = this.#grant;
    return new LockGuard(this);
  }

  get bytes(): Uint8Array<ArrayBuffer> {
    if (this.#block === null) throw closed("read a guard's bytes", "it has been released");
    return this.#block.bytes;
  }

  release(): void {
    const block = this.#block;
    if (block === null) return;
    this.#block = null;
    const grant = this.#grant;
    if (grant === null || --grant.count === 0) {
      (grant?.ticket ?? this.#ticket).withdraw();
      if (this.#range.readers === grant) this.#range.readers = null;
    }
    this.#attachment.locks.ranges.leave(this.#range);
    block.release();
  }
}

function unlessTimeout(wait: () => Guard): Guard | undefined {
  try {
    return wait();
  } catch (error) {
    if (error instanceof ShmError && error.code === "TIMEOUT") return undefined;
    throw error;
  }
}
