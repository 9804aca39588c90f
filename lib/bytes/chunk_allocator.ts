// Asks a provider for blocks: chooses their sizes, and checks what the provider gives.

import { checkInteger, isBytes, wrongType } from "../arguments.ts";
import { BLOCK_SIZE_MAX } from "../ffi/symbols.ts";
import { checkOptions, knownOptions } from "../options.ts";
import type { WaitOptions } from "../waiting/options.ts";
import { Chunk } from "./chunk.ts";
import type { BytesBlock, BytesProvider } from "./provider.ts";

/** Options of a `BytesBuf` or a `BytesPool`. */
export interface BytesOptions {
  /**
   * How many bytes to ask the provider for at a time. Default: 4 KiB, doubling to 64 KiB, or up to
   * 4 MiB when one call needs that much.
   */
  blockSize?: number;
}

const BYTES_OPTIONS = knownOptions<BytesOptions>("A BytesBuf or BytesPool", { blockSize: true });

const STEP_MIN = 4 << 10;
export const STEP_MAX = 64 << 10;
const REQUEST_MAX = 4 << 20;

/** The most that one call may reserve or repeat. */
export const GROWTH_MAX: number = BLOCK_SIZE_MAX;

export class ChunkAllocator {
  readonly provider: BytesProvider;
  readonly #blockSize: number | undefined;
  #step = STEP_MIN;

  constructor(provider: BytesProvider, options: BytesOptions | undefined) {
    if (typeof provider?.provide !== "function") {
      throw wrongType("provider", "a BufferPool, a Segment or another BytesProvider", provider);
    }
    checkOptions(options, BYTES_OPTIONS);
    const blockSize = options?.blockSize;
    this.provider = provider;
    this.#blockSize = blockSize === undefined ? undefined : checkInteger("blockSize", blockSize, 1, BLOCK_SIZE_MAX);
  }

  /** Chunks with at least `size` bytes in total. If the provider throws, those taken so far are released. */
  take(size: number): Chunk[] {
    const chunks: Chunk[] = [];
    try {
      while (size > 0) {
        const chunk = this.#accept(this.provider.provide(this.#request(size)));
        chunks.push(chunk);
        size -= chunk.size;
      }
      return chunks;
    } catch (error) {
      for (const chunk of chunks) chunk.release();
      throw error;
    }
  }

  /** One chunk, which may be smaller than `size`. It waits for it if the provider supports waiting. */
  async takeWhenFree(size: number, options: WaitOptions): Promise<Chunk> {
    const { provider } = this;
    const request = this.#request(size);
    return this.#accept(await (provider.provideWhenFree?.(request, options) ?? provider.provide(request)));
  }

  #request(size: number): number {
    return this.#blockSize ?? Math.min(Math.max(size, this.#step), REQUEST_MAX);
  }

  #accept(block: BytesBlock): Chunk {
    if (typeof block?.release !== "function") throw wrongType("What a provider gives", "a BytesBlock", block);
    const { bytes } = block;
    if (!isBytes(bytes) || bytes.length === 0) {
      block.release();
      throw wrongType("The bytes of a provider's block", "a Uint8Array that is not empty", bytes);
    }
    this.#step = Math.min(this.#step * 2, STEP_MAX);
    return new Chunk(block, this.provider, bytes.length);
  }
}
