// Where the memory of byte sequences comes from.

import { checkInteger, wrongType } from "../arguments.ts";
import { ShmError } from "../errors.ts";
import { BLOCK_SIZE_MAX } from "../ffi/symbols.ts";
import { checkOptions, knownOptions } from "../options.ts";
import type { WaitOptions } from "../waiting/options.ts";
import { HeapBlock } from "./heap_block.ts";

/** Memory that a provider has lent. A `Block` is one. */
export interface BytesBlock {
  /** At least one byte. It is read at each use, so a getter may replace an array that was detached. */
  readonly bytes: Uint8Array;
  /** Called once, when the last view over the block has gone. It must not throw. */
  release(): void;
}

/** A source of blocks. `BufferPool` and `Segment` are providers, and so is any object with this method. */
export interface BytesProvider {
  /** A block of about `size` bytes: it may be larger or smaller. Throws if there is none now. */
  provide(size: number): BytesBlock;
  /** As `provide`, but waits while the provider is at its limit. Calls that return a promise prefer it. */
  provideWhenFree?(size: number, options?: WaitOptions): Promise<BytesBlock>;
}

/** One slice of a view, and where its memory came from. */
export interface BytesPart {
  /** The slice, as `BytesView.slices` gives it. */
  readonly bytes: Uint8Array;
  /** The segment for a view that was received, and `null` for one that was wrapped. */
  readonly provider: BytesProvider | null;
}

/** Something that takes views, and is fastest with those in one provider's memory. A `Channel` is one. */
export interface BytesConsumer {
  /** The provider in whose memory to build the views that it is given. */
  readonly provider: BytesProvider;
}

/**
 * Blocks on the JavaScript heap, with no native code and no permission. Detaching a heap array would
 * destroy its bytes, so the slices of these blocks are in a second array, and each byte that is read
 * or filled through a slice is copied once.
 */
export const heapProvider: BytesProvider = Object.freeze({
  provide: (size: number): BytesBlock => new HeapBlock(checkInteger("size", size, 1, BLOCK_SIZE_MAX)),
});

/**
 * A provider that asks a function for each block. A plain array is left to the garbage collector.
 *
 * @example Count a pool's buffers under a label
 * ```ts
 * import assert from "node:assert/strict";
 * import { BufferPool, BytesBuf, callbackProvider } from "shmpool";
 *
 * using pool = BufferPool.create();
 * using buf = new BytesBuf(callbackProvider(() => pool.acquireSync(1024, { kind: "replies" })));
 * buf.putString("ok");
 * assert.deepEqual(pool.stats().kinds, { replies: 1024 });
 * ```
 */
export function callbackProvider(callback: (size: number) => BytesBlock | Uint8Array): BytesProvider {
  if (typeof callback !== "function") throw wrongType("callback", "a function", callback);
  return {
    provide(size) {
      const result = callback(size);
      return ArrayBuffer.isView(result) ? new PlainBlock(result) : result;
    },
  };
}

/** A block over an array that the library does not own, so releasing it does nothing. */
export class PlainBlock implements BytesBlock {
  readonly bytes: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
  }

  release(): void {}
}

/** Options of a {@linkcode TestProvider}. */
export interface TestProviderOptions {
  /** The size of every block, whatever is asked for, or sizes to give in turn. Default: 1. */
  blockSize?: number | readonly number[];
  /** With this many blocks in use, `provide` throws `EXHAUSTED`. Default: no limit. */
  maxBlocks?: number;
}

const TEST_PROVIDER_OPTIONS = knownOptions<TestProviderOptions>("TestProvider", { blockSize: true, maxBlocks: true });

const FRESH_BYTE = 0xaa;
const RELEASED_BYTE = 0xdd;

/**
 * Heap blocks as small as one byte, to test code against every way that bytes can be split. It counts
 * its blocks, fills new ones with 0xAA and overwrites released ones with 0xDD.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BytesBuf, TestProvider } from "shmpool";
 *
 * const provider = new TestProvider({ blockSize: 1 });
 * const view = new BytesBuf(provider).putString("€").consumeAll();
 * assert.equal(view.slices().length, 3);
 * assert.equal(view.getString(), "€");
 * assert.equal(provider.inUse, 0);
 * ```
 */
export class TestProvider implements BytesProvider {
  readonly #sizes: number[];
  readonly #blocksMax: number;
  #provided = 0;
  #inUse = 0;

  /** Makes a provider that has given no block yet. */
  constructor(options: TestProviderOptions = {}) {
    checkOptions(options, TEST_PROVIDER_OPTIONS);
    const { blockSize = 1, maxBlocks = Number.MAX_SAFE_INTEGER } = options;
    this.#sizes = [blockSize].flat().map((size) => checkInteger("blockSize", size, 1, BLOCK_SIZE_MAX));
    if (this.#sizes.length === 0) throw new RangeError("blockSize must have at least one size, but is empty");
    this.#blocksMax = checkInteger("maxBlocks", maxBlocks, 0, Number.MAX_SAFE_INTEGER);
  }

  /** How many blocks it has given in all. */
  get provided(): number {
    return this.#provided;
  }

  /** How many of them have not come back. */
  get inUse(): number {
    return this.#inUse;
  }

  /** A block of the next size in turn. */
  provide(): BytesBlock {
    if (this.#inUse >= this.#blocksMax) {
      throw new ShmError("EXHAUSTED", `Cannot provide a block: all ${this.#blocksMax} are in use. Release a view`);
    }
    const block = new HeapBlock(this.#sizes[this.#provided % this.#sizes.length], () => {
      block.overwrite(RELEASED_BYTE);
      this.#inUse--;
    });
    block.overwrite(FRESH_BYTE);
    this.#provided++;
    this.#inUse++;
    return block;
  }
}
