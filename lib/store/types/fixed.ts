// Scalars, fixed strings and bytes, and the structs and arrays that hold nothing else.

import { asBytes } from "../../arguments.ts";
import { type Codec, codecOf, refusal } from "../../layout/codec.ts";
import { isCompound, type Node } from "../../layout/node.ts";
import { type Builder, MID_WRITE } from "../assignment/builder.ts";
import { checkFields, fieldsFrom } from "../assignment/fields.ts";
import { isSameLayout } from "../nodes.ts";
import { readBytes } from "../references/byte_copies.ts";
import type { Copier } from "../references/copier.ts";
import type { Place } from "../references/place.ts";
import { Reference, sourceOf } from "../references/reference.ts";
import type { Scope } from "../references/scope.ts";
import { INITIAL, labelOf, type StoredType } from "../stored_type.ts";
import { elementsFrom } from "./array.ts";

/** The value with each reference in it replaced by what it stands for. What does not fit is left to the codec. */
function plainOf(scope: Scope, node: Node, at: number, value: unknown, name: string): unknown {
  if (value === INITIAL) return codecOf(node).read(new DataView(new ArrayBuffer(node.size)), 0);
  if (!isCompound(node) || typeof value !== "object" || value === null) return value;
  const { fields, element } = node;
  let source = sourceOf(scope, value, name, at) as Record<string | number, unknown>;
  const isPlain = !(source instanceof Reference);
  if (source instanceof Reference) {
    if (isSameLayout(source.type.node, node)) {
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

/** A fixed layout, which is read and written whole, by the same codec as in a segment. */
export class FixedType implements StoredType {
  readonly node: Node;
  readonly size: number;
  readonly hasPointers = false;
  readonly isReference: boolean;
  readonly precheckSize: number;
  readonly makeReference: StoredType["makeReference"];
  readonly #codec: Codec;
  /** For a struct or an array, the type that reaches its parts one at a time. */
  readonly #parts: StoredType | null;

  constructor(node: Node, parts: StoredType | null) {
    this.node = node;
    this.size = node.size;
    this.isReference = parts !== null;
    this.precheckSize = parts?.precheckSize ?? node.size;
    this.makeReference = parts?.makeReference ?? null;
    this.#codec = codecOf(node);
    this.#parts = parts;
  }

  get(place: Place, at: number, index: number): unknown {
    if (this.#parts !== null) return place.part(index, at, this).view();
    return this.node.kind === "bytes" ? readBytes(place, at, this.size) : this.#codec.read(place.scope.memory.data, at);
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
    scope.readOnlyReason = MID_WRITE;
    try {
      value = this.#admit(scope, at, value, name);
      this.#codec.write(memory.data, at, value, name);
    } finally {
      scope.readOnlyReason = null;
    }
  }

  #admit(scope: Scope, at: number, value: unknown, name: string): unknown {
    if (this.#parts !== null) return plainOf(scope, this.node, at, value, name);
    const bytes = scope.byteCopies === null ? null : asBytes(value);
    if (bytes !== null) scope.byteCopies?.noteAssigned(bytes, at);
    return value;
  }

  addPointers(): void {}

  copy({ memory }: Copier, at: number, put: (value: unknown) => void): void {
    put(this.#codec.read(memory.data, at));
  }
}
