// Locks on blocks. The queue that orders them is native; here the waits of one attachment line up,
// so that each range takes one place in that queue however many promises wait for it.

import { checkBoolean, wrongType } from "../arguments.ts";
import { closed } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { Reply, Status } from "../ffi/symbols.ts";
import { type KnownOptions, knownOptions } from "../options.ts";
import { printAs } from "../printing.ts";
import type { Attachment } from "./attachment.ts";
import type { Block } from "./block.ts";
import { checkWaitOptions, type SyncWaitOptions, WAIT_NAMES, WaitLine, type WaitOptions } from "./waiting.ts";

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

const LOCK_OPTIONS = knownOptions<LockOptions & WaitOptions>("Block.lock", {
  mode: true,
  recover: true,
  ...WAIT_NAMES,
});
export const LOCK_SYNC_OPTIONS: KnownOptions = knownOptions<LockOptions & SyncWaitOptions>("Block.lockSync", {
  mode: true,
  recover: true,
  timeout: true,
});
export const TRY_LOCK_OPTIONS: KnownOptions = knownOptions<LockOptions>("Block.tryLock", { mode: true, recover: true });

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
  readonly #attachment: Attachment;
  readonly #enqueue: () => number;
  #reference = 0;

  /** `enqueue` makes the native request, and returns its status. */
  constructor(attachment: Attachment, enqueue: () => number) {
    this.#attachment = attachment;
    this.#enqueue = enqueue;
  }

  get isQueued(): boolean {
    return this.#reference !== 0;
  }

  /** `undefined` if it is not this ticket's turn, or else whether the range was poisoned. */
  attempt(action: string, recover: boolean): boolean | undefined {
    const id = this.#attachment.use(action);
    if (this.#reference === 0) {
      checked(this.#enqueue(), action);
      this.#reference = reply[Reply.reference];
    }
    const status = native.shm_lock_attempt(id, this.#reference, Number(recover));
    if (status === Status.WouldBlock) return void this.#attachment.locks.waiting.add(this);
    this.#attachment.locks.waiting.delete(this);
    return checked(status, action) === 1;
  }

  /** Whether no other request waits for this granted one. */
  isOpen(): boolean {
    return native.shm_lock_is_open(this.#attachment.id, this.#reference) === 1;
  }

  /** Unlocks, or leaves the queue. */
  withdraw(): void {
    if (this.#reference !== 0 && !this.#attachment.closed) native.shm_release(this.#attachment.id, this.#reference);
    this.#reference = 0;
    this.#attachment.locks.waiting.delete(this);
  }
}

/** A granted ticket, and how many guards stand on it. */
interface Grant {
  readonly ticket: Ticket;
  count: number;
}

/** What the requests of one attachment for one range share. */
interface Range {
  /** Requests that wait or are held. */
  count: number;
  line: WaitLine | null;
  /** The latest shared grant, which further readers may join. */
  readers: Grant | null;
}

const UNUSED_RANGES_MIN = 16;

/** The locks of one attachment. */
export class Locks {
  /** Tickets that are queued and not granted. */
  readonly waiting = new Set<Ticket>();
  /** Unused ranges are dropped in batches, because a large Map that keeps gaining and losing one key gets slow. */
  readonly #ranges = new Map<number | string, Range>();
  #usedCount = 0;

  /** Counts one more request for a range. */
  enter(key: number | string): Range {
    let range = this.#ranges.get(key);
    if (range === undefined) this.#ranges.set(key, range = { count: 0, line: null, readers: null });
    if (range.count++ === 0) this.#usedCount++;
    return range;
  }

  leave(range: Range): void {
    if (--range.count !== 0 || this.#ranges.size <= 2 * --this.#usedCount + UNUSED_RANGES_MIN) return;
    for (const [key, { count }] of this.#ranges) if (count === 0) this.#ranges.delete(key);
  }
}

const ACTION = "lock a block";

/** What users get of a request that has been granted. */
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
export class LockRequest {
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
    this.#range = attachment.locks.enter(length < 0 ? handle : `${handle} ${offset} ${length}`);
  }

  static async wait(make: () => LockRequest, options: WaitOptions | undefined): Promise<Guard> {
    checkWaitOptions(options, LOCK_OPTIONS);
    const request = make();
    const { waits } = request.#attachment;
    try {
      const isFirst = (request.#range.line?.first ?? null) === null;
      const guard = isFirst ? request.#attempt() : undefined;
      if (guard !== undefined) return waits.ready(guard);
      return await waits.wait(request.#line(), () => request.#attempt(), options);
    } catch (error) {
      request.release();
      throw error;
    }
  }

  waitSync(options: SyncWaitOptions | undefined): Guard {
    return this.#orRelease(() => {
      const guard = this.#attempt();
      if (guard !== undefined) return guard;
      // Promises cannot take their turn while the thread is blocked. They queue again afterwards.
      for (const ticket of this.#attachment.locks.waiting) if (ticket !== this.#ticket) ticket.withdraw();
      return this.#attachment.waits.waitSync(this.#line(), () => this.#attempt(), options);
    })!;
  }

  try(): Guard | null {
    return this.#orRelease(() => this.#attempt() ?? (this.#attachment.waits.recover() ? this.#attempt() : undefined));
  }

  #orRelease(acquire: () => Guard | undefined): Guard | null {
    let guard: Guard | undefined;
    try {
      return (guard = acquire()) ?? null;
    } finally {
      if (guard === undefined) this.release();
    }
  }

  #line(): WaitLine {
    const { handle } = this.#block!;
    const { stateSpinner } = this.#attachment.waits;
    return this.#range.line ??= new WaitLine(native.shm_lock_topic(handle), `lock block ${handle}`, stateSpinner);
  }

  #attempt(): Guard | undefined {
    const range = this.#range;
    const mayJoin = this.mode === "shared" && !this.#ticket.isQueued && range.readers !== null;
    if (mayJoin && range.readers!.ticket.isOpen()) {
      (this.#grant = range.readers!).count++;
      return new LockGuard(this);
    }
    const recovered = this.#ticket.attempt(ACTION, this.#recover);
    if (recovered === undefined) return undefined;
    this.recovered = recovered;
    this.#grant = { ticket: this.#ticket, count: 1 };
    // Each reader of a poisoned range must ask for that itself.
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
    this.#attachment.locks.leave(this.#range);
    block.release();
  }
}
