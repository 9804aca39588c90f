// What Topic and Broadcast both are: an open ring with subscribers. They differ in what a message is to their users.

import { type BinaryData, checkInteger, wrongType } from "../arguments.ts";
import { BlockSend } from "../channel/sending.ts";
import { contradiction } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { CHANNEL_CAPACITY_MAX, Reply, Sending, Space } from "../ffi/symbols.ts";
import { checkOptions, type KnownOptions } from "../options.ts";
import type { Block } from "../segment/block.ts";
import { creationOf, Membership, naming } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import { Operation } from "../waiting/operation.ts";
import type { FormOptions } from "../waiting/options.ts";
import { Subscriber } from "./subscription.ts";
import type { PublishOptions, TopicOptions } from "./topic.ts";

/** What tells a topic from a broadcast. Publishers give an `In`, and subscribers get an `Out`. */
export interface TopicKind<In, Out> {
  readonly noun: string;
  readonly space: typeof Space.topic | typeof Space.broadcast;
  readonly options: { readonly open: KnownOptions; readonly publish: FormOptions; readonly subscribe: KnownOptions };
  /** What is sent for a message. `action` completes "Cannot ...". */
  write(message: In, action: string): Block | BinaryData | string;
  /** What a subscriber gets for a block, which this then owns. */
  read(block: Block): Out;
}

const VERB = "publish to";
const CAPACITY_DEFAULT = 1024;

export class TopicCore<In, Out> {
  readonly capacity: number;
  readonly history: number;
  readonly overflow: "wait" | "drop";
  readonly publishing: Operation<In, void, PublishOptions>;
  readonly #kind: TopicKind<In, Out>;
  readonly #membership: Membership;
  readonly #subscribersKey: number;
  readonly #subscribers = new Set<Subscriber<Out>>();

  /** Must directly follow the native open, because it reads that call's reply. */
  private constructor(kind: TopicKind<In, Out>, membership: Membership) {
    this.capacity = reply[Reply.capacity];
    this.history = reply[Reply.history];
    this.overflow = reply[Reply.drops] === 0 ? "wait" : "drop";
    this.#kind = kind;
    this.#membership = membership;
    this.#subscribersKey = reply[Reply.receivers_wait_key];
    const condition = membership.condition(reply[Reply.senders_wait_key], VERB);
    const destination = { attachment: membership.attachment, ring: membership.handle, condition };
    this.publishing = new Operation(kind.options.publish, (message, options) => {
      const drops = (overflowOf(options) ?? this.overflow) === "drop";
      // Writing can run a user's getters and schema, so the check that this is still open comes after it.
      const written = kind.write(message, condition.action);
      membership.use(VERB);
      return new BlockSend(destination, written, drops ? Sending.publish | Sending.drop : Sending.publish);
    }, condition);
  }

  static open<In, Out>(
    kind: TopicKind<In, Out>,
    segment: Segment,
    name: string,
    options: TopicOptions,
  ): TopicCore<In, Out> {
    const { attachment, bytes, title } = naming(segment, kind.noun, name);
    checkOptions(options, kind.options.open);
    const overflow = overflowOf(options);
    const { capacity, history } = options;
    if (capacity !== undefined) checkInteger("capacity", capacity, 1, CHANNEL_CAPACITY_MAX);
    if (history !== undefined) checkInteger("history", history, 0, capacity ?? CHANNEL_CAPACITY_MAX);
    const cells = capacity ?? Math.max(CAPACITY_DEFAULT, history ?? 0);
    const create = creationOf(options);
    const action = `open ${title}`;
    const id = attachment.use(action);
    const open = kind.space === Space.topic ? native.shm_topic_open : native.shm_topic_open_broadcast;
    checked(open(id, bytes, bytes.length, create, cells, history ?? 0, Number(overflow === "drop")), action);
    const core = new TopicCore(kind, new Membership(attachment, title));
    for (const [option, given] of [["capacity", capacity], ["history", history], ["overflow", overflow]] as const) {
      if (given === undefined || given === core[option]) continue;
      core.close();
      throw contradiction(action, option, given, core[option]);
    }
    return core;
  }

  subscribe(options: { history?: number } | undefined): Subscriber<Out> {
    checkOptions(options, this.#kind.options.subscribe);
    const { history = this.history } = options ?? {};
    const wanted = Math.min(checkInteger("history", history, 0, Number.MAX_SAFE_INTEGER), this.history);
    const membership = this.#membership;
    membership.check(
      native.shm_topic_subscribe(membership.use("subscribe to"), membership.handle, wanted),
      "subscribe to",
    );
    return new Subscriber(membership, this.#subscribersKey, this.#subscribers, this.#kind.read);
  }

  countSubscribers(): number {
    const membership = this.#membership;
    const id = membership.use("measure");
    membership.attachment.waits.recover();
    return membership.check(native.shm_topic_subscriber_count(id, membership.handle), "measure");
  }

  end(): void {
    // A hot reload ends the old code's loops, and what follows such a loop should come to its end without errors.
    if (this.#membership.attachment.waits.retired) return;
    this.#membership.check(native.shm_channel_end(this.#membership.use("end"), this.#membership.handle), "end");
  }

  close(): void {
    for (const subscriber of this.#subscribers) subscriber.close();
    this.#membership.leave();
  }

  dispose(): void {
    this.#membership.noteDisposal();
    this.close();
  }
}

function overflowOf(options: PublishOptions | undefined): PublishOptions["overflow"] {
  const overflow = options?.overflow;
  if (overflow === undefined || overflow === "wait" || overflow === "drop") return overflow;
  throw wrongType("overflow", '"wait" or "drop"', overflow);
}
