import type { BinaryData } from "../arguments.ts";
import { Space } from "../ffi/symbols.ts";
import { knownOptions, type OptionsOf } from "../options.ts";
import { printAs } from "../printing.ts";
import { checkPrivate, PRIVATE } from "../private_constructor.ts";
import type { Block } from "../segment/block.ts";
import { naming, type OpenOptions, removeNamed } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import { formOptions, type SyncWaitOptions, type WaitOptions } from "../waiting/options.ts";
import { TopicCore, type TopicKind } from "./core.ts";
import type { Subscription } from "./subscription.ts";

/** Options of every way to publish. */
export interface PublishOptions {
  /**
   * What happens when the slowest subscriber is `capacity` messages behind: the publisher waits, or
   * the oldest message is dropped. Default: as the topic was opened, and for a new topic `"wait"`.
   */
  overflow?: "wait" | "drop";
}

/** Options of `Topic.open`. Those left out take the stored values. */
export interface TopicOptions extends PublishOptions, OpenOptions {
  /** How far a subscriber may fall behind, up to 1,048,576 messages. Default: 1024, or `history` if more. */
  capacity?: number;
  /** How many of the latest messages are kept for those who subscribe later. Default: 0. */
  history?: number;
}

type Message = Block | BinaryData | string;

const KIND: TopicKind<Message, Block> = {
  noun: "topic",
  space: Space.topic,
  options: {
    open: knownOptions<TopicOptions>("Topic.open", { capacity: true, history: true, overflow: true, create: true }),
    publish: formOptions<PublishOptions>("Topic", "publish", { overflow: true }),
    subscribe: knownOptions<OptionsOf<Topic["subscribe"]>>("Topic.subscribe", { history: true }),
  },
  write: (message) => message,
  read: (block) => block,
};

/**
 * Each message goes to every subscriber, in every process, in one order and with no
 * copy. It is freed when the last of them releases it.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Segment, Topic } from "shmpool";
 *
 * using segment = Segment.temp();
 * using news = Topic.open(segment, "news", { history: 1 });
 * await news.publish("old");
 * await news.publish("recent");
 * using subscription = news.subscribe();
 * await news.publish("new");
 * news.end();
 *
 * const seen = [];
 * for await (using message of subscription) seen.push(message.text());
 * assert.deepEqual(seen, ["recent", "new"]);
 * ```
 */
export class Topic implements Disposable {
  /** The name it was opened by. */
  readonly name: string;
  /** How far a subscriber may fall behind. */
  readonly capacity: number;
  /** How many messages are kept for later subscribers. */
  readonly history: number;
  /** What publishers do by default when a subscriber is too far behind. */
  readonly overflow: "wait" | "drop";
  readonly #core: TopicCore<Message, Block>;

  private constructor(key: typeof PRIVATE, core: TopicCore<Message, Block>, name: string) {
    checkPrivate(key, "Topic");
    this.name = name;
    this.capacity = core.capacity;
    this.history = core.history;
    this.overflow = core.overflow;
    this.#core = core;
  }

  /** Joins the topic with this name, or creates it. It stays, with its history, until removed. */
  static open(segment: Segment, name: string, options: TopicOptions = {}): Topic {
    return new Topic(PRIVATE, TopicCore.open(KIND, segment, name, options), name);
  }

  /**
   * Deletes a topic and frees the messages in it, and returns whether it was there. Its publishers
   * and subscribers get `CLOSED`.
   */
  static remove(segment: Segment, name: string): boolean {
    return removeNamed(naming(segment, KIND.noun, name), KIND.space);
  }

  /**
   * Publishes a message. A Block is moved with no copy: it counts as released once published, and is
   * still the caller's if that fails. Bytes and strings are copied once.
   *
   * @throws {ShmError} `CLOSED` if the topic has ended.
   */
  publish(message: Block | BinaryData | string, options?: PublishOptions & WaitOptions): Promise<void> {
    return this.#core.publishing.promise(message, options);
  }

  /** As `publish`, but blocks the thread. No signal handler can run meanwhile. */
  publishSync(message: Block | BinaryData | string, options?: PublishOptions & SyncWaitOptions): void {
    this.#core.publishing.sync(message, options);
  }

  /** As `publish`, but returns `false` at once if it would have to wait. */
  tryPublish(message: Block | BinaryData | string, options?: PublishOptions): boolean {
    return this.#core.publishing.try(message, options) !== null;
  }

  /**
   * Subscribes to the messages published from now on. The subscription first gets the latest `history` of the messages
   * that the topic has kept (default: all of them).
   */
  subscribe(options?: { history?: number }): Subscription {
    return this.#core.subscribe(options);
  }

  /** How many subscriptions are open, in all living processes. */
  get subscribers(): number {
    return this.#core.countSubscribers();
  }

  /** Refuses all further messages, from anyone. Subscribers still get what has been published. */
  end(): void {
    this.#core.end();
  }

  /** Leaves the topic, closes this object's subscriptions and rejects its waits. A second call does nothing. */
  close(): void {
    this.#core.close();
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    this.#core.dispose();
  }
}

printAs(Topic.prototype, "Topic", ["name", "capacity", "history", "overflow"], () => ({}));
