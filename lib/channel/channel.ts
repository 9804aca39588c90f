import { checkBoolean, checkInteger, checkOptions, encodeName, wrongType } from "../arguments.ts";
import { closed, contradiction, quote } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { checked, failure } from "../ffi/status.ts";
import { CHANNEL_CAPACITY_MAX, Reply, Status } from "../ffi/symbols.ts";
import type { Attachment } from "../segment/attachment.ts";
import { Block, blocks } from "../segment/block.ts";
import { attachmentOf, copyIn, isData, type Segment } from "../segment/segment.ts";
import { checkWaitOptions, type SyncWaitOptions, WaitLine, type WaitOptions } from "../segment/waiting.ts";

/** Options of `Channel.open`. Those left out take the stored values. */
export interface ChannelOptions {
  /** How many messages may wait in the channel, up to 1,048,576. Default: 1024. */
  capacity?: number;
  /**
   * A message whose receiver dies or exits before releasing it goes to another receiver, with
   * `Block.deliveries` raised. Default: `false`.
   */
  redeliver?: boolean;
}

const CAPACITY_DEFAULT = 1024;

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
export class Channel implements Disposable, AsyncIterable<Block> {
  /** The name it was opened by. */
  readonly name: string;
  /** How many messages may wait in it. */
  readonly capacity: number;
  readonly #attachment: Attachment;
  readonly #ring: number;
  /** Keeps the ring's memory while the channel is open here. */
  readonly #reference: number;
  readonly #redeliver: boolean;
  readonly #senders: WaitLine;
  readonly #receivers: WaitLine;
  readonly #attemptReceive = (): Block | null | undefined => this.#receiveOnce();
  #closed = false;

  /** Reads the reply of the native open. */
  private constructor(attachment: Attachment, name: string) {
    this.name = name;
    this.capacity = reply[Reply.capacity];
    this.#attachment = attachment;
    this.#ring = reply[Reply.cursor];
    this.#reference = reply[Reply.reference];
    this.#redeliver = reply[Reply.redeliver] !== 0;
    this.#senders = new WaitLine(reply[Reply.senders_topic], `send to channel ${quote(name)}`);
    this.#receivers = new WaitLine(reply[Reply.receivers_topic], `receive from channel ${quote(name)}`);
  }

  /** Joins the channel with this name, or creates it. It stays, with its messages, until removed. */
  static open(segment: Segment, name: string, options: ChannelOptions = {}): Channel {
    const attachment = attachmentOf(segment);
    const bytes = encodeName(name);
    checkOptions(options);
    const { capacity } = options;
    if (capacity !== undefined) checkInteger("capacity", capacity, 1, CHANNEL_CAPACITY_MAX);
    const redeliver = checkBoolean("redeliver", options.redeliver);
    const action = `open channel ${quote(name)}`;
    const id = attachment.use(action);
    checked(native.shm_channel_open(id, bytes, bytes.length, capacity ?? CAPACITY_DEFAULT, redeliver ? 1 : 0), action);
    const channel = new Channel(attachment, name);
    const stored = { capacity: channel.capacity, redeliver: channel.#redeliver };
    for (const [option, given] of [["capacity", capacity], ["redeliver", redeliver]] as const) {
      if (given === undefined || given === stored[option]) continue;
      channel.close();
      throw contradiction(action, option, given, stored[option]);
    }
    return channel;
  }

  /**
   * Deletes a channel and frees the messages in it, and returns whether it was there. Those who have
   * it open get `CLOSED`.
   */
  static remove(segment: Segment, name: string): boolean {
    const attachment = attachmentOf(segment);
    const bytes = encodeName(name);
    const action = `remove channel ${quote(name)}`;
    return checked(native.shm_channel_remove(attachment.use(action), bytes, bytes.length), action) === 1;
  }

  /**
   * Sends a message, waiting while the channel is full. A Block is moved with no copy: it counts as
   * released once sent, and is still the caller's if the send fails. Bytes and strings are copied
   * at once. Sends that wait go in the order they were made.
   *
   * @throws {ShmError} `CLOSED` if the channel has ended.
   */
  send(message: Block | Uint8Array | string, options?: WaitOptions): Promise<void> {
    try {
      checkWaitOptions(options);
      const block = this.#blockFor(message);
      if (block === message) return this.#sendBlock(block, options);
      return this.#sendCopy(block, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #sendBlock(block: Block, options: WaitOptions | undefined): Promise<void> {
    const waits = this.#attachment.waits;
    if (this.#senders.first === null && this.#sendOnce(block)) return waits.ready(undefined);
    return waits.wait(this.#senders, () => this.#sendOnce(block), options).then(nothing);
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

  /** As `send`, but blocks the thread. */
  sendSync(message: Block | Uint8Array | string, options?: SyncWaitOptions): void {
    checkWaitOptions(options);
    const block = this.#blockFor(message);
    try {
      if (!this.#sendOnce(block)) this.#attachment.waits.waitSync(this.#senders, () => this.#sendOnce(block), options);
    } finally {
      if (block !== message) block.release();
    }
  }

  /** As `send`, but returns `false` at once if the channel is full. */
  trySend(message: Block | Uint8Array | string): boolean {
    const block = this.#blockFor(message);
    try {
      return this.#sendOnce(block) ?? false;
    } finally {
      if (block !== message) block.release();
    }
  }

  #blockFor(message: Block | Uint8Array | string): Block {
    this.#use(this.#senders.action);
    if (message instanceof Block) {
      blocks.check(message, this.#attachment, this.#senders.action);
      return message;
    }
    if (!isData(message)) throw wrongType("message", "a Block, a Uint8Array or a string", message);
    const copy = copyIn(this.#attachment, message);
    this.#attachment.leaks?.excuse(copy);
    return copy;
  }

  #sendOnce(block: Block): true | undefined {
    const status = blocks.send(block, this.#ring, this.#senders.action);
    if (status === 0) return true;
    if (status === Status.WouldBlock) return undefined;
    throw failure(status, this.#senders.action);
  }

  /**
   * The next message, which the caller must release, or `null` once the channel has ended and is
   * empty. With `redeliver`, that is once no other attachment holds a message that could come back,
   * or at once if this attachment holds one itself.
   */
  receive(options?: WaitOptions): Promise<Block | null> {
    try {
      checkWaitOptions(options);
      this.#use(this.#receivers.action);
      const waits = this.#attachment.waits;
      const message = this.#receivers.first === null ? this.#receiveOnce() : undefined;
      return message !== undefined ? waits.ready(message) : waits.wait(this.#receivers, this.#attemptReceive, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** As `receive`, but blocks the thread. */
  receiveSync(options?: SyncWaitOptions): Block | null {
    checkWaitOptions(options);
    this.#use(this.#receivers.action);
    const message = this.#receiveOnce();
    if (message !== undefined) return message;
    return this.#attachment.waits.waitSync(this.#receivers, this.#attemptReceive, options);
  }

  /** As `receive`, but returns `null` at once if there is no message. */
  tryReceive(): Block | null {
    this.#use(this.#receivers.action);
    const message = this.#receiveOnce();
    if (message !== undefined) return message;
    return this.#redeliver && this.#attachment.waits.recover() ? this.#receiveOnce() ?? null : null;
  }

  #receiveOnce(): Block | null | undefined {
    const result = native.shm_channel_receive(this.#attachment.id, this.#ring);
    if (result > 0) return blocks.referenced(this.#attachment, result);
    if (result === Status.WouldBlock) return undefined;
    if (result === Status.Ended) return null;
    throw failure(result, this.#receivers.action);
  }

  /** Receives until the channel has ended and is empty. Leaving the loop early loses no message. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Block> {
    const iterator: AsyncIterableIterator<Block> = {
      next: () => this.receive().then(iteratorResult),
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator;
  }

  /** How many messages wait in the channel, apart from those awaiting redelivery. */
  get length(): number {
    const action = "read a channel's length";
    return checked(native.shm_channel_length(this.#use(action), this.#ring), action);
  }

  /** Refuses all further sends, from anyone. Receivers still get what has been sent. */
  end(): void {
    const action = `end channel ${quote(this.name)}`;
    checked(native.shm_channel_end(this.#use(action), this.#ring), action);
  }

  /** Leaves the channel and rejects this object's waits. A second call does nothing. */
  close(): void {
    if (this.#closed || this.#attachment.closed) return;
    this.#closed = true;
    for (const line of [this.#senders, this.#receivers]) this.#attachment.waits.cancel(line, "it was closed");
    native.shm_release(this.#attachment.id, this.#reference);
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    this.close();
  }

  #use(action: string): number {
    if (this.#closed) throw closed(action, "it is closed here. Open it again");
    return this.#attachment.use(action);
  }
}

function nothing(): void {}

function iteratorResult(value: Block | null): IteratorResult<Block> {
  return value === null ? { done: true, value: undefined } : { done: false, value };
}
