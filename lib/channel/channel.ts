import { asBytes, type BinaryData, checkBoolean, checkData, checkInteger, encodeName, lengthOf } from "../arguments.ts";
import type { BytesConsumer, BytesProvider } from "../bytes/provider.ts";
import { BytesView } from "../bytes/view.ts";
import { closed, closedHere, contradiction, quote, ShmError } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { checked, failure, isOutOfMemory } from "../ffi/status.ts";
import { CHANNEL_CAPACITY_MAX, Reply, Space, Status } from "../ffi/symbols.ts";
import { checkOptions, knownOptions } from "../options.ts";
import { printAs } from "../printing.ts";
import type { Attachment } from "../segment/attachment.ts";
import { Block, blocks } from "../segment/block.ts";
import { creationOf, naming, type OpenOptions, removeNamed } from "../segment/named.ts";
import { attachmentOf, copyIn, type Segment } from "../segment/segment.ts";
import { checkPrivate, PRIVATE } from "../surface.ts";
import { onAbort } from "../waiting/aborts.ts";
import { checkWaitOptions, SYNC_WAIT_OPTIONS, type SyncWaitOptions, type WaitOptions } from "../waiting/options.ts";
import { timeslice } from "../waiting/timeslice.ts";
import { type Attempt, WaitLine } from "../waiting/waits.ts";
import { Incoming, joinFailure, viewOfBlock } from "./incoming.ts";
import { Outgoing } from "./outgoing.ts";
import { finishAtExit } from "./producing.ts";
import { Reading, writableOf } from "./streams.ts";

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

const CAPACITY_DEFAULT = 1024;
const PRODUCER_ENDED = "this producer has ended. Open the channel again to start another";
/** No native call returns this. */
const NOT_ASKED = -1000;
/** Why an iterator's waits are aborted. */
const LEFT = Symbol("left");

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
  readonly #attachment: Attachment;
  readonly #ring: number;
  /** Keeps the ring's memory while the channel is open here. */
  readonly #reference: number;
  readonly #redeliver: boolean;
  readonly #senders: WaitLine;
  readonly #receivers: WaitLine;
  readonly #attemptReceive = (): Block | null | undefined => this.#receiveOnce();
  readonly #attemptReceiveView = (): BytesView | null | undefined => this.#receiveViewOnce();
  #reading: Reading | null = null;
  #writable: WritableStream<Block | BytesView | BinaryData | string> | null = null;
  #closed = false;
  #isDisposed = false;
  #isProducer = false;
  /** It is closed, or is a producer that has ended. */
  #hasStoppedSending = false;

  /** Reads the reply of the native open. */
  private constructor(key: typeof PRIVATE, segment: Segment, attachment: Attachment, name: string) {
    checkPrivate(key, "Channel");
    this.name = name;
    this.capacity = reply[Reply.capacity];
    this.#segment = segment;
    this.#attachment = attachment;
    this.#ring = reply[Reply.cursor];
    this.#reference = reply[Reply.reference];
    this.#redeliver = reply[Reply.redeliver] !== 0;
    this.#senders = new WaitLine(reply[Reply.senders_wait_key], `send to channel ${quote(name)}`);
    this.#receivers = new WaitLine(reply[Reply.receivers_wait_key], `receive from channel ${quote(name)}`);
    this.#receivers.receives = true;
  }

  /** Joins the channel with this name, or creates it. It stays, with its messages, until removed. */
  static open(segment: Segment, name: string, options: ChannelOptions = {}): Channel {
    const attachment = attachmentOf(segment);
    const bytes = encodeName(name);
    checkOptions(options, CHANNEL_OPTIONS);
    const { capacity } = options;
    if (capacity !== undefined) checkInteger("capacity", capacity, 1, CHANNEL_CAPACITY_MAX);
    const redeliver = checkBoolean("redeliver", options.redeliver);
    const producer = checkBoolean("producer", options.producer);
    const create = creationOf(options);
    const action = `open channel ${quote(name)}`;
    const id = attachment.use(action);
    checked(
      native.shm_channel_open(id, bytes, bytes.length, create, capacity ?? CAPACITY_DEFAULT, redeliver ? 1 : 0),
      action,
    );
    const channel = new Channel(PRIVATE, segment, attachment, name);
    const stored = { capacity: channel.capacity, redeliver: channel.#redeliver };
    for (const [option, given] of [["capacity", capacity], ["redeliver", redeliver]] as const) {
      if (given === undefined || given === stored[option]) continue;
      channel.close();
      throw contradiction(action, option, given, stored[option]);
    }
    if (producer) channel.#produce(action);
    return channel;
  }

  #produce(action: string): void {
    checked(native.shm_channel_join_producers(this.#attachment.id, this.#ring, this.#reference), action);
    this.#isProducer = true;
    finishAtExit(this.#attachment);
  }

  /**
   * Deletes a channel and frees the messages in it, and returns whether it was there. Those who have
   * it open get `CLOSED`.
   */
  static remove(segment: Segment, name: string): boolean {
    return removeNamed(naming(segment, "channel", name), Space.channel);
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
    const isSent = options === undefined && this.#senders.first === null && this.#sendPlain(message);
    return isSent ? timeslice.done() : this.#sendFully(message, options);
  }

  #sendFully(message: Block | BytesView | BinaryData | string, options: WaitOptions | undefined): Promise<void> {
    try {
      checkWaitOptions(options);
      if (options !== undefined && this.#senders.first === null && this.#sendPlain(message)) return timeslice.done();
      const block = this.#blockFor(message);
      if (block === message) return this.#sendBlock(block, options);
      return block === null ? this.#sendView(message as BytesView, options) : this.#sendCopy(block, options);
    } catch (error) {
      return this.#attachment.rejection(error, this.#senders);
    }
  }

  #sendBlock(block: Block, options: WaitOptions | undefined): Promise<void> {
    const isSent = this.#senders.first === null && this.#sendOnce(block);
    return isSent ? timeslice.done() : this.#sendLater(block, options);
  }

  /** Apart from its callers, where a closure would cost every call an allocation. */
  #sendLater(block: Block, options: WaitOptions | undefined): Promise<void> {
    return this.#attachment.waits.wait(this.#senders, () => this.#sendOnce(block), options).then(nothing);
  }

  #sendBlocking(block: Block, options: SyncWaitOptions | undefined): void {
    this.#attachment.waits.waitSync(this.#senders, () => this.#sendOnce(block), options);
  }

  /** Sends a whole Block or a copy of bytes in one call. False leaves the message, and any error, to the long way. */
  #sendPlain(message: unknown): boolean {
    if (this.#hasStoppedSending || typeof message !== "object" || message === null) return false;
    return ArrayBuffer.isView(message)
      ? this.#sendBytes(message)
      : blocks.sendPlain(message, this.#attachment, this.#ring);
  }

  #sendBytes(message: ArrayBufferView): boolean {
    const bytes = asBytes(message);
    const length = bytes === null ? 0 : lengthOf(bytes);
    return length > 0 &&
      native.shm_channel_send_copy(this.#attachment.id, this.#ring, bytes!, length) === 0;
  }

  #sendCopy(copy: Block, options: WaitOptions | undefined): Promise<void> {
    let sent: Promise<void>;
    try {
      sent = this.#sendBlock(copy, options);
    } catch (error) {
      copy.release();
      throw error;
    }
    return blocks.isReleased(copy) ? sent : sent.finally(() => copy.release());
  }

  async #sendView(view: BytesView, options: WaitOptions | undefined): Promise<void> {
    const waits = this.#attachment.waits;
    const outgoing = new Outgoing(this.#segment, this.#attachment, view, this.#senders.action);
    try {
      const attempt = (): true | undefined => this.#sent(outgoing.send(this.#ring));
      await (this.#senders.first === null && attempt()
        ? waits.ready(true)
        : waits.wait(this.#senders, attempt, options));
    } finally {
      outgoing.release();
    }
  }

  /** Without options it tries once. */
  #sendViewSync(view: BytesView, options: SyncWaitOptions | null): boolean {
    const outgoing = new Outgoing(this.#segment, this.#attachment, view, this.#senders.action);
    try {
      const attempt = (): true | undefined => this.#sent(outgoing.send(this.#ring));
      return attempt() ?? (options !== null && this.#attachment.waits.waitSync(this.#senders, attempt, options));
    } finally {
      outgoing.release();
    }
  }

  /** As `send`, but blocks the thread. No signal handler can run meanwhile. */
  sendSync(message: Block | BytesView | BinaryData | string, options?: SyncWaitOptions): void {
    if (options !== undefined) checkWaitOptions(options, SYNC_WAIT_OPTIONS);
    if (!this.#sendPlain(message)) this.#sendSyncFully(message, options);
  }

  #sendSyncFully(message: Block | BytesView | BinaryData | string, options: SyncWaitOptions | undefined): void {
    const block = this.#blockFor(message);
    if (block === null) return void this.#sendViewSync(message as BytesView, options ?? {});
    try {
      if (!this.#sendOnce(block)) this.#sendBlocking(block, options);
    } finally {
      if (block !== message) block.release();
    }
  }

  /** As `send`, but returns `false` at once if the channel is full. */
  trySend(message: Block | BytesView | BinaryData | string): boolean {
    if (this.#sendPlain(message)) return true;
    const block = this.#blockFor(message);
    if (block === null) return this.#sendViewSync(message as BytesView, null);
    try {
      return this.#sendOnce(block) ?? false;
    } finally {
      if (block !== message) block.release();
    }
  }

  /** Null for a view, which is tested second so that a Block pays nothing for it. */
  #blockFor(message: Block | BytesView | BinaryData | string): Block | null {
    this.#use(this.#senders.action);
    if (this.#hasStoppedSending) throw closed(this.#senders.action, PRODUCER_ENDED);
    if (message instanceof Block) {
      blocks.check(message, this.#attachment, this.#senders.action);
      return message;
    }
    return message instanceof BytesView ? null : this.#copyOf(message);
  }

  #copyOf(message: BinaryData | string): Block {
    const data = typeof message === "string"
      ? message
      : checkData("message", message, "a Block, a BytesView, a string");
    const copy = copyIn(this.#attachment, data);
    this.#attachment.leaks?.excuse(copy);
    return copy;
  }

  #sendOnce(block: Block): true | undefined {
    const status = blocks.send(block, this.#ring, this.#senders.action);
    return status === 0 || this.#sent(status);
  }

  #sent(status: number): true | undefined {
    if (status === 0) return true;
    if (status === Status.WouldBlock) return undefined;
    throw failure(status, this.#senders.action);
  }

  /**
   * The next message, which the caller must release, or `null` once the channel has ended and is
   * empty. With `redeliver`, that is once no other attachment holds a message that could come back,
   * or at once if this attachment holds one itself.
   *
   * A view that was sent in many parts is copied into one Block; `receiveView` copies nothing.
   *
   * @throws {ShmError} `OUT_OF_MEMORY` if there is no room for that copy. The message stays next in line.
   * @throws {ShmError} `PEER_DIED` in place of `null`, if the channel's last producer died.
   */
  receive(options?: WaitOptions): Promise<Block | null> {
    return options === undefined ? this.#receiveNext(options) : this.#receiveWith(this.#attemptReceive, options);
  }

  /** As `receive`, for options that need no check. */
  #receiveNext(options: WaitOptions | undefined): Promise<Block | null> {
    const result = this.#receivers.first === null ? this.#ask() : NOT_ASKED;
    return result > 0 ? blocks.ready(blocks.referenced(this.#attachment, result)) : this.#receiveFully(result, options);
  }

  /** The native answer, unless the channel is closed here. */
  #ask(): number {
    return this.#closed ? NOT_ASKED : native.shm_channel_receive_block(this.#attachment.id, this.#ring);
  }

  #receiveFully(result: number, options: WaitOptions | undefined): Promise<Block | null> {
    if (result === NOT_ASKED || result === Status.Closed) return this.#receiveWith(this.#attemptReceive, options);
    const { waits } = this.#attachment;
    try {
      if (result === Status.WouldBlock) return waits.wait(this.#receivers, this.#attemptReceive, options);
      return waits.ready(this.#receiveRest(result, toBlock));
    } catch (error) {
      return this.#attachment.rejection(error, this.#receivers);
    }
  }

  /** As `receive`, but blocks the thread. No signal handler can run meanwhile. */
  receiveSync(options?: SyncWaitOptions): Block | null {
    if (options !== undefined) checkWaitOptions(options, SYNC_WAIT_OPTIONS);
    const result = this.#ask();
    return result > 0 ? blocks.referenced(this.#attachment, result) : this.#receiveSyncFully(result, options);
  }

  #receiveSyncFully(result: number, options: SyncWaitOptions | undefined): Block | null {
    this.#use(this.#receivers.action);
    if (result !== Status.WouldBlock) return this.#receiveRest(result, toBlock);
    return this.#attachment.waits.waitSync(this.#receivers, this.#attemptReceive, options);
  }

  /** As `receive`, but returns `null` at once if there is no message. */
  tryReceive(): Block | null {
    this.#use(this.#receivers.action);
    const message = this.#receiveOnce();
    if (message !== undefined) return message;
    return this.#recover() ? this.#receiveOnce() ?? null : null;
  }

  /** Looks for the dead, if they could change what a receiver is told. True if it should ask again. */
  #recover(): boolean {
    const { id, waits } = this.#attachment;
    return (this.#redeliver || native.shm_channel_depends_on_peers(id, this.#ring) === 1) && waits.recover();
  }

  #receiveOnce(): Block | null | undefined {
    const result = native.shm_channel_receive_block(this.#attachment.id, this.#ring);
    if (result > 0) return blocks.referenced(this.#attachment, result);
    return result === Status.WouldBlock ? undefined : this.#receiveRest(result, toBlock);
  }

  /** As `receive`, but gives any message as a view, with no copy. */
  receiveView(options?: WaitOptions): Promise<BytesView | null> {
    return this.#receiveWith(this.#attemptReceiveView, options);
  }

  #receiveWith<T>(attempt: Attempt<T>, options: WaitOptions | undefined): Promise<T> {
    try {
      checkWaitOptions(options);
      this.#use(this.#receivers.action);
      const waits = this.#attachment.waits;
      const result = this.#receivers.first === null ? attempt() : undefined;
      return result !== undefined ? waits.ready(result) : waits.wait(this.#receivers, attempt, options);
    } catch (error) {
      return this.#attachment.rejection(error, this.#receivers);
    }
  }

  /** As `receiveView`, but blocks the thread. No signal handler can run meanwhile. */
  receiveViewSync(options?: SyncWaitOptions): BytesView | null {
    checkWaitOptions(options, SYNC_WAIT_OPTIONS);
    this.#use(this.#receivers.action);
    const view = this.#receiveViewOnce();
    return view !== undefined
      ? view
      : this.#attachment.waits.waitSync(this.#receivers, this.#attemptReceiveView, options);
  }

  /** As `receiveView`, but returns `null` at once if there is no message. */
  tryReceiveView(): BytesView | null {
    this.#use(this.#receivers.action);
    const view = this.#receiveViewOnce();
    if (view !== undefined) return view;
    return this.#recover() ? this.#receiveViewOnce() ?? null : null;
  }

  #receiveViewOnce(): BytesView | null | undefined {
    const result = native.shm_channel_receive(this.#attachment.id, this.#ring);
    if (result > 0) return viewOfBlock(this.#segment, blocks.referenced(this.#attachment, result), this.#redeliver);
    return result === Status.WouldBlock ? undefined : this.#receiveRest(result, toView);
  }

  /** The end, a failure, or for 0 a message of many parts. */
  #receiveRest<T>(result: number, convert: (message: Incoming, action: string) => T): T | null {
    if (result === Status.Ended) return null;
    if (isOutOfMemory(result) || result === Status.BadArgument) {
      throw joinFailure(this.#receivers.action, reply[Reply.size]);
    }
    checked(result, this.#receivers.action);
    const message = new Incoming(this.#segment, this.#attachment, this.#redeliver);
    try {
      return convert(message, this.#receivers.action);
    } catch (error) {
      // Put back, a damaged message would stop every receiver in turn.
      if (error instanceof ShmError && error.code === "CORRUPT") message.discard();
      else message.putBack(this.#ring);
      throw error;
    }
  }

  /** What to build views from so that sending copies nothing: the segment. Its pools do as well. */
  get provider(): BytesProvider {
    return this.#segment;
  }

  /**
   * The messages as a stream: a copy of each as one chunk, received only when it is asked for. The
   * stream closes when the channel has ended and is empty. Cancelling leaves the rest in the channel.
   */
  get readable(): ReadableStream<Uint8Array<ArrayBuffer>> {
    this.#use(this.#receivers.action);
    this.#reading ??= new Reading({
      redeliver: this.#redeliver,
      take: this.#attemptReceiveView,
      wait: (attempt, signal) => this.#receiveWith(attempt, { signal }),
    });
    return this.#reading.stream;
  }

  /**
   * A stream that sends each chunk as a message. Closing it ends the channel, and aborting it does
   * not. Blocks and views in its queue are released if it fails or is aborted.
   */
  get writable(): WritableStream<Block | BytesView | BinaryData | string> {
    this.#use(this.#senders.action);
    return this.#writable ??= writableOf(this);
  }

  /**
   * Receives until the channel has ended and is empty. Leaving the loop early loses no message, and
   * `return()` ends a `next()` that is waiting.
   */
  [Symbol.asyncIterator](): AsyncIterableIterator<Block> {
    const leaving = new AbortController();
    const options = { signal: leaving.signal };
    // Keeps the signal's listener in place, or each sleep would add it and each wake-up remove it.
    onAbort(leaving.signal, nothing);
    let hasLeft = false;
    const iterator: AsyncIterableIterator<Block> = {
      next: () => (hasLeft ? Promise.resolve(null) : this.#receiveNext(options)).then(iteratorResult, doneIfLeft),
      return(value) {
        hasLeft = true;
        leaving.abort(LEFT);
        return Promise.resolve({ done: true, value });
      },
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator;
  }

  /** How many messages wait in the channel, apart from those that a receiver had taken and left. */
  get length(): number {
    const action = "read a channel's length";
    return checked(native.shm_channel_length(this.#use(action), this.#ring), action);
  }

  /**
   * Refuses all further sends, from anyone and for good. Receivers still get what has been sent. A `producer` ends
   * only its own sends, and with them the channel if it is the last.
   */
  end(): void {
    // It is what follows a loop that the reload has ended.
    if (this.#attachment.retired) return;
    const action = `end channel ${quote(this.name)}`;
    const id = this.#use(action);
    if (!this.#isProducer) return void checked(native.shm_channel_end(id, this.#ring), action);
    this.#hasStoppedSending = true;
    this.#attachment.waits.cancel(this.#senders, PRODUCER_ENDED);
    checked(native.shm_channel_leave_producers(id, this.#ring, this.#reference), action);
  }

  /** Leaves the channel and rejects this object's waits. A second call does nothing. */
  close(): void {
    if (this.#closed || this.#attachment.closed) return;
    for (const line of [this.#senders, this.#receivers]) this.#attachment.waits.cancel(line, "it was closed");
    this.#reading?.acknowledge();
    this.#closed = this.#hasStoppedSending = true;
    if (this.#isProducer) native.shm_channel_leave_producers(this.#attachment.id, this.#ring, this.#reference);
    native.shm_release(this.#attachment.id, this.#reference);
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    this.#isDisposed ||= !this.#closed;
    this.close();
  }

  #use(action: string): number {
    if (this.#closed) throw closedHere(action, this.#isDisposed);
    return this.#attachment.use(action);
  }
}

printAs(Channel.prototype, "Channel", ["name", "capacity"], ({ length }) => ({ length }));

function nothing(): void {}

function toBlock(message: Incoming, action: string): Block {
  return message.toBlock(action);
}

function toView(message: Incoming): BytesView {
  return message.toView();
}

function iteratorResult(value: Block | null): IteratorResult<Block> {
  return value === null ? { done: true, value: undefined } : { done: false, value };
}

function doneIfLeft(reason: unknown): IteratorResult<Block> {
  if (reason !== LEFT) throw reason;
  return iteratorResult(null);
}
