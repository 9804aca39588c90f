// A store's heap as JavaScript reads and writes it. The native library is called only for the first read of a page, to
// verify its checksum, and for a transaction's first write to a 64-byte line, to save it for a rollback.

import { lengthOf } from "../../arguments.ts";
import { quote } from "../../errors.ts";
import { native, runtime } from "../../ffi/native.ts";
import {
  STORE_SIZE_MAX,
  STORE_SIZE_MIN,
  StoreBlockKind,
  StoreDescription,
  StoreHead,
  StoreStatus,
} from "../../ffi/symbols.ts";
import { corrupt, failure } from "./errors.ts";

/** Up to this length a loop beats a call into the runtime. */
const SHORT = 64;

/** No view of this memory may reach a user, because it is unmapped when the store is closed. */
export class Memory {
  readonly id: number;
  /** The store as error messages name it. */
  readonly name: string;
  data!: DataView;
  bytes!: Uint8Array;
  /** A failure that may have left the open transaction half done. Once it is set, the transaction cannot commit. */
  fatalError: Error | null = null;
  /** The `checked` option, which makes a write that would lose data an error instead of a warning. */
  isChecked = false;
  /** The `maxSize` option, for messages. */
  maxSize: number | undefined = undefined;
  /** The keys of the warnings that have been printed. */
  readonly warned = new Set<string>();
  readonly #description: Float64Array;
  #size = 0;
  #checked!: Uint8Array;
  #saved!: Int32Array;
  /** The bytes from here on were added by the open transaction, so a rollback does not need them saved. */
  #freshFrom = 0;

  constructor(id: number, path: string, description: Float64Array) {
    this.id = id;
    this.name = `store ${quote(path)}`;
    this.#description = description;
    this.#cover(STORE_SIZE_MIN);
  }

  /**
   * Makes buffers over the first `size` bytes of the heap. They cover little more than has been used, because the
   * garbage collectors count them as the program's own memory.
   */
  #cover(size: number): void {
    const heap = runtime.buffer(this.#description[StoreDescription.heap], size);
    this.data = new DataView(heap);
    this.bytes = new Uint8Array(heap);
    this.#checked = new Uint8Array(runtime.buffer(this.#description[StoreDescription.checked], size / 4096));
    this.#saved = new Int32Array(runtime.buffer(this.#description[StoreDescription.saved], size / 512));
    this.#size = size;
  }

  /** Extends the buffers to an offset that the native library has accepted. */
  #reach(end: number): void {
    if (end > this.#size) this.#cover(Math.min(Math.ceil(end / 4096) * 8192, STORE_SIZE_MAX));
  }

  /** Where the heap's contents end. */
  get extent(): number {
    return this.u32(StoreHead.extent);
  }

  /** Call when a read or a transaction has begun. */
  begin(): void {
    this.#freshFrom = this.extent;
    this.fatalError = null;
  }

  /** Returns a native result, or throws if it is a status. */
  ok(result: number): number {
    if (result < 0) throw this.#failure(result);
    return result;
  }

  #failure(status: number): Error {
    const error = failure(status, `use ${this.name}`, this.maxSize);
    if (status !== StoreStatus.Full && status !== StoreStatus.BadBlock) this.fatalError ??= error;
    return error;
  }

  corrupt(reason: string): Error {
    return this.fatalError ??= corrupt(`use ${this.name}`, reason);
  }

  /** Call before reading a range that a pointer has led to. Throws if it is out of bounds or damaged. */
  check(at: number, size: number): void {
    const checked = this.#checked;
    const page = at >>> 12;
    const isSmall = at >>> 0 === at && size <= 4096;
    if (isSmall && checked[page] === 1 && ((at & 4095) + size <= 4096 || checked[page + 1] === 1)) return;
    this.ok(native.shm_store_check(this.id, at < 0 ? STORE_SIZE_MAX : at, size));
    this.#reach(at + size);
  }

  /** Call before writing to a range, so that a rollback can restore it. */
  touch(at: number, size: number): void {
    if (at >= this.#freshFrom) return this.check(at, size);
    if (((at & 63) + size) <= 64 && (this.#saved[at >>> 11] >>> (at >>> 6 & 31) & 1) !== 0) return;
    this.ok(native.shm_store_touch(this.id, at, size));
    this.#reach(at + size);
  }

  u32(at: number): number {
    return this.data.getUint32(at, true);
  }

  setU32(at: number, value: number): void {
    this.touch(at, 4);
    this.data.setUint32(at, value, true);
  }

  /** A block's stamp tells it from other blocks that were or will be at the same offset. */
  stamp(block: number): number {
    return this.data.getInt32(block - 4, true);
  }

  /** Changes a block's stamp, which makes the references into it stale without freeing it. */
  invalidate(block: number): void {
    this.setU32(block - 4, 2 ** 30);
  }

  /** Undoes `invalidate`. */
  revalidate(block: number, stamp: number): void {
    this.setU32(block - 4, stamp);
  }

  clear(at: number, size: number): void {
    this.touch(at, size);
    const bytes = this.bytes;
    if (size > SHORT) bytes.fill(0, at, at + size);
    else for (let index = 0; index < size; index++) bytes[at + index] = 0;
  }

  /** The ranges may overlap. */
  move(to: number, from: number, size: number): void {
    if (size === 0) return;
    this.check(from, size);
    this.touch(to, size);
    const bytes = this.bytes;
    if (size > SHORT || (to > from && to < from + size)) bytes.copyWithin(to, from, from + size);
    else for (let index = 0; index < size; index++) bytes[to + index] = bytes[from + index];
  }

  copyOut(at: number, size: number): Uint8Array {
    if (size > 0) this.check(at, size);
    return this.bytes.slice(at, at + size);
  }

  copyIn(at: number, bytes: Uint8Array): void {
    const length = lengthOf(bytes);
    if (length === 0) return;
    this.touch(at, length);
    this.bytes.set(bytes, at);
  }

  /** As `ok`, for a native call that may have allocated, and so may have grown the heap. */
  allocated(result: number): number {
    this.#reach(this.extent);
    return this.ok(result);
  }

  /** Returns a new block of zeros, which needs no `touch` before it is written. */
  alloc(size: number): number {
    return this.allocated(native.shm_store_alloc(this.id, size, StoreBlockKind.typed));
  }

  /**
   * Returns the resized block, which may have moved. It keeps its stamp and its first `kept` bytes, and the rest is
   * undefined. If `block` is 0, a new one is allocated.
   */
  resize(block: number, size: number, kept: number): number {
    if (block === 0) return this.allocated(native.shm_store_reserve(this.id, size));
    return this.allocated(native.shm_store_realloc(this.id, block, size, kept, StoreBlockKind.typed));
  }

  free(block: number): void {
    this.ok(native.shm_store_free(this.id, block, StoreBlockKind.typed));
  }
}
