// What boxes, counted references and weak references have in common: each is the offset of a block, or 0.

import type { Node } from "../../layout/node.ts";
import type { Memory } from "../file/memory.ts";
import { INITIAL, type StoredType, type TypeFor } from "../stored_type.ts";

export const POINTER_SIZE = 4;

export abstract class PointerType {
  readonly node: Node;
  readonly size = POINTER_SIZE;
  readonly hasPointers = true;
  readonly precheckSize = POINTER_SIZE;
  readonly makeReference = null;
  readonly nullable: boolean;
  readonly #resolve: () => StoredType;
  #inner: StoredType | null = null;

  /** The type for `inner` is made on first use, because it may contain this very layout. */
  constructor(node: Node, inner: Node, nullable: boolean, typeFor: TypeFor) {
    this.node = node;
    this.nullable = nullable;
    this.#resolve = () => typeFor(inner);
  }

  get inner(): StoredType {
    return this.#inner ??= this.#resolve();
  }

  /** Returns the block that the pointer at `at` leads to, or 0 if it is null and may be. */
  protected pointee(memory: Memory, at: number): number {
    const block = memory.u32(at);
    if (block === 0 && !this.nullable) throw memory.corrupt("a pointer that cannot be null is");
    return block;
  }

  protected isNull(value: unknown): boolean {
    return this.nullable && (value === null || value === undefined || value === INITIAL);
  }
}
