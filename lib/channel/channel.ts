import { asBytes, type BinaryData, checkBoolean, checkInteger, encoder, lengthOf } from "../arguments.ts";
import type { BytesConsumer, BytesProvider } from "../bytes/provider.ts";
import { BytesView } from "../bytes/view.ts";
import { closed, contradiction } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { scratchValue } from "../ffi/scratch.ts";
import { checked } from "../ffi/status.ts";
import { CHANNEL_CAPACITY_MAX, Reply, Space, Status } from "../ffi/symbols.ts";
import { checkOptions, knownOptions } from "../options.ts";
import { printAs } from "../printing.ts";
import { checkPrivate, PRIVATE } from "../private_constructor.ts";
import type { Attachment } from "../segment/attachment.ts";
import { type Block, blocks } from "../segment/block.ts";
import { creationOf, Membership, naming, type OpenOptions, removeNamed } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import type { Condition } from "../waiting/condition.ts";
import { type Call, Operation } from "../waiting/operation.ts";
import { areValid, PLAIN_FORMS, type SyncWaitOptions, type WaitOptions } from "../waiting/options.ts";
import { timeslice } from "../waiting/timeslice.ts";
import { BatchReceive, type MessageBatch } from "./batch_receive.ts";
import { BatchSend, type Sender } from "./batch_send.ts";
import { finishAtExit } from "./finish_at_exit.ts";
import { iterate } from "./iterating.ts";
import { ChannelReadable } from "./readable.ts";
import { BlockReceive, NOT_ASKED, Receiver } from "./receiving.ts";
import { ReceiverSpinner, SenderSpinner } from "./ring_spinner.ts";
import { BlockSend, type Message } from "./sending.ts";
import { ViewSend } from "./view_send.ts";
import { writableOf } from "./writable.ts";

/** Options of `Channel.open`. Those left out take the stored values. */
export interface ChannelOptions extends OpenOptions {
  /** How many messages may wait in the channel, up to 1,048,576. Default: 1024. */
  capacity?: number;
  /**
   * A message whose receiver dies or exits before releasing it goes to another receiver, with
   * `Block.deliveries` raised. Default: `false`.
   */
  redeliver?: boolean;
  /**
   * Makes this object a producer until its `end()` or `close()`, or the end of its segment or program. The channel
   * ends when its last producer leaves, and a new producer starts it again. If the last was killed, or exited with a
   * status other than 0, receivers get what was sent and then `PEER_DIED`. It is not stored. Default: `false`.
   */
  producer?: boolean;
}

const CHANNEL_OPTIONS = knownOptions<ChannelOptions>("Channel.open", {
  capacity: true,
  redeliver: true,
  producer: true,
  create: true,
});

const NOUN = "channel";
const SEND = "send to";
const RECEIVE = "receive from";
const CAPACITY_DEFAULT = 1024;
const PRODUCER_ENDED = "this producer has ended. Open the channel again to start another";

/**
 * A bounded first-in, first-out queue of blocks, for any number of senders and receivers in any
 * processes. Only a reference travels, so a message costs the same whatever its size.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Channel, Segment } from "shmpool";
 *
 * using segment = Segment.temp();
 * using jobs = Channel.open(segment, "jobs");
 * await jobs.send("first");
 * await jobs.send("second");
 * jobs.end();
 *
 * const seen = [];
 * for await (using job of jobs) seen.push(job.text());
 * assert.deepEqual(seen, ["first", "second"]);
 * ```
 */
export class Channel implements Disposable, AsyncIterable<Block>, BytesConsumer {
  /** The name it was opened by. */
  readonly name: string;
  /** How many messages may wait in it. */
  readonly capacity: number;
  readonly #segment: Segment;
  readonly #membership: Membership;

  // The short paths read these four, which are copied here to save them a load.
  readonly #attachment: Attachment;
  readonly #ring: number;
  readonly #senders: Condition;
  readonly #receivers: Condition;

  readonly #receiver: Receiver;
  readonly #send: Operation<Message, void>;
  readonly #receive: Operation<number, Block | null>;
  readonly #receiveView: Operation<void, BytesView | null>;
  readonly #sender: Sender;
  readonly #sendMany: Operation<readonly Message[], void>;
  readonly #receiveMany: Operation<number, MessageBatch | null>;
  /** One call of each class, for the reason that hidden_classes.ts gives. */
  readonly #kept = new Map<unknown, object>();
  #readable: ChannelReadable | null = null;
  #writable: WritableStream<Message> | null = null;
  #isProducer = false;
  /** Whether this object is closed, or is a producer that has ended. */
  #hasStoppedSending = false;

  /** Must directly follow the native open, because it reads that call's reply. */
  private constructor(key: typeof PRIVATE, segment: Segment, membership: Membership, name: string) {
    checkPrivate(key, "Channel");
    this.name = name;
    this.capacity = reply[Reply.capacity];
    this.#segment = segment;
    this.#membership = membership;
    const attachment = this.#attachment = membership.attachment;
    const ring = this.#ring = membership.handle;
    const [sending, receiving] = [new SenderSpinner(attachment.id, ring), new ReceiverSpinner(attachment.id, ring)];
    const senders = this.#senders = membership.condition(reply[Reply.senders_wait_key], SEND, sending);
    const receivers = this.#receivers = membership.condition(reply[Reply.receivers_wait_key], RECEIVE, receiving);
    this.#receiver = new Receiver(segment, attachment, ring, reply[Reply.redeliver] !== 0, receivers);
    this.#sender = {
      attachment,
      ring,
      condition: senders,
      sendAtOnce: (message) => this.#sendAtOnce(message),
      start: (message) => this.#startSend(message),
    };
    this.#send = new Operation(PLAIN_FORMS, this.#sender.start, senders);
    this.#sendMany = new Operation(
      PLAIN_FORMS,
      (messages) => this.#keep(new BatchSend(this.#openSender(), messages)),
      senders,
    );
    this.#receiveMany = new Operation(
      PLAIN_FORMS,
      (limit) => this.#keep(new BatchReceive(this.#openReceiver(), limit)),
      receivers,
    );
    this.#receive = new Operation(
      PLAIN_FORMS,
      (answer) => this.#keep(new BlockReceive(this.#openReceiver(), answer)),
      receivers,
    );
    this.#receiveView = new Operation(PLAIN_FORMS, () => this.#openReceiver(), receivers);
  }

  /** Joins the channel with this name, or creates it. It stays, with its messages, until removed. */
  static open(segment: Segment, name: string, options: ChannelOptions = {}): Channel {
    const { attachment, bytes, title } = naming(segment, NOUN, name);
    checkOptions(options, CHANNEL_OPTIONS);
    const { capacity } = options;
    if (capacity !== undefined) checkInteger("capacity", capacity, 1, CHANNEL_CAPACITY_MAX);
    const redeliver = checkBoolean("redeliver", options.redeliver);
    const producer = checkBoolean("producer", options.producer);
    const create = creationOf(options);
    const action = `open ${title}`;
    const id = attachment.use(action);
    checked(
      native.shm_channel_open(id, bytes, bytes.length, create, capacity ?? CAPACITY_DEFAULT, redeliver ? 1 : 0),
      action,
    );
    const channel = new Channel(PRIVATE, segment, new Membership(attachment, title), name);
    const stored = { capacity: channel.capacity, redeliver: channel.#receiver.redeliver };
    for (const [option, given] of [["capacity", capacity], ["redeliver", redeliver]] as const) {
      if (given === undefined || given === stored[option]) continue;
      channel.close();
      throw contradiction(action, option, given, stored[option]);
    }
    if (producer) channel.#produce(action);
    return channel;
  }

  #produce(action: string): void {
    checked(native.shm_channel_join_producers(this.#attachment.id, this.#ring, this.#membership.reference), action);
    this.#isProducer = true;
    finishAtExit(this.#attachment);
  }

  /**
   * Deletes a channel and frees the messages in it, and returns whether it was there. Those who have
   * it open get `CLOSED`.
   */
  static remove(segment: Segment, name: string): boolean {
    return removeNamed(naming(segment, NOUN, name), Space.channel);
  }

  /**
   * Sends a message, waiting while the channel is full. A Block is moved with no copy: it counts as
   * released once sent, and is still the caller's if the send fails. Bytes and strings are copied
   * at once. A view is moved like a Block, as one message, and only what is not in this segment is
   * copied. Sends that wait go in the order they were made.
   *
   * @throws {ShmError} `CLOSED` if the channel has ended.
   */
  send(message: Block | BytesView | BinaryData | string, options?: WaitOptions): Promise<void> {
    const isPlain = this.#senders.first === null && (options === undefined || areValid(options, PLAIN_FORMS.promise));
    return isPlain && this.#sendAtOnce(message) ? timeslice.done() : this.#send.promise(message, options);
  }

  /** As `send`, but blocks the thread. No signal handler can run meanwhile. */
  sendSync(message: Block | BytesView | BinaryData | string, options?: SyncWaitOptions): void {
    const isPlain = options === undefined || areValid(options, PLAIN_FORMS.sync);
    if (!isPlain || !this.#sendAtOnce(message)) this.#send.sync(message, options);
  }

  /** As `send`, but returns `false` at once if the channel is full. */
  trySend(message: Block | BytesView | BinaryData | string): boolean {
    return this.#sendAtOnce(message) || this.#send.try(message) !== null;
  }

  /**
   * The short path: sends a whole Block, or a copy of bytes or of a short text, in one native call. If it returns false, nothing has
   * happened, and the general path finds out why.
   */
  #sendAtOnce(message: unknown): boolean {
    if (this.#hasStoppedSending) return false;
    if (typeof message !== "object" || message === null) return sendText(message, this.#attachment, this.#ring);
    return ArrayBuffer.isView(message)
      ? sendBytes(message, this.#attachment, this.#ring)
      : blocks.sendPlain(message, this.#attachment, this.#ring);
  }

  #startSend(message: Message): Call<void> {
    const sender = this.#openSender();
    return message instanceof BytesView
      ? new ViewSend(this.#segment, sender, message)
      : this.#keep(new BlockSend(sender, message));
  }

  #keep<T extends object>(call: T): T {
    if (!this.#kept.has(call.constructor)) this.#kept.set(call.constructor, call);
    return call;
  }

  #openSender(): Sender {
    this.#membership.use(SEND);
    if (this.#hasStoppedSending) throw closed(this.#senders.action, PRODUCER_ENDED);
    return this.#sender;
  }

  /**
   * Sends each message as `send` would, in order, and faster than awaiting each. This object's later `send` and
   * `sendMany` calls wait behind the whole batch, but other senders' messages may come in between. All messages are
   * checked first, so bad input sends nothing. The `timeout` is for the whole batch.
   *
   * If it fails after some were sent, the error's `sent` says how many, and `messages.slice(error.sent)` is still the
   * caller's. An abort then rejects with a `DOMException` whose `cause` is the signal's reason. An error without `sent`
   * means that none was sent.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Channel, Segment } from "shmpool";
   *
   * using segment = Segment.temp();
   * using lines = Channel.open(segment, "lines", { capacity: 2 });
   * await assert.rejects(lines.sendMany(["a", "b", "c"], { timeout: 1 }), { code: "TIMEOUT", sent: 2 });
   *
   * using batch = await lines.receiveMany(100);
   * assert.deepEqual(batch?.map((line) => line.text()), ["a", "b"]);
   * ```
   */
  sendMany(messages: readonly (Block | BytesView | BinaryData | string)[], options?: WaitOptions): Promise<void> {
    return this.#sendMany.promise(messages, options);
  }

  /**
   * As `sendMany`, but blocks the thread. No signal handler can run meanwhile. With `timeout: 0` it sends what there is
   * room for. There is no `try` form, because neither `true` nor `false` describes a batch that was sent in part.
   */
  sendManySync(messages: readonly (Block | BytesView | BinaryData | string)[], options?: SyncWaitOptions): void {
    this.#sendMany.sync(messages, options);
  }

  /**
   * Returns the next message, which the caller must release, or `null` once the channel has ended and is empty. With
   * `redeliver`, a receiver keeps waiting after the end while another attachment still holds a message, because that
   * message comes back if its holder dies. A receiver whose own attachment holds a message does not wait for that.
   *
   * A view that was sent in many parts is copied into one Block; `receiveView` copies nothing.
   *
   * @throws {ShmError} `OUT_OF_MEMORY` if there is no room for that copy. The message stays next in line.
   * @throws {ShmError} `PEER_DIED` in place of `null`, if the channel's last producer died.
   */
  receive(options?: WaitOptions): Promise<Block | null> {
    const isPlain = options === undefined || areValid(options, PLAIN_FORMS.promise);
    return isPlain ? this.#receiveNext(options) : this.#receive.promise(NOT_ASKED, options);
  }

  /** The short path of `receive`, for options that are known to be valid. */
  #receiveNext(options: WaitOptions | undefined): Promise<Block | null> {
    const answer = this.#receivers.first === null ? this.#ask() : NOT_ASKED;
    if (answer > 0) return blocks.ready(blocks.referenced(this.#attachment, answer));
    return this.#receive.promise(answer, options);
  }

  /** As `receive`, but blocks the thread. No signal handler can run meanwhile. */
  receiveSync(options?: SyncWaitOptions): Block | null {
    const answer = options === undefined || areValid(options, PLAIN_FORMS.sync) ? this.#ask() : NOT_ASKED;
    return answer > 0 ? blocks.referenced(this.#attachment, answer) : this.#receive.sync(answer, options);
  }

  /** As `receive`, but returns `null` at once if there is no message. */
  tryReceive(): Block | null {
    const answer = this.#ask();
    if (answer > 0) return blocks.referenced(this.#attachment, answer);
    if (answer !== Status.WouldBlock) return this.#receive.try(answer);
    // Programs poll an empty channel in a loop, so that answer has a short path too.
    return this.#receiver.recover() ? this.#receive.try(NOT_ASKED) : null;
  }

  /** Asks the library for the next message, unless the channel is closed here. */
  #ask(): number {
    return this.#membership.closed ? NOT_ASKED : native.shm_channel_receive_block(this.#attachment.id, this.#ring);
  }

  /**
   * As `receive`, but also takes the messages that wait behind the next one, up to `limit` in all. It does not wait for
   * more than one. What would make `receive` fail or return `null` ends a batch early, and the next call reports it.
   *
   * Release each message, or declare the batch with `using`, which releases them all, read or not. With `redeliver`,
   * do both: `using` then requeues every message that was not released, so that it comes again.
   *
   * @throws {ShmError} `CORRUPT` at a damaged message. Those before it are given up as `using` would.
   */
  receiveMany(limit: number, options?: WaitOptions): Promise<MessageBatch | null> {
    if (options?.timeout !== 0 && !this.#membership.closed) this.#receiver.fallBehind();
    return this.#receiveMany.promise(limit, options);
  }

  /** As `receiveMany`, but blocks the thread. No signal handler can run meanwhile. */
  receiveManySync(limit: number, options?: SyncWaitOptions): MessageBatch | null {
    if (options?.timeout !== 0 && !this.#membership.closed) this.#receiver.fallBehind();
    return this.#receiveMany.sync(limit, options);
  }

  /** As `receiveMany`, but returns `null` at once if there is no message. */
  tryReceiveMany(limit: number): MessageBatch | null {
    return this.#receiveMany.try(limit);
  }

  /** As `receive`, but gives any message as a view, with no copy. */
  receiveView(options?: WaitOptions): Promise<BytesView | null> {
    return this.#receiveView.promise(undefined, options);
  }

  /** As `receiveView`, but blocks the thread. No signal handler can run meanwhile. */
  receiveViewSync(options?: SyncWaitOptions): BytesView | null {
    return this.#receiveView.sync(undefined, options);
  }

  /** As `receiveView`, but returns `null` at once if there is no message. */
  tryReceiveView(): BytesView | null {
    return this.#receiveView.try();
  }

  #openReceiver(): Receiver {
    this.#membership.use(RECEIVE);
    return this.#receiver;
  }

  /** The channel's segment. A view that is built from it, or from one of its pools, is sent with no copy. */
  get provider(): BytesProvider {
    return this.#segment;
  }

  /**
   * The messages as a stream: a copy of each as one chunk, received only when it is asked for. The
   * stream closes when the channel has ended and is empty. Cancelling leaves the rest in the channel.
   */
  get readable(): ReadableStream<Uint8Array<ArrayBuffer>> {
    this.#membership.use(RECEIVE);
    return (this.#readable ??= new ChannelReadable(() => this.#openReceiver())).stream;
  }

  /**
   * A stream that sends each chunk as a message. Closing it ends the channel, and aborting it does
   * not. Blocks and views in its queue are released if it fails or is aborted.
   */
  get writable(): WritableStream<Block | BytesView | BinaryData | string> {
    this.#membership.use(SEND);
    return this.#writable ??= writableOf(this);
  }

  /**
   * Receives until the channel has ended and is empty. Leaving the loop early loses no message, and
   * `return()` ends a `next()` that is waiting.
   */
  [Symbol.asyncIterator](): AsyncIterableIterator<Block> {
    return iterate((options) => this.#receiveNext(options));
  }

  /** How many messages wait in the channel. Those that are waiting to be redelivered are not counted. */
  get length(): number {
    const membership = this.#membership;
    return membership.check(native.shm_channel_length(membership.use("measure"), this.#ring), "measure");
  }

  /**
   * Refuses all further sends, from anyone and for good. Receivers still get what has been sent. A `producer` ends
   * only its own sends, and with them the channel if it is the last.
   */
  end(): void {
    // A hot reload ends the old code's loops, and what follows such a loop must not end the new code's channel.
    if (this.#attachment.waits.retired) return;
    const membership = this.#membership;
    const id = membership.use("end");
    if (!this.#isProducer) return void membership.check(native.shm_channel_end(id, this.#ring), "end");
    this.#hasStoppedSending = true;
    this.#senders.cancel(PRODUCER_ENDED);
    membership.check(native.shm_channel_leave_producers(id, this.#ring, membership.reference), "end");
  }

  /** Leaves the channel and rejects this object's waits. A second call does nothing. */
  close(): void {
    this.#membership.leave((id, reference) => {
      this.#readable?.acknowledge();
      this.#hasStoppedSending = true;
      if (this.#isProducer) native.shm_channel_leave_producers(id, this.#ring, reference);
      native.shm_release(id, reference);
    });
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    this.#membership.noteDisposal();
    this.close();
  }
}

printAs(Channel.prototype, "Channel", ["name", "capacity"], ({ length }) => ({ length }));

function sendBytes(message: ArrayBufferView, attachment: Attachment, ring: number): boolean {
  const bytes = asBytes(message);
  const length = bytes === null ? 0 : lengthOf(bytes);
  return length > 0 && native.shm_channel_send_copy(attachment.id, ring, bytes!, length) === 0;
}

/** A UTF-16 code unit takes three bytes at most. */
function sendText(text: unknown, attachment: Attachment, ring: number): boolean {
  if (typeof text !== "string" || text.length === 0 || text.length * 3 > scratchValue.length) return false;
  const { written } = encoder.encodeInto(text, scratchValue);
  return native.shm_channel_send_copy(attachment.id, ring, scratchValue, written) === 0;
}
