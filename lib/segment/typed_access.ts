// Placing a typed array or a layout over a Block.

import { wrongType } from "../arguments.ts";
import type { Node } from "../layout/node.ts";
import { directViewClassOf, place } from "../layout/views.ts";
import type { Block } from "./block.ts";
import type { Slot } from "./views.ts";

/** How many layouts' views a slot keeps. A message is often viewed first as a header, and then as one of some bodies. */
const PLACEMENT_COUNT_MAX = 8;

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

/** The cached view of a layout at the start of a slot, whose DataView is `data`. `strict` is for `checked`. */
export function viewAtStart(slot: Slot, node: Node, data: DataView, strict: boolean): object {
  if (slot.placed?.data !== data) slot.placed = null;
  for (let placed = slot.placed, count = 1; placed !== null; placed = placed.earlier, count++) {
    if (placed.node === node) return placed.view;
    if (count === PLACEMENT_COUNT_MAX) placed.earlier = null;
  }
  // A checked segment does without direct views, because `structuredClone` takes one for a DataView.
  const view = strict ? place(node, data, 0, true) : new (directViewClassOf(node))(data, 0);
  slot.placed = { node, data, view, earlier: slot.placed };
  return view;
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
