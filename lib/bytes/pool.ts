import { type BinaryData, checkData, checkInteger, encoder } from "../arguments.ts";
import { closed } from "../errors.ts";
import { printAs } from "../printing.ts";
import type { Chunk } from "./chunk.ts";
import { type BytesOptions, ChunkAllocator, GROWTH_MAX } from "./chunk_allocator.ts";
import { HeapBlock } from "./heap_block.ts";
import { type BytesProvider, heapProvider } from "./provider.ts";
import { SpanQueue } from "./spans.ts";
import { type BytesView, views } from "./view.ts";
import { writeText } from "./write_text.ts";

/**
 * Packs copies of many small strings and byte slices into common blocks. Each copy is called a share, and is an
 * ordinary view.
 *
 * The pool's storage is what it last got from its provider. When a share does not fit it takes new
 * storage, and the old goes back with the last share in it.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BytesPool, Segment } from "shmpool";
 *
 * using segment = Segment.temp();
 * using names = new BytesPool(segment);
 * const shares = ["ada", "grace"].map((name) => names.shareString(name));
 * assert.equal(shares[1].text(), "grace");
 * assert.equal(segment.stats().blocks, 1);
 *
 * assert.equal(names.tryReclaim(), false);
 * for (const share of shares) share.release();
 * assert.equal(names.tryReclaim(), true);
 * ```
 */
export class BytesPool implements Disposable {
  readonly #allocator: ChunkAllocator;
  /** Each is held once for being here, and once more while it has a span in `#unfilled`. */
  #storage: Chunk[] = [];
  readonly #unfilled = new SpanQueue();
  #released = false;

  /** Makes an empty pool, which takes no block until it needs one. The default provider is the heap. */
  constructor(provider: BytesProvider = heapProvider, options?: BytesOptions) {
    this.#allocator = new ChunkAllocator(provider, options);
  }

  /** Where its blocks come from. */
  get provider(): BytesProvider {
    return this.#allocator.provider;
  }

  /** How many more bytes it can share without asking the provider. */
  get capacity(): number {
    this.#use("read a pool's capacity");
    return this.#unfilled.length;
  }

  /** Makes `capacity` at least `size`, which may be up to 4 GiB. It reclaims its storage if that will do. */
  reserve(size: number): void {
    this.#reserve(checkInteger("size", size, 0, GROWTH_MAX));
  }

  #reserve(size: number): void {
    if (this.capacity >= size || this.tryReclaim(size)) return;
    // The old storage is given back first if it can be, because a provider at its limit may need that very memory.
    if (!this.#hasShares()) this.#dropStorage();
    const storage = this.#allocator.take(size);
    this.#dropStorage();
    this.#storage = storage;
    this.#rewind();
    // The provider may have released the pool.
    if (this.#released) this.#dropStorage();
    this.#use("grow a pool");
  }

  /** A view of a copy of the bytes. */
  shareBytes(data: BinaryData): BytesView {
    const bytes = checkData("bytes", data);
    const { length } = bytes;
    this.#reserve(length);
    if (length > 0) this.#unfilled.write(bytes);
    return this.#share(length);
  }

  /** A view of the text as UTF-8. Lone surrogates become U+FFFD. */
  shareString(text: string): BytesView {
    this.#use("share a string");
    const length = writeText(this.#unfilled.first, text);
    return length < 0 ? this.shareBytes(encoder.encode(text)) : this.#share(length);
  }

  #share(length: number): BytesView {
    const view = views.peek(this.#unfilled, length);
    this.#unfilled.drop(length);
    return view;
  }

  /**
   * Makes all of the storage free again if no share in it is left, and returns whether it did. With a
   * `size`, returns whether `capacity` is then at least that. It never asks the provider.
   *
   * Storage from which a share went through a channel is never reclaimed: its receiver may be reading.
   */
  tryReclaim(size?: number): boolean {
    if (size !== undefined) checkInteger("size", size, 0, Number.MAX_SAFE_INTEGER);
    this.#use("reclaim a pool");
    const idle = !this.#hasShares() && !this.#storage.some((chunk) => chunk.sent);
    if (idle) this.#rewind();
    return size === undefined ? idle : this.#unfilled.length >= size;
  }

  /** Whether any share still holds the storage. Shares that were sent through a channel do not count. */
  #hasShares(): boolean {
    let ownHolds = 1;
    for (const chunk of this.#storage) {
      if (chunk === this.#unfilled.first?.chunk) ownHolds = 2;
      if (chunk.count > ownHolds) return true;
    }
    return false;
  }

  #rewind(): void {
    this.#unfilled.drop(this.#unfilled.length);
    for (const chunk of this.#storage) {
      if (chunk.block instanceof HeapBlock) chunk.block.rewind();
      this.#unfilled.push(chunk, 0, chunk.size);
    }
  }

  #dropStorage(): void {
    this.#unfilled.drop(this.#unfilled.length);
    for (const chunk of this.#storage.splice(0)) chunk.release();
  }

  /** Lets go of its storage. Shares stay valid. A second call does nothing. */
  release(): void {
    this.#released = true;
    this.#dropStorage();
  }

  /** Calls `release()`. */
  [Symbol.dispose](): void {
    this.release();
  }

  #use(action: string): void {
    if (this.#released) throw closed(action, "the BytesPool has been released");
  }
}

printAs(BytesPool.prototype, "BytesPool", [], ({ capacity }) => ({ capacity }), "released");
