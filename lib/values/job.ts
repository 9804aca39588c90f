// A job that a receiver holds, until it is acknowledged or retried.

import { closed } from "../errors.ts";
import { native } from "../ffi/native.ts";
import { JobFailure } from "../ffi/symbols.ts";
import { LARGE_NUMBER, pinHiddenClass } from "../hidden_classes.ts";
import { printAs } from "../printing.ts";
import type { Membership } from "../segment/membership.ts";
import { warnOnce } from "../warnings.ts";
import { type Part, releaseParts } from "./message.ts";

/**
 * One attempt at a job from a `Queue`. Only `ack()` says that the job is done. Disposing of it without that, as an
 * exception does, retries it.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Queue, Segment } from "shmpool";
 *
 * using segment = Segment.temp();
 * using queue = Queue.open<string>(segment, "mail");
 * await queue.send("hello");
 *
 * queue.tryReceive()!.retry();
 * using job = queue.tryReceive()!;
 * assert.deepEqual([job.value, job.attempt], ["hello", 2]);
 * job.ack();
 * ```
 */
export interface Job<T> extends Disposable {
  /**
   * What was sent. Its Blocks and views are released with the job, and `clone()` keeps one for longer.
   *
   * In a queue with no dead-letter queue, this throws if the value cannot be decoded.
   */
  readonly value: T;
  /** 1 the first time that the job is received from this queue, and one more each time after. */
  readonly attempt: number;
  /**
   * Says that the job is done, and frees it. A second call does nothing.
   *
   * @throws {ShmError} `CLOSED` if it has been retried, so that it will run again or is a dead letter.
   */
  ack(): void;
  /**
   * Gives the job back for another attempt, or after the last moves it to the dead-letter queue. It never waits, even
   * if a queue is full or has ended. A second call does nothing.
   *
   * @throws {ShmError} `CLOSED` if it has been acknowledged.
   */
  retry(): void;
}

/** What the jobs of one Queue object have in common. */
export interface JobSource {
  readonly membership: Membership;
  /** The end of the list of those that are neither acknowledged nor retried. A Set would cost each job a hash. */
  newest: HeldJob<unknown> | null;
  /** Whether `ack()` or `retry()` has been called for any of them. */
  hasSettled: boolean;
  /** How many times a job is given out. */
  readonly attempts: number;
}

const ACKNOWLEDGED = "it has been acknowledged";
const ACK = "acknowledge a job of";
const RETRY = "retry a job of";

export class HeldJob<T> implements Job<T> {
  readonly #source: JobSource;
  readonly #lease: number;
  readonly #attempt: number;
  readonly #parts: Part[];
  readonly #value: T;
  /** Set in place of a value that could not be read. */
  readonly #unreadable: { cause: unknown } | null;
  /** Null while it is open. Afterwards it is the reason of the `CLOSED` errors. */
  #outcome: string | null = null;
  #older: HeldJob<unknown> | null;
  #newer: HeldJob<unknown> | null = null;

  constructor(
    source: JobSource,
    lease: number,
    attempt: number,
    parts: Part[],
    value: T,
    unreadable: { cause: unknown } | null,
  ) {
    this.#source = source;
    this.#lease = lease;
    this.#attempt = attempt;
    this.#parts = parts;
    this.#value = value;
    this.#unreadable = unreadable;
    const older = this.#older = source.newest;
    if (older !== null) older.#newer = this;
    source.newest = this;
  }

  get value(): T {
    if (this.#unreadable !== null) throw this.#unreadable.cause;
    return this.#value;
  }

  get attempt(): number {
    return this.#attempt;
  }

  ack(): void {
    const { membership } = this.#source;
    // A hot reload has retried the job, and the old code should come to its end without errors.
    if (this.#outcome === ACKNOWLEDGED || membership.attachment.waits.retired) return;
    if (this.#outcome !== null) throw closed(membership.action(ACK), this.#outcome);
    const id = membership.use(ACK);
    this.#source.hasSettled = true;
    this.#end(ACKNOWLEDGED);
    membership.check(native.shm_release(id, this.#lease), ACK);
  }

  retry(options?: unknown): void {
    if (typeof options === "number" || (typeof options === "object" && options !== null && "delay" in options)) {
      warnOnce("delayed retry", "Job.retry takes no delay, and retries at once. Wait before you call it");
    }
    this.#source.hasSettled = true;
    if (this.#outcome === ACKNOWLEDGED) throw closed(this.#source.membership.action(RETRY), ACKNOWLEDGED);
    HeldJob.giveBack(this, "retry() has been called");
  }

  [Symbol.dispose](): void {
    if (!HeldJob.isOpen(this)) return;
    HeldJob.giveBack(this, "the scope of its `using` has ended");
    const { hasSettled, attempts, membership: { title } } = this.#source;
    if (hasSettled || this.#attempt < attempts) return;
    warnOnce(
      `unacknowledged jobs of ${title}`,
      `a job of ${title} has used all its attempts and is now a dead letter, and this worker has acknowledged none ` +
        "so far. Call job.ack() when a job is done, or else it counts as failed",
    );
  }

  static isOpen(job: HeldJob<unknown>): boolean {
    return job.#outcome === null && !job.#source.membership.attachment.closed;
  }

  /** Retries every open job, oldest first. */
  static giveAllBack(source: JobSource, why: string): void {
    const jobs: HeldJob<unknown>[] = [];
    for (let job = source.newest; job !== null; job = job.#older) jobs.push(job);
    for (const job of jobs.reverse()) HeldJob.giveBack(job, why);
  }

  /** Retries a job if it is still open. `why` is for the error of a later `ack()`. */
  static giveBack(job: HeldJob<unknown>, why: string): void {
    const { membership } = job.#source;
    const { attachment, handle } = membership;
    // Closing the segment has retried all its jobs.
    if (job.#outcome !== null || attachment.closed) return;
    job.#end(`it has been given back for another attempt, because ${why}`);
    membership.check(native.shm_queue_fail(attachment.id, handle, job.#lease, JobFailure.retry), RETRY);
  }

  /** What `console.log` shows, which must not throw as `value` can. */
  static shown(job: HeldJob<unknown>): object {
    return job.#unreadable === null ? { value: job.#value } : { unreadable: true };
  }

  #end(outcome: string): void {
    this.#outcome = outcome;
    const older = this.#older;
    const newer = this.#newer;
    if (older !== null) older.#newer = newer;
    if (newer !== null) newer.#older = older;
    else this.#source.newest = older;
    this.#older = this.#newer = null;
    releaseParts(this.#parts);
  }
}

pinHiddenClass(new HeldJob({ newest: null } as JobSource, LARGE_NUMBER, LARGE_NUMBER, [], null, null));

printAs(HeldJob.prototype, "Job", ["attempt"], HeldJob.shown);
