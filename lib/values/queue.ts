import { checkInteger, decoder, encodeName } from "../arguments.ts";
import { iterate } from "../channel/iterating.ts";
import { outcomeOfNamedSend } from "../channel/sending.ts";
import { contradiction, quote } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import {
  ATTEMPTS_UNLIMITED,
  CHANNEL_CAPACITY_MAX,
  NAME_LENGTH_MAX,
  QUEUE_CAPACITY_DEFAULT,
  Reply,
  Space,
  Status,
} from "../ffi/symbols.ts";
import { checkOptions, knownOptions } from "../options.ts";
import { printAs } from "../printing.ts";
import { checkPrivate, PRIVATE } from "../private_constructor.ts";
import { creationOf, Membership, naming, type OpenOptions, removeNamed } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import type { NotYet } from "../waiting/attempt.ts";
import type { Condition } from "../waiting/condition.ts";
import { type Call, Operation } from "../waiting/operation.ts";
import { PLAIN_FORMS, type SyncWaitOptions, type WaitOptions } from "../waiting/options.ts";
import { timeslice } from "../waiting/timeslice.ts";
import { warnOnce } from "../warnings.ts";
import { HeldJob, type Job } from "./job.ts";
import { watchForLostJobs } from "./lost_jobs.ts";
import { encodeMessage, OutgoingMessage } from "./message.ts";
import { QueueReceiver } from "./queue_receiver.ts";
import { checkSchema, type SchemaOptions, type StandardSchema, validate } from "./schema.ts";

/** Options of `Queue.open`. Those left out take the stored values. */
export interface QueueOptions<T = unknown> extends OpenOptions, SchemaOptions<T> {
  /** How many jobs may wait before a send does, up to 1,048,576. Retries and dead letters need no room. Default: 1024. */
  capacity?: number;
  /**
   * How many times a job is given out before it moves to the dead-letter queue, or `Infinity`. Default: 3, but
   * `Infinity` if the name ends in `.dead` and there is no `deadLetter`.
   */
  attempts?: number;
  /**
   * The queue that takes the jobs with no attempt left. It is created with its default options unless it exists.
   * Default: this queue's name followed by `.dead`, or none if `attempts` is `Infinity`.
   */
  deadLetter?: string;
}

const QUEUE_OPTIONS = knownOptions<QueueOptions>("Queue.open", {
  capacity: true,
  attempts: true,
  deadLetter: true,
  schema: true,
  create: true,
});

const NOUN = "queue";
const SEND = "send to";
const RECEIVE = "receive from";
const ATTEMPTS_MAX = 1_000_000;

/**
 * A queue of jobs for any number of senders and workers in any processes. Each job is done at least once: until its
 * worker calls `ack()`, an exception, a close or a kill retries it. After its last attempt it moves to a dead-letter
 * queue. Blocks and BytesViews inside a value move with it, uncopied.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Queue, Segment } from "shmpool";
 *
 * using segment = Segment.temp();
 * using mail = Queue.open<{ to: string }>(segment, "mail", { attempts: 2 });
 * await mail.send({ to: "ada@example.com" });
 * await mail.send({ to: "nobody" });
 * mail.end();
 *
 * for await (using job of mail) {
 *   if (job.value.to.includes("@")) job.ack();
 * }
 * using failed = Queue.open<{ to: string }>(segment, "mail.dead");
 * using job = await failed.receive();
 * assert.deepEqual(job?.value, { to: "nobody" });
 * ```
 */
export class Queue<T = unknown> implements Disposable, AsyncIterable<Job<T>> {
  /** The name it was opened by. */
  readonly name: string;
  /** How many jobs may wait in it before a send does. */
  readonly capacity: number;
  /** How many times a job is given out, or `Infinity`. */
  readonly attempts: number;
  /** The name of its dead-letter queue, if it has one. */
  readonly deadLetter: string | null;
  readonly #segment: Segment;
  readonly #membership: Membership;
  readonly #schema: StandardSchema<T> | undefined;
  readonly #senders: Condition;
  readonly #receiver: QueueReceiver<T>;
  /** What is left to do of a send that went through as it started. */
  readonly #sent: Call<void>;
  readonly #send: Operation<T, void>;
  readonly #receive: Operation<void, HeldJob<T> | null>;

  /** Reads the reply of the native open. */
  private constructor(
    key: typeof PRIVATE,
    segment: Segment,
    membership: Membership,
    name: string,
    schema: StandardSchema<T> | undefined,
  ) {
    checkPrivate(key, "Queue");
    this.name = name;
    this.capacity = reply[Reply.capacity];
    this.attempts = reply[Reply.value] === ATTEMPTS_UNLIMITED ? Infinity : reply[Reply.value];
    this.#segment = segment;
    this.#membership = membership;
    this.#schema = schema;
    const senders = this.#senders = membership.condition(reply[Reply.senders_wait_key], SEND);
    const receivers = membership.condition(reply[Reply.receivers_wait_key], RECEIVE);
    this.deadLetter = deadLetterOf(membership);
    const receiver = this.#receiver = new QueueReceiver<T>(segment, membership, receivers, this);
    this.#sent = { condition: senders, attempt() {} };
    this.#send = new Operation(PLAIN_FORMS, (value) => this.#startSend(value), senders);
    this.#receive = new Operation(PLAIN_FORMS, () => (membership.use(RECEIVE), receiver), receivers);
  }

  /**
   * Joins the queue with this name, or creates it and its dead-letter queue. It stays, with its jobs, until it is removed
   * or its segment ends: open that with `keep` if all processes may leave.
   */
  static open<T = unknown>(segment: Segment, name: string, options: QueueOptions<T> = {}): Queue<T> {
    const { attachment, bytes, title } = naming(segment, NOUN, name);
    checkOptions(options, QUEUE_OPTIONS);
    const { capacity, attempts, deadLetter } = options;
    if (capacity !== undefined) checkInteger("capacity", capacity, 1, CHANNEL_CAPACITY_MAX);
    if (attempts !== undefined && attempts !== Infinity) checkInteger("attempts", attempts, 1, ATTEMPTS_MAX);
    const dead = deadLetter === undefined ? null : encodeName(deadLetter, "deadLetter");
    const schema = checkSchema(options.schema);
    const create = creationOf(options);
    const action = `open ${title}`;
    const status = deadLetter === name ? Status.BadArgument : native.shm_queue_open(
      attachment.use(action),
      bytes,
      bytes.length,
      create,
      capacity ?? QUEUE_CAPACITY_DEFAULT,
      Math.min(attempts ?? 0, ATTEMPTS_UNLIMITED),
      dead ?? bytes,
      dead?.length ?? 0,
    );
    if (status === Status.BadArgument) {
      throw new RangeError(`Cannot ${action}: it would be its own dead-letter queue. Give deadLetter another name`);
    }
    checked(status, action);
    const queue = new Queue<T>(PRIVATE, segment, new Membership(attachment, title), name, schema);
    for (
      const [option, given] of [["capacity", capacity], ["attempts", attempts], ["deadLetter", deadLetter]] as const
    ) {
      if (given === undefined || given === queue[option]) continue;
      queue.close();
      throw contradiction(action, option, shown(given), shown(queue[option]));
    }
    watchForLostJobs(attachment, name);
    if (queue.deadLetter !== null) watchForLostJobs(attachment, queue.deadLetter);
    return queue;
  }

  /**
   * Deletes a queue and frees the jobs in it, and returns whether it was there. Those who have it open get `CLOSED`.
   * Its dead-letter queue stays. A dead-letter queue that is removed is created again when a job needs it.
   */
  static remove(segment: Segment, name: string): boolean {
    return removeNamed(naming(segment, NOUN, name), Space.queue);
  }

  /**
   * Sends a job, waiting while the queue is full. The value is copied at once, except for its Blocks and BytesViews.
   * Those are moved: they count as released once it is sent, and are still the caller's if the send fails. Sends that
   * wait go in the order they were made.
   *
   * @throws {TypeError} If the value cannot be encoded, fails the `schema`, or has a Block of another Segment.
   * @throws {ShmError} `CLOSED` if the queue has ended.
   */
  send(value: T, options?: WaitOptions): Promise<void> {
    return this.#send.promise(value, options);
  }

  /** As `send`, but blocks the thread. No signal handler can run meanwhile. */
  sendSync(value: T, options?: SyncWaitOptions): void {
    this.#send.sync(value, options);
  }

  /** As `send`, but returns `false` at once if the queue is full. */
  trySend(value: T): boolean {
    return this.#send.try(value) !== null;
  }

  #startSend(value: T): Call<void> {
    const encoded = encodeMessage(validate(this.#schema, value, this.#senders.action));
    // This comes after the encoding, which can run a getter of the user's.
    const id = this.#membership.use(SEND);
    const { body, parts } = encoded;
    const senders = this.#senders;
    if (parts !== null) {
      return new JobSend(this.#membership, senders, new OutgoingMessage(this.#segment, encoded, senders.action));
    }
    const isFirst = senders.first === null;
    if (isFirst && native.shm_queue_send_copy(id, this.#membership.handle, body, body.length) === 0) return this.#sent;
    return new CopySend(this.#membership, senders, body.slice());
  }

  /**
   * The next job, or `null` once the queue has ended and is empty. After `end()` it keeps waiting while another process
   * has a job that could come back, unless this Segment holds one of the queue's jobs too.
   */
  receive(options?: WaitOptions): Promise<Job<T> | null> {
    return this.#receive.promise(undefined, options);
  }

  /** As `receive`, but blocks the thread. No signal handler can run meanwhile. */
  receiveSync(options?: SyncWaitOptions): Job<T> | null {
    return this.#receive.sync(undefined, options);
  }

  /** As `receive`, but returns `null` at once if there is no job. */
  tryReceive(): Job<T> | null {
    return this.#receive.try();
  }

  /**
   * Receives until the queue has ended and is empty. Leaving the loop early retries the current job unless it is done.
   * Going on to the next job leaves it with this process, and warns once.
   */
  [Symbol.asyncIterator](): AsyncIterableIterator<Job<T>> {
    const { title } = this.#membership;
    const receiver = this.#receiver;
    let current: HeldJob<T> | null = null;
    const toResult = (value: HeldJob<T>): IteratorResult<Job<T>> => ({ done: false, value: current = value });
    const waiting = iterate((options) => this.#receive.promise(undefined, options));
    let hasLeft = false;
    const iterator: AsyncIterableIterator<Job<T>> = {
      next() {
        if (current !== null && HeldJob.isOpen(current)) warnOnce(`open job of ${title}`, () => leftOpen(title));
        current = null;
        try {
          // This short path saves a promise and the checks of a wait.
          const job = hasLeft ? null : receiver.takeAtOnce();
          if (job !== null) return timeslice.resolve(toResult(job));
        } catch (error) {
          return Promise.reject(error);
        }
        return waiting.next().then((result) => result.done ? result : toResult(result.value));
      },
      return(value) {
        hasLeft = true;
        const result = waiting.return!(value);
        if (current !== null) HeldJob.giveBack(current, "its loop was left");
        return result;
      },
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator;
  }

  /** How many jobs wait in the queue, with those that wait for a retry, and without those that a worker has. */
  get length(): number {
    const membership = this.#membership;
    return membership.check(native.shm_queue_length(membership.use("measure"), membership.handle), "measure");
  }

  /** Refuses all further sends, from anyone and for good. Workers still get what has been sent, and its retries. */
  end(): void {
    const membership = this.#membership;
    // A hot reload ends the old code's loops, and what follows such a loop must not end the new code's queue.
    if (membership.attachment.waits.retired) return;
    membership.check(native.shm_channel_end(membership.use("end"), membership.handle), "end");
  }

  /** Leaves the queue, retries this object's jobs that are not done, and rejects its waits. A second call does nothing. */
  close(): void {
    this.#membership.leave((id, reference) => {
      HeldJob.giveAllBack(this.#receiver, "the queue was closed");
      native.shm_release(id, reference);
    });
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    this.#membership.noteDisposal();
    this.close();
  }
}

printAs(Queue.prototype, "Queue", ["name", "capacity", "attempts", "deadLetter"], ({ length }) => ({ length }));

/**
 * One call that puts a value with no parts into a queue. The value waits in private memory, so that `capacity` bounds
 * what the queue takes of the segment however many sends wait.
 */
class CopySend implements Call<void> {
  readonly condition: Condition;
  readonly #membership: Membership;
  readonly #body: Uint8Array;

  constructor(membership: Membership, condition: Condition, body: Uint8Array) {
    this.condition = condition;
    this.#membership = membership;
    this.#body = body;
  }

  attempt(): void | NotYet {
    const { attachment, handle } = this.#membership;
    const status = native.shm_queue_send_copy(attachment.id, handle, this.#body, this.#body.length);
    return outcomeOfNamedSend(status, this.condition.action);
  }
}

/** One call that puts a value with Blocks or views into a queue. */
class JobSend implements Call<void> {
  readonly condition: Condition;
  readonly #membership: Membership;
  readonly #message: OutgoingMessage;

  constructor(membership: Membership, condition: Condition, message: OutgoingMessage) {
    this.condition = condition;
    this.#membership = membership;
    this.#message = message;
  }

  attempt(): void | NotYet {
    const { attachment, handle } = this.#membership;
    const { action } = this.condition;
    this.#message.check();
    const status = native.shm_queue_send(attachment.id, handle, this.#message.reference);
    return status === 0 ? this.#message.markSent() : outcomeOfNamedSend(status, action);
  }

  finish(): void {
    this.#message.release();
  }
}

function deadLetterOf(membership: Membership): string | null {
  const bytes = new Uint8Array(NAME_LENGTH_MAX);
  const length = native.shm_queue_dead_letter_name(membership.attachment.id, membership.handle, bytes);
  return membership.check(length, "open") === 0 ? null : decoder.decode(bytes.subarray(0, length));
}

function shown(option: string | number | null): string | number {
  return typeof option === "string" ? quote(option) : option ?? "none";
}

function leftOpen(title: string): string {
  return `a loop over ${title} went on before its job was acknowledged or retried. This process keeps such a job ` +
    "until it closes the queue, and the job then runs again. Write `for await (using job of queue)` and call " +
    "job.ack(). To work on several jobs at once, run several loops or use receive()";
}
