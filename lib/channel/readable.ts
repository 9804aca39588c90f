// The receiving end of a channel as a web stream.

import type { BytesView } from "../bytes/view.ts";
import { ShmError } from "../errors.ts";
import { type Attempt, NOT_YET, type NotYet } from "../waiting/attempt.ts";
import { Operation } from "../waiting/operation.ts";
import { PLAIN_FORMS } from "../waiting/options.ts";
import type { Receiver } from "./receiving.ts";
import { iterateStream } from "./stream_iterator.ts";

/** The methods of a stream that lock it. */
const LOCKERS = ["getReader", "pipeTo", "tee"] as const;

/** The stream reads nothing ahead, and takes a message and enqueues it in one step, so that cancelling loses none. */
export class ChannelReadable {
  readonly stream: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** On a redelivering channel, the message that the reader is busy with. */
  #current: BytesView | null = null;
  /**
   * Rises whenever the stream gets or loses a reader. It is needed because a stream does not tell its source that a
   * read was given up.
   */
  #readerChanges = 0;
  /** Whether the last chunk was enqueued while no read was waiting, and no read is known to have come since. */
  #isUnclaimed = false;

  /** `open` gives the channel's receiver, or throws if the channel is closed. */
  constructor(open: () => Receiver) {
    const { condition } = open();
    const pull = new Operation(PLAIN_FORMS, (attempt: Attempt<void>) => (open(), { condition, attempt }), condition);
    const cancelled = new AbortController();
    this.stream = new ReadableStream({
      pull: async (controller) => {
        this.acknowledge();
        this.#isUnclaimed = false;
        const asker = this.#readerChanges;
        // No message is taken if the reader that asked has released its lock. The next reader will ask again.
        const attempt = (): void | NotYet => {
          if (asker === this.#readerChanges && this.stream.locked) return this.#deliver(open(), controller);
        };
        await pull.promise(attempt, { signal: cancelled.signal });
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

  /**
   * Notices the end of a pipe. A pipe unlocks the stream without calling a watched method, and a reader that is made
   * with `new ReadableStreamDefaultReader` locks it without one too.
   */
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
      if (!isLocked) this.#readerChanges++;
      return isLocked;
    };
    // An unlocked stream has no pending read, so finding it unlocked counts as a change of reader. That is why `pipeTo`
    // above reads `locked` when it ends.
    Object.defineProperty(stream, "locked", { get, configurable: true });
  }

  /** Counts a change of reader before each call of a method for which `changesReader` holds. */
  #watch<T extends object>(target: T, name: keyof T, changesReader: () => boolean): void {
    const method = target[name] as (...args: unknown[]) => unknown;
    replace(target, name, (...args: unknown[]): unknown => {
      if (changesReader()) this.#readerChanges++;
      const result = method.apply(target, args);
      if (name === "getReader") this.#watchRelease(result as ReadableStreamDefaultReader);
      return result;
    });
  }

  /**
   * Counts a reader's release, since the next reader goes unnoticed if it is made with `new`. Only the first release
   * unlocks the stream.
   */
  #watchRelease(reader: ReadableStreamDefaultReader): void {
    let releaseCount = 0;
    this.#watch(reader, "releaseLock", () => releaseCount++ === 0);
  }

  #deliver(receiver: Receiver, controller: ReadableStreamDefaultController<Uint8Array>): void | NotYet {
    const view = receiver.attempt();
    if (view === NOT_YET) return NOT_YET;
    if (view === null) return controller.close();
    this.#current = view;
    try {
      controller.enqueue(view.toBytes());
      this.#isUnclaimed = controller.desiredSize! < 0;
    } finally {
      if (!receiver.redeliver) this.acknowledge();
    }
  }

  /** Releases the message that the reader was busy with, so that it is not redelivered. */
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
