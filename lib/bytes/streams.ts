// Converts views to and from web streams. The chunks that go out are copies, because a reader may keep one for as long
// as it likes: Deno.serve goes on reading a chunk after it has asked for the next.

import { type BinaryData, checkData, checkInteger, wrongType } from "../arguments.ts";
import { checkOptions, knownOptions } from "../options.ts";
import { offAbort, onAbort } from "../waiting/aborts.ts";
import { checkSignal } from "../waiting/options.ts";
import { ChunkAllocator } from "./chunk_allocator.ts";
import { type BytesProvider, heapProvider } from "./provider.ts";
import { SpanQueue } from "./spans.ts";
import type { BytesView } from "./view.ts";

/** Options of `BytesView.fromStream`. */
export interface BytesStreamOptions {
  /** More bytes than this are refused with a `RangeError`. Default: no limit. */
  maxLength?: number;
  /** Cancels the reading: the promise rejects with the signal's reason. */
  signal?: AbortSignal;
}

const STREAM_OPTIONS = knownOptions<BytesStreamOptions>("BytesView.fromStream", { maxLength: true, signal: true });
const PIPE_OPTIONS = knownOptions<StreamPipeOptions>("BytesView.pipeTo", {
  preventAbort: true,
  preventCancel: true,
  preventClose: true,
  signal: true,
});

const CHUNK_LENGTH_MAX = 64 << 10;

/**
 * Releases the view of a stream that is collected. A server may drop a body without reading or cancelling it, and
 * nobody else can release its view.
 */
const abandoned = new FinalizationRegistry<BytesView>((view) => view.release());

/** A stream of the view's bytes. It takes over the view and releases it. */
export function streamOf(view: BytesView): ReadableStream<Uint8Array<ArrayBuffer>> {
  const finish = (): void => {
    abandoned.unregister(view);
    view.release();
  };
  return new ReadableStream({
    // The controller is what is watched, because it lives as long as any reader, even if the stream's own object is
    // collected.
    start: (controller) => abandoned.register(controller, view, view),
    pull(controller) {
      try {
        if (view.length > 0) controller.enqueue(view.getBytes(Math.min(view.length, CHUNK_LENGTH_MAX)));
        if (view.length > 0) return;
        controller.close();
      } catch (error) {
        controller.error(error);
      }
      finish();
    },
    cancel: finish,
  }, { highWaterMark: 0 });
}

/** A Response that takes over the view. If `init` is refused, the view is still the caller's. */
export function responseOf(view: BytesView, init: ResponseInit | undefined): Response {
  const { length } = view;
  const body = length > CHUNK_LENGTH_MAX ? streamOf(view.clone()) : length === 0 ? null : view.toBytes();
  try {
    const response = new Response(body, init);
    if (body !== null) response.headers.set("content-length", String(length));
    view.release();
    return response;
  } catch (error) {
    if (body instanceof ReadableStream) body.cancel();
    throw error;
  }
}

export async function pipe(
  view: BytesView,
  destination: WritableStream<Uint8Array<ArrayBuffer>>,
  options: StreamPipeOptions | undefined,
): Promise<void> {
  if (!(destination instanceof WritableStream)) throw wrongType("destination", "a WritableStream", destination);
  checkOptions(options, PIPE_OPTIONS);
  const stream = view.toStream();
  try {
    await stream.pipeTo(destination, options);
  } catch (error) {
    // A pipe that is refused, or has preventCancel, leaves its source as it is.
    await stream.cancel().catch(() => {});
    throw error;
  }
}

/** Copies all of a source into blocks, and gives them to `finish`, which must hold those that it keeps. */
export async function collect<T>(
  source: AsyncIterable<BinaryData> | Iterable<BinaryData>,
  finish: (filled: SpanQueue) => T,
  provider: BytesProvider = heapProvider,
  options: BytesStreamOptions = {},
): Promise<T> {
  checkOptions(options, STREAM_OPTIONS);
  const { maxLength = Infinity, signal } = options;
  if (maxLength !== Infinity) checkInteger("maxLength", maxLength, 0, Number.MAX_SAFE_INTEGER);
  // This does not throw for a signal that is aborted already. That failure comes below, where it also cancels the
  // source.
  checkSignal(signal);
  const allocator = new ChunkAllocator(provider, undefined);
  const [filled, unfilled] = [new SpanQueue(), new SpanQueue()];
  const chunks = open(source);
  let interrupt: ((reason: unknown) => void) | undefined;
  const abort = (): void => interrupt?.(signal!.reason);
  if (signal !== undefined) onAbort(signal, abort);
  try {
    while (true) {
      const { done, value } = await new Promise<Partial<IteratorResult<BinaryData>>>((resolve, reject) => {
        interrupt = reject;
        signal?.throwIfAborted();
        Promise.resolve(chunks.next()).then(resolve, reject);
      });
      if (done) return finish(filled);
      const bytes = checkData("Each chunk", value);
      if (filled.length + bytes.length > maxLength) {
        throw new RangeError(`Cannot read the stream: it has more than ${maxLength} bytes. Raise maxLength`);
      }
      for (const chunk of allocator.take(bytes.length - unfilled.length)) {
        unfilled.push(chunk, 0, chunk.size);
        chunk.release();
      }
      unfilled.write(bytes);
      unfilled.walk(bytes.length, (chunk, start, end) => filled.push(chunk, start, end));
      unfilled.drop(bytes.length);
    }
  } catch (error) {
    // The cancellation is not awaited, because a source that is stuck would not answer it either.
    Promise.try(() => chunks.cancel(error)).catch(() => {});
    throw error;
  } finally {
    if (signal !== undefined) offAbort(signal, abort);
    for (const queue of [filled, unfilled]) queue.drop(queue.length);
  }
}

interface Chunks {
  next(): Partial<IteratorResult<BinaryData>> | Promise<Partial<IteratorResult<BinaryData>>>;
  cancel(reason: unknown): unknown;
}

function open(source: AsyncIterable<BinaryData> | Iterable<BinaryData>): Chunks {
  if (source instanceof ReadableStream) {
    // This uses a reader, because the stream's iterator would not cancel until the read in progress had ended.
    const reader = source.getReader();
    return { next: () => reader.read(), cancel: (reason) => reader.cancel(reason) };
  }
  const isIterable = typeof source === "object" && source !== null &&
    (Symbol.asyncIterator in source || Symbol.iterator in source);
  if (!isIterable) throw wrongType("source", "a ReadableStream or an iterable of Uint8Array", source);
  const iterator = Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  return { next: () => iterator.next(), cancel: () => iterator.return?.() };
}
