// What a streaming handler returned, as something that can be stopped even while it waits for its next item.

import { iterateStream } from "../channel/stream_iterator.ts";
import { releaseWithin } from "./bodies.ts";

export type Items = AsyncIterable<unknown> | Generator<unknown>;

/** Whether a result is an async iterable or a generator. Arrays and other iterables are values. */
export function isStream(result: unknown): result is Items {
  if (typeof result !== "object" || result === null) return false;
  return Symbol.asyncIterator in result || (Symbol.iterator in result && "next" in result);
}

interface NodeStream {
  on(event: "error", listener: () => void): this;
  destroy(): void;
}

function isNodeStream(items: object): items is NodeStream {
  return ["pipe", "on", "destroy"].every((name) => typeof Reflect.get(items, name) === "function");
}

export class ItemSource {
  readonly #items: Items;
  readonly #iterator: AsyncIterator<unknown> | Iterator<unknown>;
  #stopped: Promise<void> | null = null;

  constructor(items: Items) {
    this.#items = items;
    if (items instanceof ReadableStream) this.#iterator = iterateStream(items);
    else this.#iterator = Symbol.asyncIterator in items ? items[Symbol.asyncIterator]() : items[Symbol.iterator]();
  }

  async next(): Promise<IteratorResult<unknown>> {
    let step: IteratorResult<unknown>;
    try {
      step = await this.#iterator.next();
    } catch (error) {
      this.#stopped ??= Promise.resolve();
      throw error;
    }
    // As in `for await`, a plain generator may yield promises.
    if (!step.done) return Symbol.asyncIterator in this.#items ? step : { value: await step.value };
    this.#stopped ??= Promise.resolve();
    // What a generator returns reaches no reader, who could release it.
    releaseWithin(step.value);
    return step;
  }

  /**
   * Ends the items, unless they are over, and with them a waiting `next` where that is possible. An async generator goes
   * on to its next `yield` first. It never rejects, because the stream has failed or lost its reader already.
   */
  stop(): Promise<void> {
    return this.#stopped ??= this.#end().catch(() => {});
  }

  async #end(): Promise<void> {
    // The iterator of a Node stream is an async generator, whose `return` would wait for the next chunk.
    // One that was never read has no listener yet, so an error such as a missing file would end the process.
    if (isNodeStream(this.#items)) this.#items.on("error", () => {}).destroy();
    await this.#iterator.return?.();
  }
}
