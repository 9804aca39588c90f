import {
  type BinaryData,
  checkBytes,
  checkData,
  checkInteger,
  checkPromise,
  decoder,
  decodeShared,
  isBytes,
  wrongType,
} from "../arguments.ts";
import { closed } from "../errors.ts";
import { printAs } from "../printing.ts";
import { Block } from "../segment/block.ts";
import { Chunk, holdDuring, NO_CHUNK } from "./chunk.ts";
import { bytesOf, findBytes, sameBytes } from "./find_bytes.ts";
import { type BytesSink, writeAll, writerOf } from "./io.ts";
import { BytesNumberReader } from "./number_reader.ts";
import { READ, scratch, scratchBytes } from "./numbers.ts";
import { type BytesPart, type BytesProvider, PlainBlock } from "./provider.ts";
import { appendSpan, findSpan, type Span, spansOf, type Visitor } from "./spans.ts";
import { type BytesStreamOptions, collect, pipe, responseOf, streamOf } from "./streams.ts";
import type { Receipt, ViewInternals } from "./view_internals.ts";

export let views: ViewInternals;

/**
 * An immutable sequence of bytes in any number of blocks. A block goes back to its provider when the
 * last view over it has been released or has read past it.
 *
 * The methods named `get...`, `readInto` and `advance` consume: they move this view's start, and no other's. If
 * too few bytes are left they throw a `RangeError` and consume nothing.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BytesView } from "shmpool";
 *
 * using head = BytesView.wrap(Uint8Array.of(0, 2, 0x68));
 * using tail = BytesView.wrap(Uint8Array.of(0x69, 0x21));
 * using message = head.concat(tail);
 * assert.equal(message.getString(message.getU16BE()), "hi");
 * assert.throws(() => message.getU32BE(), RangeError);
 * assert.equal(message.text(), "!");
 * ```
 */
export class BytesView extends BytesNumberReader implements Disposable, AsyncIterable<Uint8Array> {
  /** The first slice is `#start` to `#end` of this chunk. */
  #chunk: Chunk;
  #start: number;
  #end: number;
  /** -1 once released. */
  #length: number;
  /** Null if the view has at most one slice. Otherwise its first slice is in the span at `#index`. */
  #spans: readonly Span[] | null;
  #index: number;
  #receipt: Receipt | null = null;

  /** The caller must already have held each chunk for this view. */
  private constructor(chunk: Chunk, start: number, length: number, spans: readonly Span[] | null, index: number) {
    super();
    this.#chunk = chunk;
    this.#start = start;
    this.#end = spans === null ? start + length : spans[index].end;
    this.#length = length;
    this.#spans = spans;
    this.#index = index;
  }

  static {
    views = {
      peek(queue, length) {
        const span = queue.first;
        if (length === 0 || length > span!.end - span!.start) return views.of(spansOf(queue, length), null);
        return new BytesView(span!.chunk.hold(), span!.start, length, null, 0);
      },
      of(spans, receipt) {
        const last = spans.at(-1);
        const length = last === undefined ? 0 : last.position + last.end - last.start;
        const { chunk, start } = spans[0] ?? { chunk: NO_CHUNK, start: 0 };
        const view = new BytesView(chunk, start, length, spans.length > 1 ? spans : null, 0);
        view.#receipt = receipt;
        return view;
      },
      check(value, action) {
        if (typeof value === "object" && value !== null && #length in value) return value.#use(action);
        throw wrongType("view", "a BytesView", value);
      },
      walk: (view, visit) => view.#walk(0, view.#length, visit),
      appendTo(view, queue) {
        if (view.#spans !== null) view.#walk(0, view.#length, queue.push.bind(queue));
        else if (view.#length > 0) queue.push(view.#chunk, view.#start, view.#end);
      },
      needle(needle) {
        if (typeof needle === "number") return Uint8Array.of(checkInteger("needle", needle, 0, 0xff));
        return needle instanceof BytesView ? needle.#contiguous(needle.length) : bytesOf("needle", needle);
      },
    };
  }

  /**
   * A view of an array or a Block, with no copy. Do not change or detach the array while views of it
   * live. A Block stays the caller's: the view has a reference of its own.
   */
  static wrap(source: Uint8Array | Block): BytesView {
    const isBlock = source instanceof Block;
    if (!isBlock && !isBytes(source)) throw wrongType("source", "a Uint8Array or a Block", source);
    const { length } = isBlock ? source.bytes : source;
    if (length === 0) return views.of([], null);
    return new BytesView(
      new Chunk(isBlock ? source.clone() : new PlainBlock(source), null, length),
      0,
      length,
      null,
      0,
    );
  }

  /** A view of all these views, one after another. They stay the caller's. */
  static concat(sources: Iterable<BytesView>): BytesView {
    if (typeof sources?.[Symbol.iterator] !== "function") throw wrongType("sources", "an array of views", sources);
    const all = [...sources];
    for (const view of all) views.check(view, "join views");
    const spans: Span[] = [];
    const append: Visitor = (chunk, start, end) => appendSpan(spans, chunk, start, end);
    for (const view of all) views.walk(view, append);
    return views.of(spans, null);
  }

  /**
   * Copies a whole ReadableStream, or any other sequence of chunks, into a provider's blocks (default:
   * the heap). On any failure it cancels the source and gives the blocks back. It does not wait for a
   * pool at its limit, since it may hold all of that pool itself.
   */
  static fromStream(
    source: AsyncIterable<BinaryData> | Iterable<BinaryData>,
    provider?: BytesProvider,
    options?: BytesStreamOptions,
  ): Promise<BytesView> {
    return collect(source, (filled) => views.peek(filled, filled.length), provider, options);
  }

  /** How many bytes are left. */
  get length(): number {
    return this.#use("read a view's length");
  }

  /** 1, or more for a message that a channel delivers again because earlier receivers died. */
  get deliveries(): number {
    this.#use("read a view's deliveries");
    return this.#receipt?.deliveries ?? 1;
  }

  /** Another view of the same bytes, read and released on its own. */
  clone(): BytesView {
    return this.#range(0, this.#use("clone a view"));
  }

  /** A view of the bytes from `start` up to `end`. It keeps only the blocks that those are in. */
  range(start = 0, end?: number): BytesView {
    const length = this.#use("take a range of a view");
    start = checkInteger("start", start, 0, length);
    return this.#range(start, (end === undefined ? length : checkInteger("end", end, start, length)) - start);
  }

  #range(offset: number, length: number): BytesView {
    const view = length !== 0 && offset + length <= this.#end - this.#start
      ? new BytesView(this.#chunk.hold(), this.#start + offset, length, null, 0)
      : this.#rangeOfSpans(offset, length);
    (view.#receipt = this.#receipt)?.chunk.hold();
    return view;
  }

  #rangeOfSpans(offset: number, length: number): BytesView {
    if (length === 0) return views.of([], null);
    const spans = this.#spans!;
    const position = this.#position() + offset;
    const index = findSpan(spans, this.#index, position);
    const first = spans[index];
    const start = first.start + position - first.position;
    this.#walk(offset, length, hold);
    return new BytesView(first.chunk, start, length, start + length > first.end ? spans : null, index);
  }

  /** A view of this one followed by the others. To add to a sequence again and again, use `BytesBuf.putView`. */
  concat(...others: BytesView[]): BytesView {
    return BytesView.concat([this, ...others]);
  }

  /** The bytes up to the end of the first block, or an empty array. The rules of `slices` apply. */
  firstSlice(): Uint8Array {
    this.#use("slice a view");
    return this.#length === 0 ? new Uint8Array(0) : this.#chunk.filledSlice(this.#start, this.#end);
  }

  /**
   * The bytes as arrays over their blocks, as `writev` takes them, up to `limit` arrays. None is empty.
   * Do not write to them, and use them only while a view holds those bytes: see `holdUntil`.
   */
  slices(limit?: number): Uint8Array[] {
    return this.#map(limit, (chunk, start, end) => chunk.filledSlice(start, end));
  }

  /** As `slices`, each with its provider. */
  parts(limit?: number): BytesPart[] {
    return this.#map(
      limit,
      (chunk, start, end) => ({ bytes: chunk.filledSlice(start, end), provider: chunk.provider }),
    );
  }

  #map<T>(limit: number | undefined, convert: (chunk: Chunk, start: number, end: number) => T): T[] {
    if (limit !== undefined) checkInteger("limit", limit, 1, Number.MAX_SAFE_INTEGER);
    const results: T[] = [];
    this.#walk(0, this.#use("slice a view"), (chunk, start, end) => results.push(convert(chunk, start, end)) === limit);
    return results;
  }

  /**
   * Keeps the memory from being reused or unmapped until `work` settles, whatever is released or
   * closed meanwhile. Use it for I/O that reads the slices. Settles as `work` does.
   */
  holdUntil<T>(work: Promise<T>): Promise<T> {
    checkPromise("work", work);
    return holdDuring(this.#map(undefined, (chunk) => chunk), () => work);
  }

  /**
   * Copies all the bytes into `target` from `offset` on, and returns how many. Throws if they do not fit.
   * They must not land on the view's own memory.
   */
  copyTo(target: Uint8Array, offset = 0): number {
    const length = this.#use("copy a view");
    if (length > checkBytes("target", target).length - checkInteger("offset", offset, 0, target.length)) {
      throw new RangeError(`Cannot copy ${length} bytes to offset ${offset} of ${target.length}. Take a range() first`);
    }
    this.#copy(length, target, offset);
    return length;
  }

  #copy(length: number, target: Uint8Array, offset: number): void {
    this.#walk(0, length, (chunk, start, end) => {
      chunk.copyTo(start, end, target, offset);
      offset += end - start;
    });
  }

  /** A copy of the bytes in a new array. */
  toBytes(): Uint8Array<ArrayBuffer> {
    return this.#toBytes(this.#use("copy a view"));
  }

  #toBytes(length: number): Uint8Array<ArrayBuffer> {
    const bytes = new Uint8Array(length);
    this.#copy(length, bytes, 0);
    return bytes;
  }

  /** The bytes decoded as UTF-8. Invalid bytes become U+FFFD. */
  text(): string {
    return this.#decode(this.#use("decode a view"));
  }

  /** Bytes that had to be joined are a copy already, so no peer can change them during decoding. */
  #decode(length: number): string {
    const bytes = this.#contiguous(length);
    return length > this.#end - this.#start ? decoder.decode(bytes) : decodeShared(bytes);
  }

  /** The first bytes as one array, copied only if they span blocks. Users must not get it. */
  #contiguous(length: number): Uint8Array {
    if (length > this.#end - this.#start) return this.#toBytes(length);
    return this.#chunk.slice(this.#start, this.#start + length);
  }

  /** Where a byte, a sequence or a text first occurs at or after `from`, or -1. */
  indexOf(needle: number | Uint8Array | string | BytesView, from = 0): number {
    const length = this.#use("search a view");
    from = checkInteger("from", from, 0, length);
    const bytes = views.needle(needle);
    if (bytes.length === 0) return from;
    const found = bytes.length > length - from
      ? -1
      : findBytes(bytes, (visit) => this.#walk(from, length - from, visit));
    return found < 0 ? -1 : from + found;
  }

  /** Whether the bytes are the same, however they are split. A string is compared as UTF-8. */
  equals(other: Uint8Array | string | BytesView): boolean {
    const length = this.#use("compare a view");
    if (!(other instanceof BytesView)) {
      const bytes = bytesOf("other", other);
      return bytes.length === length && this.#matches(0, bytes, 0, length);
    }
    if (other.length !== length) return false;
    let offset = 0;
    return !other.#walk(0, length, (chunk, start, end) => {
      offset += end - start;
      return !this.#matches(offset - (end - start), chunk.bytes(), start, end - start);
    });
  }

  #matches(offset: number, bytes: Uint8Array, from: number, length: number): boolean {
    return !this.#walk(offset, length, (chunk, start, end) => {
      from += end - start;
      return !sameBytes(chunk.bytes(), start, end, bytes, from - (end - start));
    });
  }

  /** Skips `length` bytes. */
  advance(length: number): void {
    this.#skip(this.#need(length));
  }

  /** Reads `length` bytes as a view, with no copy. */
  getView(length: number): BytesView {
    const view = this.#range(0, length = this.#need(length));
    this.#skip(length);
    return view;
  }

  /** Reads `length` bytes, or all that are left, into a new array. */
  getBytes(length: number = this.length): Uint8Array<ArrayBuffer> {
    const bytes = this.#toBytes(length = this.#need(length));
    this.#skip(length);
    return bytes;
  }

  /**
   * Reads as many bytes as fit in `target`, or all that are left, and returns how many. They must not land
   * on the view's own memory.
   */
  readInto(target: BinaryData): number {
    const bytes = checkData("target", target);
    const length = Math.min(this.#use("read a view"), bytes.length);
    this.#copy(length, bytes, 0);
    this.#skip(length);
    return length;
  }

  /** Reads `length` bytes, or all that are left, as UTF-8. Invalid bytes become U+FFFD. */
  getString(length: number = this.length): string {
    const text = this.#decode(length = this.#need(length));
    this.#skip(length);
    return text;
  }

  /** Consumes the bytes of one number, for the `get...` methods. */
  protected override [READ](width: number): DataView {
    const start = this.#start;
    if (width > this.#end - start) return this.#readSplitNumber(width);
    const bytes = this.#chunk.bytes();
    for (let index = 0; index < width; index++) scratchBytes[index] = bytes[start + index];
    if (width === this.#end - start) return this.#skipKeepingNumber(width);
    this.#start += width;
    this.#length -= width;
    return scratch;
  }

  #readSplitNumber(width: number): DataView {
    this.#copy(this.#need(width), scratchBytes, 0);
    return this.#skipKeepingNumber(width);
  }

  /** Skips a number and restores the scratch bytes, which a user's `release` of a block may overwrite. */
  #skipKeepingNumber(width: number): DataView {
    const low = scratch.getInt32(0);
    const high = scratch.getInt32(4);
    const rest = width > 8 ? scratchBytes.slice(8) : null;
    this.#skipSlices(width);
    scratch.setInt32(0, low);
    scratch.setInt32(4, high);
    if (rest !== null) scratchBytes.set(rest, 8);
    return scratch;
  }

  /**
   * Moves the view into a stream, as `send` moves it into a channel. The chunks are copies, made as
   * they are asked for, because a stream never says when its reader has finished with one. The blocks
   * go back as they are read, and at once on cancelling.
   */
  toStream(): ReadableStream<Uint8Array<ArrayBuffer>> {
    return streamOf(this.#move());
  }

  /** Moves the view into a stream, as `toStream` does, and iterates it. This makes `new Response(view)` work. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Uint8Array<ArrayBuffer>> {
    return this.toStream().values();
  }

  /** As `new Response(view, init)`, and sets `Content-Length`. */
  toResponse(init?: ResponseInit): Response {
    this.#use("make a response");
    return responseOf(this, init);
  }

  /** Moves the view into a stream, as `toStream` does, and pipes that to `destination`. */
  pipeTo(destination: WritableStream<Uint8Array<ArrayBuffer>>, options?: StreamPipeOptions): Promise<void> {
    return pipe(this, destination, options);
  }

  /**
   * Moves the view to a file or socket with no copy, and resolves to its length once all is written.
   * No block is reused while a write reads it, and all go back if one fails.
   */
  async writeTo(sink: BytesSink): Promise<number> {
    const write = writerOf(sink);
    return await writeAll(this.#move(), write);
  }

  #move(): BytesView {
    const moved = this.clone();
    this.release();
    return moved;
  }

  /** Lets go of the blocks. A second call does nothing. */
  release(): void {
    if (this.#length < 0) return;
    if (this.#length > 0) this.#skipSlices(this.#length);
    this.#length = -1;
    this.#receipt?.chunk.release();
  }

  /** Calls `release()`. */
  [Symbol.dispose](): void {
    this.release();
  }

  #skip(length: number): void {
    if (length >= this.#end - this.#start) return this.#skipSlices(length);
    this.#start += length;
    this.#length -= length;
  }

  #skipSlices(length: number): void {
    while (length > 0 && length >= this.#end - this.#start) {
      const passed = this.#chunk;
      length -= this.#end - this.#start;
      this.#length -= this.#end - this.#start;
      const next = this.#length === 0 ? null : this.#spans![++this.#index];
      this.#chunk = next === null ? NO_CHUNK : next.chunk;
      this.#start = next === null ? 0 : next.start;
      this.#end = next === null ? 0 : Math.min(next.end, next.start + this.#length);
      passed.release();
      // The block's own code may have released this view.
      if (this.#length < 0) return;
    }
    this.#start += length;
    this.#length -= length;
  }

  /** Where the view starts among its spans. */
  #position(): number {
    const span = this.#spans![this.#index];
    return span.position + this.#start - span.start;
  }

  /** Visits each slice of a range. Returns true if the visitor stopped the walk. */
  #walk(offset: number, length: number, visit: Visitor): boolean {
    if (length === 0) return false;
    const spans = this.#spans;
    if (spans === null) return visit(this.#chunk, this.#start + offset, this.#start + offset + length) === true;
    let position = this.#position() + offset;
    for (let index = findSpan(spans, this.#index, position); length > 0; index++) {
      const span = spans[index];
      const start = span.start + position - span.position;
      const size = Math.min(length, span.end - start);
      if (visit(span.chunk, start, start + size)) return true;
      position += size;
      length -= size;
    }
    return false;
  }

  #need(length: number): number {
    return Number.isInteger(length) && length >= 0 && length <= this.#length ? length + 0 : this.#refuseLength(length);
  }

  #refuseLength(length: number): never {
    const left = this.#use("read a view");
    checkInteger("length", length, 0, Number.MAX_SAFE_INTEGER);
    throw new RangeError(`Cannot read ${length} bytes: the view has ${left} left. Check its length first`);
  }

  #use(action: string): number {
    if (this.#length >= 0) return this.#length;
    throw closed(action, "the view has been released, sent or streamed. Use clone() to keep one");
  }
}

printAs(BytesView.prototype, "BytesView", [], ({ length }) => ({ length }), "released");

function hold(chunk: Chunk): void {
  chunk.hold();
}
