// The two ends of a channel as web streams.

import type { BinaryData } from "../arguments.ts";
import { BytesView } from "../bytes/view.ts";
import { ShmError } from "../errors.ts";
import { Block } from "../segment/block.ts";
import type { Attempt } from "../waiting/waits.ts";
import type { Channel } from "./channel.ts";
import { iterateStream } from "./stream_iterator.ts";

type Message = Block | BytesView | BinaryData | string;

/** What a readable needs of its channel. */
export interface Inlet {
  readonly redeliver: boolean;
  readonly take: Attempt<BytesView | null>;
  /** Takes its turn among the channel's receivers. */
  wait(attempt: Attempt<true>, signal: AbortSignal): Promise<true>;
}

/** The methods of a stream that lock it. */
const LOCKERS = ["getReader", "pipeTo", "tee"] as const;

/** Reads nothing ahead, and takes a message and enqueues it in one step, so that a cancel loses none. */
export class Reading {
  readonly stream: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** On a redelivering channel, the message that the reader is busy with. */
  #current: BytesView | null = null;
  /** Rises whenever the stream changes hands. A stream does not tell its source that a read was given up. */
  #handCount = 0;
  /** The last chunk found no read waiting, and no read is known to have come since. */
  #isUnclaimed = false;

  constructor(inlet: Inlet) {
    const cancelled = new AbortController();
    this.stream = new ReadableStream({
      pull: async (controller) => {
        this.acknowledge();
        this.#isUnclaimed = false;
        const asker = this.#handCount;
        // If the reader that asked has let go, the next will ask again.
        const attempt = (): true | undefined =>
          asker !== this.#handCount || !this.stream.locked || this.#deliver(inlet, controller);
        await inlet.wait(attempt, cancelled.signal);
      },
      cancel: () => {
        cancelled.abort();
        this.acknowledge();
        if (this.#isUnclaimed) throw unclaimed();
      },
    }, { highWaterMark: 0 });
    const iterate = { value: iterateStream.bind(null, this.stream), configurable: true, writable: true };
    Object.defineProperties(this.stream, { values: iterate, [Symbol.asyncIterator]: iterate });
    for (const name of LOCKERS) this.#watch(this.stream, name, () => !this.stream.locked);
    this.#watchPipes();
  }

  /** A pipe that ends lets go of the stream unseen, and the next reader may be made with `new`. */
  #watchPipes(): void {
    const { stream } = this;
    const { pipeTo, pipeThrough } = stream;
    replace(stream, "pipeTo", (...args: Parameters<typeof pipeTo>): Promise<void> => {
      const piping = pipeTo.apply(stream, args);
      return piping.finally(() => void stream.locked);
    });
    replace(stream, "pipeThrough", (...args: Parameters<typeof pipeThrough>): ReadableStream => {
      const [pair, options] = args;
      const isPair = pair?.readable instanceof ReadableStream && pair.writable instanceof WritableStream;
      const isSignal = options?.signal === undefined || options.signal instanceof AbortSignal;
      // Misuse is left to the runtime, which throws for it.
      if (!isPair || !isSignal || stream.locked || pair.writable.locked) return pipeThrough.apply(stream, args);
      stream.pipeTo(pair.writable, options).catch(() => {});
      return pair.readable;
    });
    const get = (): boolean => {
      const isLocked = Reflect.get(ReadableStream.prototype, "locked", stream);
      if (!isLocked) this.#handCount++;
      return isLocked;
    };
    // Whoever sees the stream unlocked, as the end of a pipe does above, has seen every read given up.
    Object.defineProperty(stream, "locked", { get, configurable: true });
  }

  /** Counts a change of hands before each call of a method for which `changesHands` holds. */
  #watch<T extends object>(target: T, name: keyof T, changesHands: () => boolean): void {
    const method = target[name] as (...args: unknown[]) => unknown;
    replace(target, name, (...args: unknown[]): unknown => {
      if (changesHands()) this.#handCount++;
      const result = method.apply(target, args);
      if (name === "getReader") this.#watchRelease(result as ReadableStreamDefaultReader);
      return result;
    });
  }

  /** Covers a next reader that is made with `new`. Only a reader's first release lets go of the stream. */
  #watchRelease(reader: ReadableStreamDefaultReader): void {
    let releaseCount = 0;
    this.#watch(reader, "releaseLock", () => releaseCount++ === 0);
  }

  #deliver(inlet: Inlet, controller: ReadableStreamDefaultController<Uint8Array>): true | undefined {
    const view = inlet.take();
    if (view === undefined) return undefined;
    if (view === null) {
      controller.close();
      return true;
    }
    this.#current = view;
    try {
      controller.enqueue(view.toBytes());
      this.#isUnclaimed = controller.desiredSize! < 0;
    } finally {
      if (!inlet.redeliver) this.acknowledge();
    }
    return true;
  }

  acknowledge(): void {
    this.#current?.release();
    this.#current = null;
  }
}

function replace<T extends object>(target: T, name: keyof T, value: unknown): void {
  Object.defineProperty(target, name, { value, configurable: true, writable: true });
}

function unclaimed(): ShmError {
  return new ShmError(
    "CLOSED",
    "Cannot cancel a channel's stream cleanly: it took a message for a reader that had let go, and drops it " +
      "unless you have read it. Make readers with getReader(), for which it takes none early",
  );
}

export function writableOf(channel: Channel): WritableStream<Message> {
  const queued = new Set<Block | BytesView>();
  let over = false;
  const finish = (): void => {
    over = true;
    for (const message of queued) message.release();
    queued.clear();
  };
  return new WritableStream<Message>({
    async write(message, { signal }) {
      try {
        await channel.send(message, { signal });
        if (isMoved(message)) queued.delete(message);
      } catch (error) {
        finish();
        throw error;
      }
    },
    close() {
      finish();
      channel.end();
    },
    abort: finish,
  }, {
    // A stream that fails drops its queue unseen. This is the only call that is shown each chunk.
    size(message) {
      if (isMoved(message)) queued.add(message);
      if (over) finish();
      return 1;
    },
  });
}

function isMoved(message: Message): message is Block | BytesView {
  return message instanceof Block || message instanceof BytesView;
}
