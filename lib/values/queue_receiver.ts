// Taking jobs out of a queue, and setting aside those that cannot be read.

import { quote, ShmError } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { failure } from "../ffi/status.ts";
import { JobFailure, Reply, Status } from "../ffi/symbols.ts";
import type { Membership } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import { NOT_YET, type NotYet } from "../waiting/attempt.ts";
import type { Condition } from "../waiting/condition.ts";
import type { Call } from "../waiting/operation.ts";
import { warnOnce } from "../warnings.ts";
import { HeldJob, type JobSource } from "./job.ts";
import { type Part, readMessage, releaseParts } from "./message.ts";

interface RetrySettings {
  readonly attempts: number;
  readonly deadLetter: string | null;
}

/** The receiving end of one Queue. It is the `Call` of every receive, since a receive has no state of its own. */
export class QueueReceiver<T> implements Call<HeldJob<T> | null>, JobSource {
  readonly condition: Condition;
  readonly membership: Membership;
  newest: HeldJob<unknown> | null = null;
  hasSettled = false;
  readonly attempts: number;
  readonly #segment: Segment;
  readonly #deadLetter: string | null;

  constructor(segment: Segment, membership: Membership, condition: Condition, { attempts, deadLetter }: RetrySettings) {
    this.attempts = attempts;
    this.condition = condition;
    this.membership = membership;
    this.#segment = segment;
    this.#deadLetter = deadLetter;
    condition.receives = true;
  }

  attempt(): HeldJob<T> | null | NotYet {
    const { attachment, handle } = this.membership;
    while (true) {
      const attempt = native.shm_queue_receive(attachment.id, handle);
      if (attempt === Status.WouldBlock) return NOT_YET;
      if (attempt === Status.Ended) return null;
      if (attempt < 0) throw failure(attempt, this.condition.action);
      const lease = reply[Reply.reference];
      const parts: Part[] = [];
      try {
        const value = readMessage(this.#segment, attachment, lease, parts) as T;
        return new HeldJob(this, lease, attempt, parts, value, null);
      } catch (cause) {
        const job = this.#setAside(lease, attempt, parts, cause);
        if (job !== null) return job;
      }
    }
  }

  /** A job, if one is there and no earlier promise waits for it. Null leaves the reason to the general path. */
  takeAtOnce(): HeldJob<T> | null {
    const { closed, attachment } = this.membership;
    const job = closed || attachment.closed || this.condition.first !== null ? null : this.attempt();
    return job === NOT_YET ? null : job;
  }

  /** The jobs of a dead worker come back. */
  recover(): boolean {
    return this.membership.attachment.waits.recover();
  }

  /** Deals with a job that could not be read. It is returned only if there is no dead-letter queue to move it to. */
  #setAside(lease: number, attempt: number, parts: Part[], cause: unknown): HeldJob<T> | null {
    const { attachment, handle, title } = this.membership;
    releaseParts(parts);
    // Any other failure, such as a shortage of memory, may pass. It still costs an attempt, or a job that never fits
    // would hold up those behind it.
    if (!(cause instanceof ShmError && (cause.code === "CORRUPT" || cause.code === "INCOMPATIBLE"))) {
      native.shm_queue_fail(attachment.id, handle, lease, JobFailure.retry);
      throw cause;
    }
    const deadLetter = this.#deadLetter;
    if (deadLetter === null) return new HeldJob(this, lease, attempt, [], undefined as T, { cause });
    native.shm_queue_fail(attachment.id, handle, lease, JobFailure.reject);
    warnOnce(
      `unreadable job in ${title}`,
      () =>
        `a job of ${title} could not be read, and was moved to queue ${quote(deadLetter)}, as any more will be: ` +
        quote(cause.message),
    );
    return null;
  }
}
