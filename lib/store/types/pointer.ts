// Boxes, and counted and weak references: each is the offset of a block, or 0.

import type { Node } from "../../layout/node.ts";
import type { Memory } from "../file/memory.ts";
import { INITIAL, type Shape, type ShapeOf } from "../stored_type.ts";

export const POINTER_SIZE = 4;

export abstract class PointerShape {
  readonly node: Node;
  readonly size = POINTER_SIZE;
  readonly owns = true;
  readonly eager = POINTER_SIZE;
  readonly refer = null;
  readonly nullable: boolean;
  readonly #resolve: () => Shape;
  #inner: Shape | null = null;

  /** `inner` is looked at only later, because it may contain this very layout. */
  constructor(node: Node, inner: Node, nullable: boolean, shapeOf: ShapeOf) {
    this.node = node;
    this.nullable = nullable;
    this.#resolve = () => shapeOf(inner);
  }

  get inner(): Shape {
    return this.#inner ??= this.#resolve();
  }

  /** Returns 0 only for null. */
  protected pointee(memory: Memory, at: number): number {
    const block = memory.u32(at);
    if (block === 0 && !this.nullable) throw memory.corrupt("a pointer that cannot be null is");
    return block;
  }

  protected isNull(value: unknown): boolean {
    return this.nullable && (value === null || value === undefined || value === INITIAL);
  }
}
