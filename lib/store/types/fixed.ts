// Scalars, fixed strings and bytes, and the structs and arrays that hold nothing else.

import { asBytes } from "../../arguments.ts";
import { type Codec, codecOf, refusal } from "../../layout/codec.ts";
import { isCompound, type Node } from "../../layout/node.ts";
import { type Builder, MID_WRITE } from "../assignment/builder.ts";
import { checkFields, fieldsFrom } from "../assignment/fields.ts";
import { isSameLayout } from "../nodes.ts";
import { lend } from "../references/byte_copies.ts";
import type { Copier } from "../references/copier.ts";
import type { Place } from "../references/place.ts";
import { Reference, sourceOf } from "../references/reference.ts";
import type { Scope } from "../references/scope.ts";
import { INITIAL, labelOf, type Shape } from "../stored_type.ts";
import { elementsFrom } from "./array.ts";

/** The value with each reference in it replaced by what it stands for. What does not fit is left to the codec. */
function plainOf(scope: Scope, node: Node, at: number, value: unknown, name: string): unknown {
  if (value === INITIAL) return codecOf(node).read(new DataView(new ArrayBuffer(node.size)), 0);
  if (!isCompound(node) || typeof value !== "object" || value === null) return value;
  const { fields, element } = node;
  let source = sourceOf(scope, value, name, at) as Record<string | number, unknown>;
  const isPlain = !(source instanceof Reference);
  if (source instanceof Reference) {
    if (isSameLayout(source.shape.node, node)) {
      scope.memory.check(source.place.at, node.size);
      return codecOf(node).read(scope.memory.data, source.place.at);
    }
    source = fields === undefined ? elementsFrom(source, name) as never : fieldsFrom(scope, node, source, name);
  } else if (fields !== undefined) checkFields(scope, node, source, name);
  if (element !== undefined) {
    if (!isCompound(element) || source.length !== node.length) return source;
    const part = (_: unknown, index: number): unknown =>
      plainOf(scope, element, at + index * element.size, source[index], name);
    return Array.from({ length: node.length! }, part);
  }
  if (isPlain && !fields!.some((field) => isCompound(field.node))) return source;
  const record: Record<string, unknown> = {};
  for (const field of fields!) {
    const label = isCompound(field.node) ? labelOf(field.name) : name;
    record[field.name] = plainOf(scope, field.node, at + field.offset, source[field.name], label);
  }
  return record;
}

/** A fixed layout, which is read and written whole as it is in a segment. */
export class FixedShape implements Shape {
  readonly node: Node;
  readonly size: number;
  readonly owns = false;
  readonly isReference: boolean;
  readonly eager: number;
  readonly refer: Shape["refer"];
  readonly #codec: Codec;
  /** Of a struct or an array. */
  readonly #parts: Shape | null;

  constructor(node: Node, parts: Shape | null) {
    this.node = node;
    this.size = node.size;
    this.isReference = parts !== null;
    this.eager = parts?.eager ?? node.size;
    this.refer = parts?.refer ?? null;
    this.#codec = codecOf(node);
    this.#parts = parts;
  }

  get(place: Place, at: number, index: number): unknown {
    if (this.#parts !== null) return place.part(index, at, this).view();
    return this.node.kind === "bytes" ? lend(place, at, this.size) : this.#codec.read(place.scope.memory.data, at);
  }

  build({ scope, memory }: Builder, at: number, value: unknown, name: string): void {
    if (value === INITIAL) return;
    if (typeof value === "object") value = this.#admit(scope, at, value, name);
    if (!this.#codec.encode(memory.data, at, value)) throw refusal(this.node, name, value);
  }

  overwrite(scope: Scope, at: number, value: unknown, name: string): void {
    const { memory } = scope;
    if (value === INITIAL) return memory.clear(at, this.size);
    memory.touch(at, this.size);
    if (typeof value !== "object") return this.#codec.write(memory.data, at, value, name);
    scope.frozen = MID_WRITE;
    try {
      value = this.#admit(scope, at, value, name);
      this.#codec.write(memory.data, at, value, name);
    } finally {
      scope.frozen = null;
    }
  }

  #admit(scope: Scope, at: number, value: unknown, name: string): unknown {
    if (this.#parts !== null) return plainOf(scope, this.node, at, value, name);
    const bytes = scope.loans === null ? null : asBytes(value);
    if (bytes !== null) scope.loans?.takeBack(bytes, at);
    return value;
  }

  links(): void {}

  copy({ memory }: Copier, at: number, put: (value: unknown) => void): void {
    put(this.#codec.read(memory.data, at));
  }
}
