// A cell is a `{ value }` wrapper. It gives a reference to a value that has no parent to be assigned through.

import { wrongType } from "../../arguments.ts";
import type { Node } from "../../layout/node.ts";
import type { Builder } from "../assignment/builder.ts";
import { memberOf } from "../assignment/fields.ts";
import { COUNTS_SIZE, type PointerStack } from "../assignment/pointer_stack.ts";
import type { Copier } from "../references/copier.ts";
import type { Place } from "../references/place.ts";
import { Reference, sourceOf } from "../references/reference.ts";
import { INITIAL, type Member, precheckSizeFor, type StoredType } from "../stored_type.ts";
import { structReferenceFactory } from "./struct.ts";

/** A cell wraps a counted value, a root that is a scalar, or a scalar in a raw block. */
export class CellType implements StoredType {
  readonly node: Node;
  readonly size: number;
  readonly hasPointers = true;
  readonly isReference = true;
  readonly precheckSize: number;
  readonly makeReference: (place: Place) => Reference;
  readonly members: readonly Member[];
  readonly inner: StoredType;
  readonly isCounted: boolean;
  readonly #offset: number;

  constructor(inner: StoredType, isCounted: boolean) {
    this.inner = inner;
    this.isCounted = isCounted;
    this.#offset = isCounted ? COUNTS_SIZE : 0;
    this.size = this.#offset + inner.size;
    this.node = { kind: "cell", size: this.size, align: 8, fixed: false, parts: () => [[".value", inner.node]] };
    this.precheckSize = precheckSizeFor(this.size);
    this.members = [{ name: "value", label: "value", offset: this.#offset, index: 0, type: inner }];
    this.makeReference = structReferenceFactory(this, this.members);
  }

  get(place: Place, at: number, index: number): unknown {
    return place.part(index, at, this).view();
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    this.inner.build(builder, at + this.#offset, value === INITIAL ? INITIAL : valueIn(builder, value, name), name);
  }

  addPointers(pointers: PointerStack, at: number): void {
    this.inner.addPointers(pointers, at + this.#offset);
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    const cell = { value: null as unknown };
    if (this.isCounted) (copier.counted ??= new Map()).set(at, cell);
    copier.follow(this.inner, at + this.#offset, (value) => cell.value = value);
    put(cell);
  }
}

/** The `value` of a `{ value }` that is being assigned. */
function valueIn({ scope }: Builder, cell: unknown, name: string): unknown {
  const source = sourceOf(scope, cell, name);
  if (source instanceof Reference) {
    const member = source.type.members?.find(({ name }: Member) => name === "value");
    if (member !== undefined) return memberOf(source.untracked(), member);
  } else if (typeof source === "object" && source !== null && "value" in source) return source.value;
  throw wrongType(name, "a counted reference, or { value } for a new one", cell);
}

/** The block of a counted reference, or 0 for any other value. */
export function countedBlock(value: unknown): number {
  return value instanceof Reference && value.type instanceof CellType && value.type.isCounted ? value.place.at : 0;
}
