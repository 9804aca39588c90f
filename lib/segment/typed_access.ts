// Checks that a typed array or a layout fits the Block that it is placed over.

import { wrongType } from "../arguments.ts";
import type { Block } from "./block.ts";

/** A typed array class such as `Float64Array`, or `DataView`. */
export interface TypedArrayConstructor<T> {
  /** Makes a view of `length` elements. */
  new (buffer: ArrayBuffer, byteOffset: number, length: number): T;
  /** Absent for `DataView`. */
  readonly BYTES_PER_ELEMENT?: number;
}

/** How many elements of `type` are in `size` bytes at `offset`. Throws unless they fit exactly and are aligned. */
export function elementCount(type: TypedArrayConstructor<unknown>, offset: number, size: number): number {
  const isView = typeof type === "function" && (type === DataView as unknown || type.BYTES_PER_ELEMENT !== undefined);
  if (!isView) throw wrongType("type", "a typed array class or DataView", type);
  const width = type.BYTES_PER_ELEMENT ?? 1;
  if (offset % width === 0 && size % width === 0) return size / width;
  throw new RangeError(
    `Cannot view ${size} bytes at offset ${offset}: both must be multiples of ${width}. Slice it first`,
  );
}

/** The error for a layout that would reach past the end of the block at `offset`, or be misaligned there. */
export function misplacement(block: Block, size: number, align: number, offset: number): RangeError {
  const fault = offset + size > block.size
    ? `it has only ${block.size} bytes`
    : `that is byte ${block.offset + offset} of the whole block, and must be a multiple of ${align}`;
  return new RangeError(
    `Cannot place a layout of ${size} bytes at offset ${offset} of block ${block.handle}: ${fault}`,
  );
}
