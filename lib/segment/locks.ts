// What locks on blocks and on names have in common. A native queue orders the requests of all processes. The waiters of one attachment queue here first,
// so that each range takes one place in the native queue however many promises wait for it.

import { wrongType } from "../arguments.ts";
import { ShmError } from "../errors.ts";
import { now } from "../ffi/clock.ts";
import { native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { Reply, Status } from "../ffi/symbols.ts";
import { RefCountedMap } from "../ref_counted_map.ts";
import { NOT_YET, type NotYet } from "../waiting/attempt.ts";
import type { Condition } from "../waiting/condition.ts";
import type { Call } from "../waiting/operation.ts";
import type { SyncWaitOptions } from "../waiting/options.ts";
import { timedOut } from "../waiting/timeouts.ts";
import type { Attachment } from "./attachment.ts";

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

export function checkMode(options: { mode?: "exclusive" | "shared" } | undefined): "exclusive" | "shared" {
  const { mode = "exclusive" } = options ?? {};
  if (mode !== "exclusive" && mode !== "shared") throw wrongType("mode", '"exclusive" or "shared"', mode);
  return mode;
}

/** One call of a lock method, until its guard is released. */
export abstract class LockRequest<Guard> implements Call<Guard> {
  readonly mode: "exclusive" | "shared";
  recovered = false;
  protected readonly attachment: Attachment;
  readonly #recover: boolean;
  readonly #range: Range;
  readonly #ticket: Ticket;
  #grant: Grant | null = null;
  #isReleased = false;

  /** `key` is the same for all requests for one range or name. `enqueue` is as for a `Ticket`. */
  constructor(
    attachment: Attachment,
    key: number | string,
    mode: "exclusive" | "shared",
    recover: boolean,
    enqueue: () => number,
  ) {
    this.mode = mode;
    this.attachment = attachment;
    this.#recover = recover;
    this.#ticket = new Ticket(attachment, enqueue);
    this.#range = attachment.locks.ranges.enter(key);
  }

  /** Completes "Cannot ...". */
  protected abstract get action(): string;
  protected abstract makeCondition(): Condition;
  protected abstract makeGuard(): Guard;

  get condition(): Condition {
    return this.#ticket.condition = this.#range.condition ??= this.makeCondition();
  }

  mayGoFirst(): boolean {
    return (this.#range.condition?.first ?? null) === null;
  }

  recover(): boolean {
    return this.attachment.waits.recover();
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
    const { locks } = this.attachment;
    const condition = this.#ticket.condition = this.makeCondition();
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

  attempt(): Guard | NotYet {
    const range = this.#range;
    const mayJoin = this.mode === "shared" && !this.#ticket.isQueued && range.readers !== null;
    if (mayJoin && range.readers!.ticket.isOpen()) {
      (this.#grant = range.readers!).count++;
      return this.makeGuard();
    }
    const recovered = this.#ticket.attempt(this.action, this.#recover);
    if (recovered === NOT_YET) return NOT_YET;
    this.recovered = recovered;
    this.#grant = { ticket: this.#ticket, count: 1 };
    // No reader may join a grant on a poisoned range, because each must pass `recover` itself.
    if (this.mode === "shared" && !recovered) range.readers = this.#grant;
    return this.makeGuard();
  }

  release(): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
    const grant = this.#grant;
    if (grant === null || --grant.count === 0) {
      (grant?.ticket ?? this.#ticket).withdraw();
      if (this.#range.readers === grant) this.#range.readers = null;
    }
    this.attachment.locks.ranges.leave(this.#range);
  }
}

function unlessTimeout<Guard>(wait: () => Guard): Guard | undefined {
  try {
    return wait();
  } catch (error) {
    if (error instanceof ShmError && error.code === "TIMEOUT") return undefined;
    throw error;
  }
}
