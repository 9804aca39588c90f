// The receiving end of a topic.

import { native, reply } from "../ffi/native.ts";
import { Reply, Status } from "../ffi/symbols.ts";
import { printAs } from "../printing.ts";
import { type Block, blocks } from "../segment/block.ts";
import { Membership } from "../segment/membership.ts";
import { NOT_YET, type NotYet } from "../waiting/attempt.ts";
import { Condition } from "../waiting/condition.ts";
import { Operation } from "../waiting/operation.ts";
import { PLAIN_FORMS, type SyncWaitOptions, type WaitOptions } from "../waiting/options.ts";

/**
 * A place among a topic's subscribers. Until it is closed, or its process ends, messages wait for it.
 * Leaving a `for await` loop over it closes it.
 */
export interface Subscription extends Disposable, AsyncIterable<Block> {
  /** How many messages were dropped before this subscriber could read them. Each receive brings it up to date. */
  readonly missed: number;
  /**
   * The next message, which the caller must release, or `null` once the topic has ended and all are
   * read. Every subscriber gets the same bytes: do not write to them.
   */
  receive(options?: WaitOptions): Promise<Block | null>;
  /** As `receive`, but blocks the thread. No signal handler can run meanwhile. */
  receiveSync(options?: SyncWaitOptions): Block | null;
  /** As `receive`, but returns `null` at once if there is no message. */
  tryReceive(): Block | null;
  /** Receives until the topic has ended. `return()` closes the subscription, and ends a `next()` that is waiting. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Block>;
  /** Unsubscribes and rejects its waits. A second call does nothing. */
  close(): void;
}

const VERB = "receive from";

/** The subscription of a topic, where `T` is a Block, and of a broadcast. */
export class Subscriber<T> {
  readonly #membership: Membership;
  readonly #ring: number;
  readonly #receive: Operation<void, T | null>;
  readonly #siblings: Set<Subscriber<T>>;
  readonly #read: (block: Block) => T;
  #missed = 0;

  /**
   * Must directly follow the native subscribe, because it reads that call's reply. It stays in `siblings` until it
   * closes.
   */
  constructor(topic: Membership, key: number, siblings: Set<Subscriber<T>>, read: (block: Block) => T) {
    this.#membership = new Membership(topic.attachment, `a subscription to ${topic.title}`);
    this.#ring = topic.handle;
    this.#read = read;
    const condition = new Condition(topic.attachment.waits, key, topic.action(VERB));
    condition.receives = true;
    this.#membership.conditions.add(condition);
    const call = { condition, attempt: () => this.#attempt() };
    this.#receive = new Operation(PLAIN_FORMS, () => call, condition);
    this.#siblings = siblings.add(this);
  }

  get missed(): number {
    return this.#missed;
  }

  #attempt(): T | null | NotYet {
    const membership = this.#membership;
    const result = native.shm_topic_receive(membership.use(VERB), this.#ring, membership.reference);
    if (result !== Status.Closed && result !== Status.Corrupt) this.#missed += reply[Reply.missed];
    if (result === Status.WouldBlock) return NOT_YET;
    if (result === Status.Ended) return null;
    return this.#read(blocks.referenced(membership.attachment, membership.check(result, VERB)));
  }

  receive(options?: WaitOptions): Promise<T | null> {
    return this.#receive.promise(undefined, options);
  }

  receiveSync(options?: SyncWaitOptions): T | null {
    return this.#receive.sync(undefined, options);
  }

  tryReceive(): T | null {
    return this.#receive.try();
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    let isOver = false;
    const finish = (value?: unknown): IteratorResult<T> => {
      isOver = true;
      this.close();
      return { done: true, value };
    };
    const give = (value: T | null): IteratorResult<T> => value === null ? finish() : { done: false, value };
    const fail = (reason: unknown): IteratorResult<T> => {
      if (isOver) return finish();
      throw reason;
    };
    const iterator: AsyncIterableIterator<T> = {
      next: () => this.receive().then(give, fail),
      return: (value) => Promise.resolve(finish(value)),
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator;
  }

  close(): void {
    this.#siblings.delete(this);
    this.#membership.leave();
  }

  [Symbol.dispose](): void {
    this.#membership.noteDisposal();
    this.close();
  }
}

printAs(Subscriber.prototype, "Subscription", ["missed"], () => ({}));
