// `tx.raw`: blocks that the user allocates and frees by offset, outside any layout.

import { type BinaryData, checkData, checkInteger, lengthOf } from "../../arguments.ts";
import { native } from "../../ffi/native.ts";
import { STORE_SIZE_MAX, StoreBlockKind } from "../../ffi/symbols.ts";
import { fixedNodeOf, type Layout } from "../../layout/layout.ts";
import type { Scope } from "../references/scope.ts";
import { standaloneTypeFor } from "../types/type_for_layout.ts";
import type { StoreRoot } from "../view_types.ts";

/** Blocks that belong to no layout, as `Store.read` shows them. A wrong offset throws `STALE_HANDLE`. */
export interface RawReader {
  /** The size that the block was given. */
  size(offset: number): number;
  /** A copy of the block's bytes from `start` up to `end`. */
  read(offset: number, start?: number, end?: number): Uint8Array;
  /** A reference to a value of a fixed layout, `start` bytes into the block. */
  as<L extends Layout>(offset: number, layout: L, start?: number): StoreRoot<L>;
}

/**
 * Blocks that belong to no layout, for structures of your own. Keep their offsets in `t.u32` fields.
 * They commit and roll back with all else, but nothing frees them for you.
 */
export interface RawHeap extends RawReader {
  /** Returns the offset of a new block of zeros. It is never 0. */
  alloc(size: number): number;
  /** Changes a block's size and returns its offset, which may be new. What is added is zeros. */
  realloc(offset: number, size: number): number;
  /** Frees a block. */
  free(offset: number): void;
  /** Copies bytes into a block, `start` bytes in. */
  write(offset: number, bytes: BinaryData, start?: number): void;
}

export class ScopedRawHeap implements RawHeap {
  readonly #scope: Scope;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  size(offset: number): number {
    this.#scope.checkOpen();
    const { memory } = this.#scope;
    return memory.ok(
      native.shm_store_block_size(memory.id, checkInteger("offset", offset, 0, 2 ** 32 - 1), StoreBlockKind.raw),
    );
  }

  #beginWrite(): void {
    this.#scope.checkWritable();
    this.#scope.setup?.noteWrite(0, 0);
  }

  /** Checks that `length` bytes from `start` on fit the block, and returns their address. */
  #within(offset: number, start: number, length: number): number {
    const size = this.size(offset);
    if (checkInteger("start", start, 0, size) + length <= size) return offset + start;
    throw new RangeError(`${length} bytes from ${start} on do not fit a block of ${size}`);
  }

  read(offset: number, start = 0, end = this.size(offset)): Uint8Array {
    const at = this.#within(offset, start, 0);
    return this.#scope.memory.copyOut(at, checkInteger("end", end, start, this.size(offset)) - start);
  }

  as<L extends Layout>(offset: number, layout: L, start = 0): StoreRoot<L> {
    const type = standaloneTypeFor(fixedNodeOf(layout));
    const at = this.#within(offset, start, type.size);
    return this.#scope.rawPlaceOf(offset, at, type).view() as StoreRoot<L>;
  }

  write(offset: number, data: BinaryData, start = 0): void {
    this.#beginWrite();
    const bytes = checkData("bytes", data);
    const at = this.#within(offset, start, lengthOf(bytes));
    this.#scope.byteCopies?.noteAssigned(bytes, at);
    this.#scope.memory.copyIn(at, bytes);
  }

  alloc(size: number): number {
    this.#beginWrite();
    const { memory } = this.#scope;
    return memory.allocated(
      native.shm_store_alloc(memory.id, checkInteger("size", size, 0, STORE_SIZE_MAX), StoreBlockKind.raw),
    );
  }

  realloc(offset: number, size: number): number {
    this.#beginWrite();
    const { memory } = this.#scope;
    const kept = Math.min(this.size(offset), checkInteger("size", size, 0, STORE_SIZE_MAX));
    const block = memory.allocated(native.shm_store_realloc(memory.id, offset, size, kept, StoreBlockKind.raw));
    this.#scope.revision++;
    if (size > kept) memory.clear(block + kept, size - kept);
    return block;
  }

  free(offset: number): void {
    this.#beginWrite();
    const { memory } = this.#scope;
    memory.ok(native.shm_store_free(memory.id, checkInteger("offset", offset, 0, 2 ** 32 - 1), StoreBlockKind.raw));
    this.#scope.revision++;
  }
}
