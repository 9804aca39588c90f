// `t.optional` of a number, a boolean, text or bytes. An optional of anything else is a pointer that may be null.

import type { Node } from "../../layout/node.ts";
import type { Builder } from "../assignment/builder.ts";
import type { PointerStack } from "../assignment/pointer_stack.ts";
import type { Copier } from "../references/copier.ts";
import type { Place } from "../references/place.ts";
import { INITIAL, type StoredType } from "../stored_type.ts";

/** The value follows a byte that is 1 if it is present. No reference leads into it, so none can outlive it. */
export class OptionalType implements StoredType {
  readonly node: Node;
  readonly size: number;
  readonly hasPointers: boolean;
  readonly isReference = false;
  readonly precheckSize: number;
  readonly makeReference = null;
  readonly #inner: StoredType;

  constructor(node: Node, inner: StoredType) {
    this.node = node;
    this.size = this.precheckSize = node.size;
    this.hasPointers = inner.hasPointers;
    this.#inner = inner;
  }

  get(place: Place, at: number, index: number): unknown {
    return place.scope.memory.bytes[at] === 0 ? null : this.#inner.get(place, at + this.node.align, index);
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    if (value === null || value === undefined || value === INITIAL) return;
    builder.memory.bytes[at] = 1;
    this.#inner.build(builder, at + this.node.align, value, name);
  }

  addPointers(pointers: PointerStack, at: number): void {
    this.#inner.addPointers(pointers, at + this.node.align);
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    if (copier.memory.bytes[at] === 0) put(null);
    else this.#inner.copy(copier, at + this.node.align, put);
  }
}
