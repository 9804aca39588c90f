// The second argument of a callback.

import { type BinaryData, checkData, checkInteger, isBytes, lengthOf, wrongType } from "../../arguments.ts";
import { native } from "../../ffi/native.ts";
import { STORE_SIZE_MAX, StoreBlockKind } from "../../ffi/symbols.ts";
import { fixedNodeOf, type Layout } from "../../layout/layout.ts";
import { STRONG, WEAK } from "../values/pointer_stack.ts";
import { countedBlock } from "../types/pointer.ts";
import { checkReference, copyOf, Reference, sourceOf } from "../references/reference.ts";
import type { Scope } from "./scope.ts";
import { isSameShape } from "../types/stored_type.ts";
import { placedShapeOf } from "../types/type_of.ts";
import type { Assignable, Copied, Rc, StoreRoot } from "../view_types.ts";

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

/** The second argument of a `Store.read` callback. It ends with the callback. */
export interface Snapshot {
  /** Blocks by offset. */
  readonly raw: RawReader;
  /** A plain, deep copy, which outlives the callback. A weak reference that leads outside it becomes `null`. */
  copy<V>(reference: V): Copied<V>;
  /** Whether two references lead to the same place. Unlike `===`, it also holds after that place has been overwritten. */
  same(first: object | null, second: object | null): boolean;
  /** How many `t.rc` and `t.weak` fields refer to a counted value. */
  counts(reference: Readonly<Rc<unknown>>): { strong: number; weak: number };
}

/** The second argument of a `Store.transaction` callback. It ends with the transaction. */
export interface Transaction extends Snapshot {
  /** Blocks by offset. */
  readonly raw: RawHeap;
  /**
   * Assigns fields of a struct one after another, as `Object.assign` does. Unlike `=`, its types let
   * a plain array or `Map` be written where a vector or a map is.
   */
  assign<V extends object>(target: V, fields: { [K in keyof V]?: Assignable<V[K]> }): void;
}

class Raw implements RawHeap {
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

  #open(): void {
    this.#scope.checkWritable();
    this.#scope.setup?.noteWrite(0, 0);
  }

  /** The address of `length` bytes, `start` bytes into the block. */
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
    const shape = placedShapeOf(fixedNodeOf(layout));
    const at = this.#within(offset, start, shape.size);
    return this.#scope.rawPlaceOf(offset, at, shape).view() as StoreRoot<L>;
  }

  write(offset: number, data: BinaryData, start = 0): void {
    this.#open();
    const bytes = checkData("bytes", data);
    const at = this.#within(offset, start, lengthOf(bytes));
    this.#scope.loans?.takeBack(bytes, at);
    this.#scope.memory.copyIn(at, bytes);
  }

  alloc(size: number): number {
    this.#open();
    const { memory } = this.#scope;
    return memory.allocated(
      native.shm_store_alloc(memory.id, checkInteger("size", size, 0, STORE_SIZE_MAX), StoreBlockKind.raw),
    );
  }

  realloc(offset: number, size: number): number {
    this.#open();
    const { memory } = this.#scope;
    const kept = Math.min(this.size(offset), checkInteger("size", size, 0, STORE_SIZE_MAX));
    const block = memory.allocated(native.shm_store_realloc(memory.id, offset, size, kept, StoreBlockKind.raw));
    this.#scope.clock++;
    if (size > kept) memory.clear(block + kept, size - kept);
    return block;
  }

  free(offset: number): void {
    this.#open();
    const { memory } = this.#scope;
    memory.ok(native.shm_store_free(memory.id, checkInteger("offset", offset, 0, 2 ** 32 - 1), StoreBlockKind.raw));
    this.#scope.clock++;
  }
}

/** The methods use no `this`, so that they can be destructured. References check their own scope. */
export class Tools implements Transaction {
  readonly #scope: Scope;
  #raw: Raw | null = null;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  get raw(): RawHeap {
    return this.#raw ??= new Raw(this.#scope);
  }

  copy<V>(reference: V): Copied<V> {
    // The `slice` of a Buffer is no copy.
    if (isBytes(reference)) return new Uint8Array(reference) as Copied<V>;
    const isPlain = typeof reference !== "object" || reference === null;
    return (isPlain ? reference : copyOf(checkReference(reference, "reference"))) as Copied<V>;
  }

  same(first: object | null, second: object | null): boolean {
    if (first === null || second === null) return first === second;
    const [left, right] = [checkReference(first, "first"), checkReference(second, "second")];
    const [here, there] = [left.place, right.place];
    return here.scope.memory === there.scope.memory && here.at === there.at && isSameShape(left.shape, right.shape);
  }

  counts(reference: Readonly<Rc<unknown>>): { strong: number; weak: number } {
    const checked = checkReference(reference, "reference");
    const block = countedBlock(checked);
    if (block === 0) throw wrongType("reference", "what a t.rc or t.weak field gives", reference);
    const { memory, shares } = checked.place.scope;
    return { strong: memory.u32(block + STRONG), weak: memory.u32(block + WEAK) - (shares?.isPinned(block) ? 1 : 0) };
  }

  assign<V extends object>(target: V, fields: { [K in keyof V]?: Assignable<V[K]> }): void {
    if (typeof fields !== "object" || fields === null) throw wrongType("fields", "an object", fields);
    const reference = checkReference(target, "target");
    const source = sourceOf(reference.place.scope, fields, "fields");
    // `Object.assign` would find nothing in a Map, and would not shorten a vector.
    if (Symbol.iterator in fields) {
      throw new TypeError(
        "fields must be an object or a reference to a struct, but is a collection. Assign it to a field",
      );
    }
    // All are read before any is written, because a write may free the value that they are read from.
    Object.assign(target, source instanceof Reference ? { ...source.view } : source);
  }
}
