import { encodeValue } from "../encoding/mod.ts";
import { Space } from "../ffi/symbols.ts";
import { knownOptions, type OptionsOf } from "../options.ts";
import { printAs } from "../printing.ts";
import { checkPrivate, PRIVATE } from "../private_constructor.ts";
import type { Block } from "../segment/block.ts";
import { naming, removeNamed } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import { TopicCore } from "../topic/core.ts";
import type { PublishOptions, TopicOptions } from "../topic/topic.ts";
import { formOptions, type SyncWaitOptions, type WaitOptions } from "../waiting/options.ts";
import { checkSchema, type SchemaOptions, validate } from "./schema.ts";

/** Options of `Broadcast.open`. Those left out, other than `schema`, take the stored values. */
export interface BroadcastOptions<T = unknown> extends TopicOptions, SchemaOptions<T> {}

/**
 * A place among a broadcast's subscribers. Until it is closed, or its process ends, values wait for it.
 * Leaving a `for await` loop over it closes it.
 */
export interface BroadcastSubscription<T> extends Disposable, AsyncIterable<T> {
  /** How many values were dropped before this subscriber had them, as far as it has read. */
  readonly missed: number;
  /** This subscriber's own copy of the next value, or `null` once the broadcast has ended and all are read. */
  receive(options?: WaitOptions): Promise<T | null>;
  /** As `receive`, but blocks the thread. No signal handler can run meanwhile. */
  receiveSync(options?: SyncWaitOptions): T | null;
  /** As `receive`, but returns `null` at once if there is no value. */
  tryReceive(): T | null;
  /** Receives until the broadcast has ended. `return()` closes the subscription, and ends a `next()` that is waiting. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T>;
  /** Unsubscribes and rejects its waits. A second call does nothing. */
  close(): void;
}

const NOUN = "broadcast";
const OPTIONS = {
  open: knownOptions<BroadcastOptions>("Broadcast.open", {
    capacity: true,
    history: true,
    overflow: true,
    create: true,
    schema: true,
  }),
  publish: formOptions<PublishOptions>("Broadcast", "publish", { overflow: true }),
  subscribe: knownOptions<OptionsOf<Broadcast["subscribe"]>>("Broadcast.subscribe", { history: true }),
};

/**
 * Gives each value to every subscriber, in every process, in one order. Each gets a copy of its own, and has nothing
 * to release.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Broadcast, Segment } from "shmpool";
 *
 * using segment = Segment.temp();
 * using chat = Broadcast.open<{ from: string; at: Date }>(segment, "chat");
 * using subscription = chat.subscribe();
 * await chat.publish({ from: "ada", at: new Date(0) });
 * chat.end();
 *
 * assert.deepEqual(await Array.fromAsync(subscription), [{ from: "ada", at: new Date(0) }]);
 * ```
 */
export class Broadcast<T = unknown> implements Disposable {
  /** The name it was opened by. */
  readonly name: string;
  /** How far a subscriber may fall behind. */
  readonly capacity: number;
  /** How many values are kept for later subscribers. */
  readonly history: number;
  /** What publishers do by default when a subscriber is too far behind. */
  readonly overflow: "wait" | "drop";
  readonly #core: TopicCore<T, T>;
  readonly #segment: Segment;

  // This is for `relay`, which moves encoded values and tells them apart by their blocks. It is bundled apart, and so
  // can reach this only through a registered symbol.
  static {
    Object.defineProperty(this.prototype, Symbol.for("shmpool.Broadcast.encoded"), {
      get(this: Broadcast): object | undefined {
        if (!(#segment in this)) return undefined;
        // This throws if the broadcast is closed.
        this.#core.countSubscribers();
        const kind = { noun: NOUN, space: Space.broadcast, options: OPTIONS, write: (block: Block) => block };
        const open = (read: (block: Block) => unknown): object =>
          TopicCore.open({ ...kind, read }, this.#segment, this.name, { create: false });
        return { segment: this.#segment, open };
      },
    });
  }

  private constructor(key: typeof PRIVATE, core: TopicCore<T, T>, segment: Segment, name: string) {
    checkPrivate(key, "Broadcast");
    this.#segment = segment;
    this.name = name;
    this.capacity = core.capacity;
    this.history = core.history;
    this.overflow = core.overflow;
    this.#core = core;
  }

  /** Joins the broadcast with this name, or creates it. It stays, with its history, until removed. */
  static open<T = unknown>(segment: Segment, name: string, options: BroadcastOptions<T> = {}): Broadcast<T> {
    const schema = checkSchema(options?.schema);
    const write = (value: T, action: string): Uint8Array => encodeMessage(validate(schema, value, action), action);
    const kind = { noun: NOUN, space: Space.broadcast, options: OPTIONS, write, read: readAndRelease<T> };
    return new Broadcast(PRIVATE, TopicCore.open(kind, segment, name, options), segment, name);
  }

  /**
   * Deletes a broadcast and frees the values in it, and returns whether it was there. Its publishers and subscribers
   * get `CLOSED`.
   */
  static remove(segment: Segment, name: string): boolean {
    return removeNamed(naming(segment, NOUN, name), Space.broadcast);
  }

  /**
   * Publishes the value as it is at this call, even if the call then has to wait.
   *
   * @throws {TypeError} If it is not a value, does not match the schema, or is `null`, which `receive` gives for the end.
   * @throws {ShmError} `CLOSED` if the broadcast has ended.
   */
  publish(value: T, options?: PublishOptions & WaitOptions): Promise<void> {
    return this.#core.publishing.promise(value, options);
  }

  /** As `publish`, but blocks the thread. No signal handler can run meanwhile. */
  publishSync(value: T, options?: PublishOptions & SyncWaitOptions): void {
    this.#core.publishing.sync(value, options);
  }

  /** As `publish`, but returns `false` at once if it would have to wait. */
  tryPublish(value: T, options?: PublishOptions): boolean {
    return this.#core.publishing.try(value, options) !== null;
  }

  /**
   * Subscribes to the values published from now on, after the latest `history` of those that are kept (default: all
   * of them).
   */
  subscribe(options?: { history?: number }): BroadcastSubscription<T> {
    return this.#core.subscribe(options);
  }

  /** How many subscriptions are open, in all living processes. */
  get subscribers(): number {
    return this.#core.countSubscribers();
  }

  /** Refuses all further values, from anyone. Subscribers still get what has been published. */
  end(): void {
    this.#core.end();
  }

  /** Leaves the broadcast, closes this object's subscriptions and rejects its waits. A second call does nothing. */
  close(): void {
    this.#core.close();
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    this.#core.dispose();
  }
}

printAs(Broadcast.prototype, "Broadcast", ["name", "capacity", "history", "overflow"], () => ({}));

function encodeMessage(value: unknown, action: string): Uint8Array {
  if (value !== null) return encodeValue(value);
  throw new TypeError(
    `Cannot ${action}: the value is null, which subscribers would take for the end. Put it in an object`,
  );
}

function readAndRelease<T>(block: Block): T {
  try {
    return block.readValue<T>();
  } finally {
    block.release();
  }
}
