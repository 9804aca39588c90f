import { native, reply } from "../ffi/native.ts";
import { Reply, Status } from "../ffi/symbols.ts";
import { printAs } from "../printing.ts";
import { type Block, blocks } from "../segment/block.ts";
import { Membership } from "../segment/named.ts";
import { checkWaitOptions, SYNC_WAIT_OPTIONS, type SyncWaitOptions, type WaitOptions } from "../waiting/options.ts";
import { WaitLine } from "../waiting/waits.ts";

/**
 * A place among a topic's subscribers. Until it is closed, or its process ends, messages wait for it.
 * Leaving a `for await` loop over it closes it.
 */
export interface Subscription extends Disposable, AsyncIterable<Block> {
  /** How many messages were dropped before this subscriber had them, as far as it has read. */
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

export class Subscriber implements Subscription {
  readonly #membership: Membership;
  readonly #ring: number;
  readonly #line: WaitLine;
  readonly #siblings: Set<Subscriber>;
  #missed = 0;

  /** Reads the reply of the native subscribe. It is in `siblings` until it closes. */
  constructor(topic: Membership, wakeTopic: number, siblings: Set<Subscriber>) {
    this.#membership = new Membership(topic.attachment, `a subscription to ${topic.title}`);
    this.#ring = topic.handle;
    this.#line = new WaitLine(wakeTopic, topic.action(VERB));
    this.#line.receives = true;
    this.#membership.lines.add(this.#line);
    this.#siblings = siblings.add(this);
  }

  get missed(): number {
    return this.#missed;
  }

  readonly #attempt = (): Block | null | undefined => {
    const membership = this.#membership;
    const result = native.shm_topic_receive(membership.use(VERB), this.#ring, membership.reference);
    if (result !== Status.Closed && result !== Status.Corrupt) this.#missed += reply[Reply.missed];
    if (result === Status.WouldBlock) return undefined;
    return result === Status.Ended ? null : blocks.referenced(membership.attachment, membership.check(result, VERB));
  };

  receive(options?: WaitOptions): Promise<Block | null> {
    try {
      checkWaitOptions(options);
      const { waits } = this.#membership.attachment;
      const message = this.#line.first === null ? this.#attempt() : undefined;
      return message !== undefined ? waits.ready(message) : waits.wait(this.#line, this.#attempt, options);
    } catch (error) {
      return this.#membership.attachment.rejection(error, this.#line);
    }
  }

  receiveSync(options?: SyncWaitOptions): Block | null {
    checkWaitOptions(options, SYNC_WAIT_OPTIONS);
    const message = this.#attempt();
    return message !== undefined
      ? message
      : this.#membership.attachment.waits.waitSync(this.#line, this.#attempt, options);
  }

  tryReceive(): Block | null {
    return this.#attempt() ?? null;
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Block> {
    let isOver = false;
    const finish = (value?: unknown): IteratorResult<Block> => {
      isOver = true;
      this.close();
      return { done: true, value };
    };
    const give = (value: Block | null): IteratorResult<Block> => value === null ? finish() : { done: false, value };
    const fail = (reason: unknown): IteratorResult<Block> => {
      if (isOver) return finish();
      throw reason;
    };
    const iterator: AsyncIterableIterator<Block> = {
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
