// Values that lie after a word which says whether they count: optional scalars, and transient fields.

import type { Node } from "../../layout/node.ts";
import type { Builder } from "../assignment/builder.ts";
import type { Links } from "../assignment/pointer_stack.ts";
import type { Copier } from "../references/copier.ts";
import type { Place } from "../references/place.ts";
import { INITIAL, type Shape } from "../stored_type.ts";

/** A byte that is 1 if there is a value. No reference leads into it, so none can outlive it. */
export class OptionalShape implements Shape {
  readonly node: Node;
  readonly size: number;
  readonly owns: boolean;
  readonly isReference = false;
  readonly eager: number;
  readonly refer = null;
  readonly #inner: Shape;

  constructor(node: Node, inner: Shape) {
    this.node = node;
    this.size = this.eager = node.size;
    this.owns = inner.owns;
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

  links(links: Links, at: number): void {
    this.#inner.links(links, at + this.node.align);
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    if (copier.memory.bytes[at] === 0) put(null);
    else this.#inner.copy(copier, at + this.node.align, put);
  }
}
