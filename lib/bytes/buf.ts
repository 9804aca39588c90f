import { type BinaryData, checkData, checkInteger, checkPromise, encoder } from "../arguments.ts";
import { closed, ShmError } from "../errors.ts";
import { pinHiddenClass } from "../hidden_classes.ts";
import { checkOptions, knownOptions } from "../options.ts";
import { printAs } from "../printing.ts";
import { offAbort, onAbort } from "../waiting/aborts.ts";
import { checkWaitOptions, WAIT_NAMES, type WaitOptions } from "../waiting/options.ts";
import { type Chunk, holdDuring, sliceOf } from "./chunk.ts";
import { type BytesOptions, ChunkAllocator, GROWTH_MAX, STEP_MAX } from "./chunk_allocator.ts";
import { IncrementalSearch } from "./incremental_search.ts";
import { type BytesSource, readerOf } from "./io.ts";
import { BytesNumberWriter } from "./number_writer.ts";
import { scratchBytes, WRITE } from "./numbers.ts";
import { type BytesProvider, heapProvider } from "./provider.ts";
import { type QueuedSpan, SpanQueue } from "./spans.ts";
import { type BytesView, views } from "./view.ts";
import { writeText } from "./write_text.ts";

/** Options of `BytesBuf.readFrom`. The timeout and the signal end a wait for memory, but not a read. */
export interface BytesReadOptions extends WaitOptions {
  /** The most to read. Default: as much as the next block has room for. */
  maxLength?: number;
}

/** Options of `BytesBuf.unfilledSlices`. */
export interface BytesFillOptions {
  /** The most arrays to give. Default: no limit. */
  limit?: number;
  /** The most bytes that they have between them. Default: all the remaining capacity. */
  maxLength?: number;
}

const READ_OPTIONS = knownOptions<BytesReadOptions>("BytesBuf.readFrom", { maxLength: true, ...WAIT_NAMES });
const FILL_OPTIONS = knownOptions<BytesFillOptions>("BytesBuf.unfilledSlices", { limit: true, maxLength: true });

/** The abort reason for a wait for a block, when another call has given the buffer enough room meanwhile. */
const HAS_ROOM = Symbol("the buffer has room");

/**
 * Builds a byte sequence in a provider's blocks, and hands out what it has as views while writing
 * goes on. It never moves what it holds. An append that throws has appended nothing.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BufferPool, BytesBuf } from "shmpool";
 *
 * using pool = BufferPool.create();
 * using buf = new BytesBuf(pool);
 * buf.putU32BE(5).putString("hello").putF64LE(1.5);
 *
 * using frame = buf.consume(9);
 * assert.equal(frame.getString(frame.getU32BE()), "hello");
 * assert.equal(buf.length, 8);
 * ```
 */
export class BytesBuf extends BytesNumberWriter implements Disposable {
  readonly #allocator: ChunkAllocator;
  readonly #filled = new SpanQueue();
  readonly #unfilled = new SpanQueue();
  /**
   * While a read fills the unfilled bytes, nothing else may append. The state is "reading" during `readFrom`, and
   * "filling" during the caller's own read under `holdUntil`.
   */
  #state: "open" | "reading" | "filling" | "released" = "open";
  /** Whether unfilled slices were given out since the last bytes were committed. */
  #isLent = false;
  /** The hold that last made the state "filling". */
  #filler: Chunk[] | null = null;
  /** One for each wait for memory, with the room that it needs. */
  #waits: Map<AbortController, number> | null = null;
  #writable: WritableStream<BinaryData> | null = null;
  #search: IncrementalSearch | null = null;
  /** One for each `holdUntil` that is under way, with the chunks that have left the buffer since it began. */
  #holds: Set<Chunk[]> | null = null;

  /** Makes an empty buffer, which takes no block until it needs one. The default provider is the heap. */
  constructor(provider: BytesProvider = heapProvider, options?: BytesOptions) {
    super();
    this.#allocator = new ChunkAllocator(provider, options);
  }

  /** Where its blocks come from. */
  get provider(): BytesProvider {
    return this.#allocator.provider;
  }

  /** How many bytes have been appended and not consumed. */
  get length(): number {
    this.#use("read a buffer's length");
    return this.#filled.length;
  }

  /** `length` plus `remainingCapacity`. */
  get capacity(): number {
    return this.length + this.#unfilled.length;
  }

  /** How many bytes can be appended without asking the provider. */
  get remainingCapacity(): number {
    this.#use("read a buffer's capacity");
    return this.#unfilled.length;
  }

  /**
   * Makes `remainingCapacity` at least `size`, which may be up to 4 GiB, or throws and takes no block.
   *
   * @throws {ShmError} `EXHAUSTED` if a pool is at its limit, `OUT_OF_MEMORY` if a segment is full.
   */
  reserve(size: number): void {
    this.#reserve(checkInteger("size", size, 0, GROWTH_MAX));
  }

  #reserve(size: number): void {
    if (this.#state !== "open" || size > this.#unfilled.length) this.#grow(size);
  }

  #grow(size: number): void {
    this.#useToFill("append to a buffer");
    this.#add(this.#allocator.take(size - this.#unfilled.length));
  }

  /** Adds chunks as capacity, and takes over their holds. The buffer may have been released while the provider ran. */
  #add(chunks: Chunk[]): void {
    for (const chunk of chunks) {
      if (this.#state !== "released") this.#unfilled.push(chunk, 0, chunk.size);
      chunk.release();
    }
    this.#use("grow a buffer");
    if (this.#waits === null) return;
    for (const [wait, size] of this.#waits) if (size <= this.#unfilled.length) wait.abort(HAS_ROOM);
  }

  /**
   * As `reserve`, but waits while a pool is at its limit. Blocks that it got before a timeout or an
   * abort stay as capacity.
   */
  async waitForCapacity(size: number, options?: WaitOptions): Promise<void> {
    checkInteger("size", size, 0, GROWTH_MAX);
    checkWaitOptions(options);
    await this.#wait(size, size, options);
  }

  /** Waits until there is room for `size` bytes. It sizes its requests to the provider for `wanted` bytes. */
  async #wait(size: number, wanted: number, { signal, timeout = Infinity, ref }: WaitOptions = {}): Promise<void> {
    if (this.remainingCapacity >= size) return;
    const deadline = performance.now() + timeout;
    while (this.remainingCapacity < size) {
      signal?.throwIfAborted();
      const wait = new AbortController();
      const abort = (): void => wait.abort(signal!.reason);
      (this.#waits ??= new Map()).set(wait, size);
      if (signal !== undefined) onAbort(signal, abort);
      try {
        const chunk = await this.#allocator.takeWhenFree(wanted - this.#unfilled.length, {
          signal: wait.signal,
          timeout,
          ref,
        });
        this.#waits.delete(wait);
        this.#add([chunk]);
      } catch (error) {
        if (wait.signal.reason !== HAS_ROOM) throw error;
      } finally {
        this.#waits.delete(wait);
        if (signal !== undefined) offAbort(signal, abort);
      }
      timeout = Math.max(deadline - performance.now(), 0);
    }
  }

  /** Appends a copy of the bytes. */
  putBytes(data: BinaryData): this {
    const bytes = checkData("bytes", data);
    const { length } = bytes;
    this.#reserve(length);
    if (length === 0) return this;
    this.#unfilled.write(bytes);
    this.#commit(length);
    return this;
  }

  /** Appends one byte `count` times, up to 4 GiB. */
  putRepeated(byte: number, count: number): this {
    checkInteger("byte", byte, 0, 0xff);
    this.#reserve(checkInteger("count", count, 0, GROWTH_MAX));
    this.#unfilled.walk(count, (chunk, start, end) => void chunk.bytes().fill(byte, start, end));
    this.#commit(count);
    return this;
  }

  /** Appends the text as UTF-8. Lone surrogates become U+FFFD. */
  putString(text: string): this {
    this.#useToFill("append to a buffer");
    const length = writeText(this.#unfilled.first, text);
    if (length < 0) return this.putBytes(encoder.encode(text));
    this.#commit(length);
    return this;
  }

  /** Appends a view's bytes with no copy, whichever providers they came from. The view stays the caller's. */
  putView(view: BytesView): this {
    this.#useToFill("append to a buffer");
    views.check(view, "append a view");
    views.appendTo(view, this.#filled);
    return this;
  }

  /** Appends the bytes of one number, for the `put...` methods. */
  protected override [WRITE](width: number): this {
    const span = this.#unfilled.first;
    if (span === null || width > span.end - span.start || this.#state !== "open") {
      // The bytes are copied first, because the provider may use the scratch bytes for numbers of its own.
      return this.putBytes(scratchBytes.slice(0, width));
    }
    const bytes = span.chunk.bytes();
    for (let index = 0, start = span.start; index < width; index++) bytes[start + index] = scratchBytes[index];
    this.#commitIn(span, width);
    return this;
  }

  /** Counts the first unfilled bytes as filled. */
  #commit(length: number): void {
    while (length > 0) {
      const span = this.#unfilled.first!;
      const size = Math.min(length, span.end - span.start);
      this.#commitIn(span, size);
      length -= size;
    }
  }

  #commitIn(span: QueuedSpan, length: number): void {
    this.#isLent = false;
    this.#filled.push(span.chunk, span.start, span.start + length);
    this.#unfilled.drop(length);
  }

  /**
   * The unfilled bytes of the next block, to fill before calling `advance`. It takes a block if there
   * is no capacity. The array holds whatever was there before, and is good until the next append.
   */
  unfilledSlice(): Uint8Array {
    this.#reserve(1);
    this.#isLent = true;
    const { chunk, start, end } = this.#unfilled.first!;
    return chunk.unfilledSlice(start, end);
  }

  /**
   * The remaining capacity, for a vectored read. A number stands for `{ limit }`. `reserve` first, and see
   * `holdUntil` if the read is asynchronous.
   */
  unfilledSlices(options?: number | BytesFillOptions): Uint8Array[] {
    if (typeof options === "object") checkOptions(options, FILL_OPTIONS);
    const { limit, maxLength }: BytesFillOptions = typeof options === "object" ? options : { limit: options };
    if (maxLength !== undefined) checkInteger("maxLength", maxLength, 1, Number.MAX_SAFE_INTEGER);
    if (limit !== undefined) checkInteger("limit", limit, 1, Number.MAX_SAFE_INTEGER);
    this.#useToFill("fill a buffer");
    this.#isLent = true;
    const slices: Uint8Array[] = [];
    const length = Math.min(this.#unfilled.length, maxLength ?? Infinity);
    this.#unfilled.walk(length, (chunk, start, end) => slices.push(chunk.unfilledSlice(start, end)) === limit);
    return slices;
  }

  /**
   * Keeps the buffer's memory from being reused until `work` settles, whatever is consumed or released
   * meanwhile, and its remaining capacity mapped even if the segment is closed. Use it for I/O that fills
   * the unfilled slices: if you have taken those, appends throw `BORROWED` until it settles or you call
   * `advance`. Settles as `work` does.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { open } from "node:fs/promises";
   * import { BufferPool, BytesBuf } from "shmpool";
   *
   * using pool = BufferPool.create();
   * using buf = new BytesBuf(pool);
   * await using file = await open("LICENSE");
   * buf.reserve(5);
   * const { bytesRead } = await buf.holdUntil(file.readv(buf.unfilledSlices({ maxLength: 5 })));
   * buf.advance(bytesRead);
   * assert.equal(buf.indexOf(" "), 3);
   * ```
   */
  holdUntil<T>(work: Promise<T>): Promise<T> {
    checkPromise("work", work);
    this.#use("hold a buffer");
    const capacity: Chunk[] = [];
    this.#unfilled.walk(this.#unfilled.length, (chunk) => void capacity.push(chunk));
    const held = holdDuring(capacity, () => work);
    // Filled chunks are held only when they leave the buffer. Holding them all now would make each read take time for
    // all that came before it.
    const left: Chunk[] = [];
    const holds = (this.#holds ??= new Set()).add(left);
    if (this.#isLent && this.#state === "open") {
      this.#state = "filling";
      this.#filler = left;
    }
    return held.finally(() => {
      if (this.#filler === left) this.#endFill();
      holds.delete(left);
      if (holds.size === 0) this.#holds = null;
      for (const chunk of left) chunk.release();
    });
  }

  #endFill(): void {
    if (this.#state === "filling") this.#state = "open";
    this.#isLent = false;
    this.#filler = null;
  }

  /**
   * Holds the chunks of a queue's first `length` bytes for each `holdUntil` under way. Call it before dropping them.
   */
  #keepForHolds(queue: SpanQueue, length: number): void {
    for (const left of this.#holds!) {
      queue.walk(length, (chunk) => void (left.at(-1) === chunk || left.push(chunk.hold())));
    }
  }

  /** Appends the `length` bytes that were written at the start of the unfilled slices. */
  advance(length: number): void {
    if (this.#state !== "filling") this.#useToFill("advance a buffer");
    this.#unfilled.walk(checkInteger("length", length, 0, this.#unfilled.length), acceptFill);
    this.#endFill();
    this.#commit(length);
  }

  /**
   * Reads once from a file or socket straight into the buffer, and resolves to the count, which is 0
   * at the end. It first waits for a block if a pool is at its limit. Meanwhile the buffer can be
   * consumed or released, and appends throw `BORROWED`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { open } from "node:fs/promises";
   * import { BufferPool, BytesBuf } from "shmpool";
   *
   * using pool = BufferPool.create();
   * using buf = new BytesBuf(pool);
   * await using file = await open("LICENSE");
   * while (await buf.readFrom(file) > 0);
   * using text = buf.consumeAll();
   * assert.equal(text.getString(11), "MIT License");
   * ```
   */
  async readFrom(source: BytesSource, options: BytesReadOptions = {}): Promise<number> {
    const read = readerOf(source);
    checkWaitOptions(options, READ_OPTIONS);
    const { maxLength = GROWTH_MAX } = options;
    checkInteger("maxLength", maxLength, 1, Number.MAX_SAFE_INTEGER);
    this.#useToFill("read into a buffer");
    this.#state = "reading";
    try {
      await this.#wait(1, Math.min(maxLength, STEP_MAX), options);
      this.#use("read into a buffer");
      const { chunk, start, end } = this.#unfilled.first!;
      const slice = chunk.unfilledSlice(start, Math.min(end, start + maxLength));
      const count = await holdDuring([chunk], () => read(slice));
      this.#use("read into a buffer");
      chunk.acceptFill(start, start + count);
      this.#commit(count);
      return count;
    } finally {
      if (this.#state === "reading") this.#state = "open";
    }
  }

  /**
   * A stream that appends a copy of each chunk. While a pool is at its limit it waits for views to be
   * consumed and released. After it closes or fails, the buffer is still yours to release.
   */
  get writable(): WritableStream<BinaryData> {
    this.#use("stream to a buffer");
    return this.#writable ??= new WritableStream({
      write: async (data, { signal }) => {
        for (let bytes = checkData("Each chunk", data); bytes.length > 0;) {
          await this.#wait(1, bytes.length, { signal });
          const length = Math.min(bytes.length, this.remainingCapacity);
          this.putBytes(sliceOf(bytes, 0, length));
          bytes = sliceOf(bytes, length, bytes.length);
        }
      },
    });
  }

  /**
   * Where a byte, a sequence or a text first occurs at or after `from`, or -1. It remembers how far it has
   * looked, so asking again after each append takes time for the new bytes only.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { BytesBuf } from "shmpool";
   *
   * using buf = new BytesBuf();
   * assert.equal(buf.putString("PING\r").indexOf("\r\n"), -1);
   * using line = buf.consume(buf.putString("\nPO").indexOf("\r\n") + 2);
   * assert.equal(line.text(), "PING\r\n");
   * ```
   */
  indexOf(needle: number | Uint8Array | string | BytesView, from = 0): number {
    this.#use("search a buffer");
    from = checkInteger("from", from, 0, this.#filled.length);
    const bytes = views.needle(needle);
    return bytes.length === 0 ? from : (this.#search ??= new IncrementalSearch(this.#filled)).indexOf(bytes, from);
  }

  /** A view of the first `length` bytes, or of all, which stay in the buffer too. */
  peek(length: number = this.#filled.length): BytesView {
    return views.peek(this.#filled, this.#need(length));
  }

  /** Takes the first `length` bytes out, as a view. */
  consume(length: number): BytesView {
    const view = views.peek(this.#filled, length = this.#need(length));
    if (this.#holds !== null) this.#keepForHolds(this.#filled, length);
    this.#filled.drop(length);
    this.#search?.dropped(length);
    return view;
  }

  /** Takes all the bytes out, as a view. The remaining capacity stays. */
  consumeAll(): BytesView {
    return this.consume(this.#filled.length);
  }

  /** Lets go of its bytes and its capacity, and rejects its waits. Views stay valid. A second call does nothing. */
  release(): void {
    if (this.#state === "released") return;
    this.#state = "released";
    for (const wait of this.#waits?.keys() ?? []) wait.abort(released("wait for memory"));
    this.#search = null;
    if (this.#holds !== null) {
      for (const queue of [this.#filled, this.#unfilled]) this.#keepForHolds(queue, queue.length);
    }
    this.#filled.drop(this.#filled.length);
    this.#unfilled.drop(this.#unfilled.length);
  }

  /** Calls `release()`. */
  [Symbol.dispose](): void {
    this.release();
  }

  #need(length: number): number {
    const enough = Number.isInteger(length) && length >= 0 && length <= this.#filled.length;
    return enough && this.#state !== "released" ? length + 0 : this.#refuseLength(length);
  }

  #refuseLength(length: number): never {
    this.#use("take bytes from a buffer");
    checkInteger("length", length, 0, Number.MAX_SAFE_INTEGER);
    throw new RangeError(`Cannot take ${length} bytes: the buffer has ${this.#filled.length}. Check its length first`);
  }

  #use(action: string): void {
    if (this.#state === "released") throw released(action);
  }

  #useToFill(action: string): void {
    if (this.#state === "open") return;
    this.#use(action);
    const read = this.#state === "reading" ? "readFrom()" : "holdUntil()";
    throw new ShmError("BORROWED", `Cannot ${action}: a read is filling it. Await ${read} first`);
  }
}

printAs(BytesBuf.prototype, "BytesBuf", [], ({ length, capacity }) => ({ length, capacity }), "released");

function acceptFill(chunk: Chunk, start: number, end: number): void {
  chunk.acceptFill(start, end);
}

function released(action: string): ShmError {
  return closed(action, "the buffer has been released");
}

pinHiddenClass(new BytesBuf());
pinHiddenClass(new BytesBuf().consumeAll());
