// `t.transient`: a fixed value that goes back to zeros once the last writer has left.

import { STORE_ZEROS } from "../../ffi/symbols.ts";
import type { Node } from "../../layout/node.ts";
import type { Builder } from "../assignment/builder.ts";
import type { Copier } from "../references/copier.ts";
import type { Place } from "../references/place.ts";
import type { Scope } from "../references/scope.ts";
import type { StoredType } from "../stored_type.ts";

export const SESSION_SIZE = 8;

/**
 * The value follows the number of the session that wrote it. A session lasts while any writer has the store open. In
 * any other session the value reads as zeros, so opening has nothing to reset.
 */
export class TransientType implements StoredType {
  readonly node: Node;
  readonly size: number;
  readonly hasPointers = false;
  readonly isReference: boolean;
  readonly precheckSize: number;
  readonly makeReference = null;
  readonly #inner: StoredType;

  constructor(node: Node, inner: StoredType) {
    this.node = node;
    this.size = this.precheckSize = node.size;
    this.isReference = inner.isReference;
    this.#inner = inner;
  }

  #current(scope: Scope, at: number): number {
    return scope.memory.data.getFloat64(at, true) === scope.session ? at + SESSION_SIZE : STORE_ZEROS;
  }

  get(place: Place, at: number, index: number): unknown {
    const { scope } = place;
    // A reference that may be written through must lead to the field itself, and not to the shared zeros.
    if (this.isReference && scope.group !== null && this.#current(scope, at) === STORE_ZEROS) {
      scope.memory.clear(at, this.size);
      scope.memory.data.setFloat64(at, scope.session, true);
    }
    return this.#inner.get(place, this.#current(scope, at), index);
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    builder.memory.data.setFloat64(at, builder.scope.session, true);
    this.#inner.build(builder, at + SESSION_SIZE, value, name);
  }

  addPointers(): void {}

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    this.#inner.copy(copier, this.#current(copier.scope, at), put);
  }
}
