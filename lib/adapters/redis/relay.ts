// One process on each machine subscribes to the broadcast and publishes its values to a Redis channel, in numbered
// batches. It also publishes to the broadcast what other machines sent, and knows those blocks by their handles when
// they come round to its own subscription.
//
// A batch is JSON: `[1, machine, term, number, ...values]`, with each encoded value in base64, because Bun's client
// gives messages only as text. `term` counts that machine's connections, and `number` the term's batches from 0.

import { Buffer } from "node:buffer";
import { type Block, Broadcast, type Segment } from "../../../mod.ts";
import { checkOptions, quote, warn } from "./arguments.ts";
import { type Driver, driverOf, type RedisClient } from "./clients.ts";
import { Duty, isClosed, pause, type Term } from "./duty.ts";

/** Options of `relay`. */
export interface RelayOptions {
  /**
   * Called in this process after values from other machines may have been lost, so that it can load their state again.
   * Default: a warning.
   */
  onGap?: () => void;
}

/** This process's part in a relay. */
export interface Relay extends Disposable {
  /** Whether a process of this machine is relaying, and has heard from Redis within the last second. */
  readonly connected: boolean;
  /**
   * Leaves the relay. If this process was relaying, it hands the values that are waiting to your client, and another
   * process takes over. A second call does nothing.
   */
  close(): void;
}

/** What lib/values/broadcast.ts keeps under this symbol: the broadcast with its values still encoded. */
const ENCODED = Symbol.for("shmpool.Broadcast.encoded");
interface Encoded {
  readonly segment: Segment;
  /** `read` is called with each block in the very step that receives it, and must release it. */
  open(read: (block: Block) => true): Ring;
}
interface Ring {
  readonly publishing: { promise(block: Block, options: { ref: false }): Promise<void> };
  subscribe(options: { history: 0 }): RingSubscription;
  close(): void;
}
interface RingSubscription {
  readonly missed: number;
  receive(options: { ref: false }): Promise<true | null>;
  tryReceive(): true | null;
}

const FORMAT = 1;
/** A batch is full once it has so many characters. */
const BATCH_LENGTH = 256 << 10;
/** So many characters of batches may wait for a slow subscriber of this machine. */
const BACKLOG_LENGTH_MAX = 32 << 20;
/** Each machine sends a batch at every beat, so one that is silent for so many is cut off, stopped or gone. */
const SILENT_BEATS_MAX = 12;
/** A silent machine is remembered for about an hour, in case its client sends a batch again. */
const FORGOTTEN_BEATS = 15_000;
/** After so many beats without a connection, every process warns. */
const DISCONNECTED_BEATS_MAX = 8;

/**
 * Joins a broadcast to those of the same name on other machines, through Redis. Call it in every process: one on each
 * machine does the work, and another takes over if it dies. A value reaches each machine at most once. Those published
 * while Redis or a relay is down stay on their own machine, and the others get `onGap`.
 *
 * @example
 * ```ts
 * import { Broadcast, type Segment } from "shmpool";
 * import { type RedisClient, relay } from "shmpool/redis";
 *
 * export async function greet(segment: Segment, redis: RedisClient) {
 *   using chat = Broadcast.open<string>(segment, "chat");
 *   using _ = relay(chat, redis);
 *   await chat.publish("Hello, every machine");
 * }
 * ```
 */
export function relay<T>(broadcast: Broadcast<T>, client: RedisClient, options: RelayOptions = {}): Relay {
  if (!(broadcast instanceof Broadcast)) throw new TypeError("broadcast must be a Broadcast");
  checkOptions("relay", options, ["onGap"]);
  const title = `The relay of broadcast ${quote(broadcast.name)}`;
  const { onGap = () => warn(`${title} may have lost values from other machines. Pass onGap to handle that`) } =
    options;
  if (typeof onGap !== "function") throw new TypeError(`onGap must be a function, but its type is ${typeof onGap}`);
  const redis = driverOf(client);
  const encoded: Encoded = Reflect.get(broadcast, ENCODED);
  const duty = new Duty(encoded.segment, `redis-relay:${broadcast.name}`);

  watch(duty, title, onGap);
  let isFirst = true;
  duty.perform((term) => {
    const link = new Link(term, duty, encoded, redis, `shmpool:${broadcast.name}`);
    // What is published right after this call must wait for the connection. Later attempts subscribe only once they are
    // connected, so that an outage does not keep holding up publishers.
    if (isFirst) link.subscribe();
    isFirst = false;
    return link.run();
  }, (cause) => `${title} cannot reach Redis, so values stay on their own machines until it can: ${cause}`);

  const close = (): void => duty.close();
  return {
    get connected() {
      return duty.epoch !== undefined;
    },
    close,
    [Symbol.dispose]: close,
  };
}

/** Tells this process of the gaps that the relaying one has counted, and of a relay that has gone quiet. */
async function watch(duty: Duty, title: string, onGap: () => void): Promise<void> {
  try {
    for (let seen = duty.state.get("gaps"), beats = 0;; await pause()) {
      const gaps = duty.state.get("gaps");
      // As a task of its own, so that what it throws is reported and does not end the watch.
      if (gaps !== seen) queueMicrotask(onGap);
      seen = gaps;
      beats = duty.epoch === undefined ? beats + 1 : 0;
      if (beats === DISCONNECTED_BEATS_MAX) warn(`${title} is not connected: Redis is down, or its process is stopped`);
    }
  } catch (error) {
    if (!isClosed(error)) throw error;
  }
}

/** The last batch from another machine. */
interface Heard {
  term: number;
  number: number;
  silentBeats: number;
}

/** The relaying of one term. */
class Link {
  readonly #term: Term;
  readonly #duty: Duty;
  readonly #segment: Segment;
  readonly #redis: Driver;
  readonly #channel: string;
  readonly #ring: Ring;
  readonly #machine: string;
  readonly #termNumber: number;
  #subscription: RingSubscription | undefined;

  #batch: string[] = [];
  #batchLength = 0;
  #batchNumber = 0;
  #missed = 0;

  readonly #heard = new Map<string, Heard>();
  /** The handles of blocks from other machines that have not come round yet, in their order. */
  readonly #foreign = new Set<number>();
  #backlog: Promise<void> = Promise.resolve();
  #backlogLength = 0;

  constructor(term: Term, duty: Duty, encoded: Encoded, redis: Driver, channel: string) {
    this.#term = term;
    this.#duty = duty;
    this.#segment = encoded.segment;
    this.#redis = redis;
    this.#channel = channel;
    this.#machine = duty.state.update("machine", (old) => old ?? crypto.randomUUID()) as string;
    this.#termNumber = this.#count("terms");
    this.#ring = encoded.open((block) => this.#take(block));
    term.defer(() => this.#ring.close());
    term.defer(() => duty.isClosed && this.#flush());
  }

  #count(key: "terms" | "gaps"): number {
    return this.#duty.state.update(key, (count = 0) => (count as number) + 1) as number;
  }

  subscribe(): RingSubscription {
    return this.#subscription ??= this.#ring.subscribe({ history: 0 });
  }

  async run(): Promise<never> {
    const term = this.#term;
    // If the user has closed the client, no connection may be opened: it would keep the process alive.
    await term.answer(this.#redis.send("PING"));
    const connection = await this.#redis.connect(term);
    await term.answer(connection.subscribe(this.#channel, term.guard((message) => this.#hear(String(message)))));
    const subscription = this.subscribe();
    if (this.#termNumber > 1) this.#count("gaps");
    await term.answer(this.#send());
    this.#forward(subscription).catch(term.end);
    return await term.keepLease(async () => {
      await Promise.all([this.#send(), connection.send("PING")]);
      if (!term.isOver) this.#noteSilence();
    });
  }

  #take(block: Block): true {
    using _ = block;
    if (this.#foreign.has(block.handle)) {
      // Those before it were dropped before they came round.
      for (const handle of this.#foreign) if (this.#foreign.delete(handle) && handle === block.handle) break;
      return true;
    }
    // Deno 2.2 has no `toBase64`.
    const text = Buffer.from(block.bytes).toString("base64");
    this.#batch.push(text);
    this.#batchLength += text.length;
    return true;
  }

  /** Takes the values that are waiting, until the batch is full. Returns whether it has any. */
  #fill(): boolean {
    while (this.#batchLength < BATCH_LENGTH && this.#subscription?.tryReceive()) continue;
    return this.#batch.length > 0;
  }

  #send(): Promise<unknown> {
    // Skipping a number tells the other machines that values were dropped before this subscription had them.
    const missed = this.#subscription?.missed ?? 0;
    if (missed !== this.#missed) this.#batchNumber++;
    this.#missed = missed;
    const message = JSON.stringify([FORMAT, this.#machine, this.#termNumber, this.#batchNumber++, ...this.#batch]);
    this.#batch = [];
    this.#batchLength = 0;
    return this.#redis.send("PUBLISH", this.#channel, message);
  }

  /** Once the broadcast has ended, only the beats go on. */
  async #forward(subscription: RingSubscription): Promise<void> {
    while (await subscription.receive({ ref: false }) !== null) {
      if (!this.#term.isOver && this.#fill()) await this.#term.answer(this.#send());
    }
  }

  /** It stops at a batch that is not full, so that publishers in other processes cannot keep it going. */
  #flush(): void {
    for (let length = 0, isFull = true; isFull && length < BACKLOG_LENGTH_MAX && this.#fill(); length += BATCH_LENGTH) {
      isFull = this.#batchLength >= BATCH_LENGTH;
      this.#send().catch((error) => warn(`A relay was closed, and its last values were lost: ${quote(String(error))}`));
    }
  }

  #hear(message: string): void {
    const batch = parseBatch(message);
    if (batch === null) return void this.#count("gaps");
    const { machine, term, number, values } = batch;
    if (machine === this.#machine) return;
    const last = this.#heard.get(machine);
    // A client that reconnects sends its unanswered commands again.
    if (last !== undefined && (term < last.term || (term === last.term && number <= last.number))) return;
    this.#heard.set(machine, { term, number, silentBeats: 0 });
    // What a machine sent before this term began is covered by this term's own gap.
    const follows = last === undefined ? term === 1 || number > 0 : term === last.term && number === last.number + 1;
    const hasRoom = this.#backlogLength < BACKLOG_LENGTH_MAX;
    if (!follows || (!hasRoom && values.length > 0)) this.#count("gaps");
    if (!hasRoom || values.length === 0) return;
    this.#backlogLength += message.length;
    this.#backlog = this.#backlog.then(async () => {
      for (const value of values) if (!this.#term.isOver) await this.#publish(value);
      this.#backlogLength -= message.length;
    }).catch(this.#term.end);
  }

  async #publish(text: string): Promise<void> {
    try {
      const bytes = Buffer.from(text, "base64");
      // Buffer skips what is not base64, and the rest could pass for another value.
      if (bytes.toString("base64") !== text) throw new TypeError("The value is not base64");
      using block = this.#segment.allocFrom(bytes);
      // Bytes that are no value would make every subscriber throw, and `null` would look like the end.
      if (block.readValue() === null) throw new TypeError("The value is null");
      this.#foreign.add(block.handle);
      await this.#ring.publishing.promise(block, { ref: false });
    } catch (error) {
      if (!isClosed(error)) this.#count("gaps");
    }
  }

  #noteSilence(): void {
    for (const [machine, heard] of this.#heard) {
      if (++heard.silentBeats === SILENT_BEATS_MAX) this.#count("gaps");
      if (heard.silentBeats === FORGOTTEN_BEATS) this.#heard.delete(machine);
    }
  }
}

/** Null for anything else that was published to the channel, such as a later release's format. */
function parseBatch(message: string): { machine: string; term: number; number: number; values: string[] } | null {
  try {
    const [format, machine, term, number, ...values] = JSON.parse(message);
    const isBatch = format === FORMAT && typeof machine === "string" && [term, number].every(Number.isSafeInteger);
    return isBatch ? { machine, term, number, values } : null;
  } catch {
    return null;
  }
}
