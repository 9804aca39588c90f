import { type BinaryData, checkInteger, wrongType } from "../arguments.ts";
import { BlockSend } from "../channel/sending.ts";
import { contradiction } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { CHANNEL_CAPACITY_MAX, Reply, Sending, Space } from "../ffi/symbols.ts";
import { checkOptions, knownOptions, type OptionsOf } from "../options.ts";
import { printAs } from "../printing.ts";
import { checkPrivate, PRIVATE } from "../private_constructor.ts";
import type { Block } from "../segment/block.ts";
import { creationOf, Membership, naming, type OpenOptions, removeNamed } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import { Operation } from "../waiting/operation.ts";
import { formOptions, type SyncWaitOptions, type WaitOptions } from "../waiting/options.ts";
import { Subscriber, type Subscription } from "./subscription.ts";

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

const TOPIC_OPTIONS = knownOptions<TopicOptions>("Topic.open", {
  capacity: true,
  history: true,
  overflow: true,
  create: true,
});
const PUBLISH_FORMS = formOptions<PublishOptions>("Topic", "publish", { overflow: true });
const SUBSCRIBE_OPTIONS = knownOptions<OptionsOf<Topic["subscribe"]>>("Topic.subscribe", { history: true });

const NOUN = "topic";
const VERB = "publish to";
const CAPACITY_DEFAULT = 1024;

/**
 * A broadcast: each message goes to every subscriber, in every process, in one order and with no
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
  readonly #membership: Membership;
  readonly #publish: Operation<Block | BinaryData | string, void, PublishOptions>;
  readonly #subscribersKey: number;
  readonly #subscribers = new Set<Subscriber>();

  /** Must directly follow the native open, because it reads that call's reply. */
  private constructor(key: typeof PRIVATE, membership: Membership, name: string) {
    checkPrivate(key, "Topic");
    this.name = name;
    this.capacity = reply[Reply.capacity];
    this.history = reply[Reply.history];
    this.overflow = reply[Reply.drops] === 0 ? "wait" : "drop";
    this.#membership = membership;
    this.#subscribersKey = reply[Reply.receivers_wait_key];
    const condition = membership.condition(reply[Reply.senders_wait_key], VERB);
    const destination = { attachment: membership.attachment, ring: membership.handle, condition };
    this.#publish = new Operation(PUBLISH_FORMS, (message, options) => {
      const drops = (overflowOf(options) ?? this.overflow) === "drop";
      membership.use(VERB);
      return new BlockSend(destination, message, drops ? Sending.publish | Sending.drop : Sending.publish);
    }, condition);
  }

  /** Joins the topic with this name, or creates it. It stays, with its history, until removed. */
  static open(segment: Segment, name: string, options: TopicOptions = {}): Topic {
    const { attachment, bytes, title } = naming(segment, NOUN, name);
    checkOptions(options, TOPIC_OPTIONS);
    const overflow = overflowOf(options);
    const { capacity, history } = options;
    if (capacity !== undefined) checkInteger("capacity", capacity, 1, CHANNEL_CAPACITY_MAX);
    if (history !== undefined) checkInteger("history", history, 0, capacity ?? CHANNEL_CAPACITY_MAX);
    const cells = capacity ?? Math.max(CAPACITY_DEFAULT, history ?? 0);
    const create = creationOf(options);
    const action = `open ${title}`;
    const id = attachment.use(action);
    checked(
      native.shm_topic_open(id, bytes, bytes.length, create, cells, history ?? 0, Number(overflow === "drop")),
      action,
    );
    const topic = new Topic(PRIVATE, new Membership(attachment, title), name);
    for (const [option, given] of [["capacity", capacity], ["history", history], ["overflow", overflow]] as const) {
      if (given === undefined || given === topic[option]) continue;
      topic.close();
      throw contradiction(action, option, given, topic[option]);
    }
    return topic;
  }

  /**
   * Deletes a topic and frees the messages in it, and returns whether it was there. Its publishers
   * and subscribers get `CLOSED`.
   */
  static remove(segment: Segment, name: string): boolean {
    return removeNamed(naming(segment, NOUN, name), Space.topic);
  }

  /**
   * Publishes a message. A Block is moved with no copy: it counts as released once published, and is
   * still the caller's if that fails. Bytes and strings are copied once.
   *
   * @throws {ShmError} `CLOSED` if the topic has ended.
   */
  publish(message: Block | BinaryData | string, options?: PublishOptions & WaitOptions): Promise<void> {
    return this.#publish.promise(message, options);
  }

  /** As `publish`, but blocks the thread. No signal handler can run meanwhile. */
  publishSync(message: Block | BinaryData | string, options?: PublishOptions & SyncWaitOptions): void {
    this.#publish.sync(message, options);
  }

  /** As `publish`, but returns `false` at once if it would have to wait. */
  tryPublish(message: Block | BinaryData | string, options?: PublishOptions): boolean {
    return this.#publish.try(message, options) !== null;
  }

  /**
   * Subscribes to the messages published from now on. The subscription first gets the latest `history` of the messages
   * that the topic has kept (default: all of them).
   */
  subscribe(options?: { history?: number }): Subscription {
    checkOptions(options, SUBSCRIBE_OPTIONS);
    const { history = this.history } = options ?? {};
    const wanted = Math.min(checkInteger("history", history, 0, Number.MAX_SAFE_INTEGER), this.history);
    const membership = this.#membership;
    membership.check(
      native.shm_topic_subscribe(membership.use("subscribe to"), membership.handle, wanted),
      "subscribe to",
    );
    return new Subscriber(membership, this.#subscribersKey, this.#subscribers);
  }

  /** How many subscriptions are open, in all living processes. */
  get subscribers(): number {
    const membership = this.#membership;
    const id = membership.use("measure");
    membership.attachment.waits.recover();
    return membership.check(native.shm_topic_subscriber_count(id, membership.handle), "measure");
  }

  /** Refuses all further messages, from anyone. Subscribers still get what has been published. */
  end(): void {
    this.#membership.check(native.shm_channel_end(this.#membership.use("end"), this.#membership.handle), "end");
  }

  /** Leaves the topic, closes this object's subscriptions and rejects its waits. A second call does nothing. */
  close(): void {
    for (const subscriber of this.#subscribers) subscriber.close();
    this.#membership.leave();
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    this.#membership.noteDisposal();
    this.close();
  }
}

printAs(Topic.prototype, "Topic", ["name", "capacity", "history", "overflow"], () => ({}));

function overflowOf(options: PublishOptions | undefined): PublishOptions["overflow"] {
  const overflow = options?.overflow;
  if (overflow === undefined || overflow === "wait" || overflow === "drop") return overflow;
  throw wrongType("overflow", '"wait" or "drop"', overflow);
}
