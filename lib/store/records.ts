// Scalars, fixed strings and bytes, and structs.

import { isBytes, wrongType } from "../arguments.ts";
import { quote } from "../errors.ts";
import { type Codec, codecOf, refusal } from "../layout/codec.ts";
import { literal, Source } from "../layout/generate.ts";
import type { Node } from "../layout/node.ts";
import { SCALARS } from "../layout/scalars.ts";
import { fieldStep } from "../layout/schema.ts";
import { assign, type Builder, MID_WRITE } from "./building.ts";
import type { Copier } from "./copying.ts";
import type { Links } from "./owning.ts";
import type { Place, Scope } from "./scope.ts";
import { eagerPart, INITIAL, PLACE, referenceIn, SEALED, SHAPE, type Shape, type ShapeOf } from "./shape.ts";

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

  get(place: Place, at: number): unknown {
    if (this.#parts !== null) return this.#parts.get(place, at);
    const value = this.#codec.read(place.scope.memory.data, at);
    return this.node.kind === "bytes" ? place.scope.lend(value as Uint8Array) : value;
  }

  build({ scope, memory }: Builder, at: number, value: unknown, name: string): void {
    if (value === INITIAL) return;
    if (typeof value === "object") this.#admit(scope, value, name);
    if (!this.#codec.encode(memory.data, at, value)) throw refusal(this.node, name, value);
  }

  overwrite(scope: Scope, at: number, value: unknown, name: string): void {
    const { memory } = scope;
    if (value === INITIAL) return memory.clear(at, this.size);
    memory.touch(at, this.size);
    if (typeof value !== "object") return this.#codec.write(memory.data, at, value, name);
    this.#admit(scope, value, name);
    scope.frozen = MID_WRITE;
    try {
      this.#codec.write(memory.data, at, value, name);
    } finally {
      scope.frozen = null;
    }
  }

  #admit(scope: Scope, value: unknown, name: string): void {
    if (this.#parts === null && isBytes(value)) scope.takeBack(value);
    else referenceIn(scope, value, name);
  }

  links(): void {}

  copy({ memory }: Copier, at: number, put: (value: unknown) => void): void {
    put(this.#codec.read(memory.data, at));
  }
}

export interface Member {
  readonly name: string;
  /** For messages. */
  readonly label: string;
  readonly offset: number;
  readonly shape: Shape;
}

/**
 * Makes references whose properties are these members. Each layout gets its own code, and so its
 * own type feedback. specimens.ts says what the specimen is for.
 */
export function referrer(shape: Shape, members: readonly Member[]): (place: Place) => object {
  const isLazy = shape.eager < shape.size;
  const source = new Source();
  const accessors = members.map(({ name, label, offset, shape }) => {
    const scalar = SCALARS[shape.node.kind];
    const start = (how: string): string => `const place = this.#place; const at = place.${how}() + ${offset};`;
    const check = isLazy ? `place.scope.memory.check(at, ${shape.eager});` : "";
    const part = source.constant(shape);
    const get = scalar?.read("place.scope.memory.data", "at") ?? `${part}.get(place, at)`;
    const slowly = `${source.constant(assign)}(place.scope, ${part}, at, value, ${literal(label)});`;
    const set = scalar === undefined ? check + slowly : `if (!${scalar.fits("value")}) return ${slowly}
      const memory = place.scope.memory; memory.touch(at, ${scalar.size}); ${
      scalar.write("memory.data", "at", "value")
    };`;
    return `get [${literal(name)}]() { ${start("read")} ${check} return ${get}; }
      set [${literal(name)}](value) { ${start("write")} ${set} }`;
  });
  return source.run(`class Reference {
    #place;
    constructor(place) { this.#place = place; }
    get [${source.constant(PLACE)}]() { return this.#place; }
    get [${source.constant(SHAPE)}]() { return ${source.constant(shape)}; }
    ${accessors.join("\n")}
  }
  Object.setPrototypeOf(Reference.prototype, ${source.constant(SEALED)});
  Reference.specimen = new Reference(null);
  return (place) => new Reference(place);`);
}

export class StructShape implements Shape {
  readonly node: Node;
  readonly size: number;
  readonly owns: boolean;
  readonly isReference = true;
  readonly eager: number;
  readonly refer: (place: Place) => object;
  readonly #members: readonly Member[];
  readonly #owners: readonly Member[];

  constructor(node: Node, shapeOf: ShapeOf) {
    this.node = node;
    this.size = node.size;
    this.#members = node.fields!.map(({ name, offset, node }) => ({
      name,
      label: fieldStep(name).replace(/^\./, ""),
      offset,
      shape: shapeOf(node),
    }));
    this.#owners = this.#members.filter(({ shape }) => shape.owns);
    this.owns = this.#owners.length > 0;
    this.eager = eagerPart(node.size);
    this.refer = referrer(this, this.#members);
  }

  get(place: Place, at: number): unknown {
    return this.refer(place.beside(at));
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    if (value !== INITIAL && (typeof value !== "object" || value === null)) throw wrongType(name, "an object", value);
    const isPlain = referenceIn(builder.scope, value, name) === null;
    for (const member of this.#members) {
      const part = value === INITIAL ? INITIAL : (value as Record<string, unknown>)[member.name];
      // Taking it for null would free all that the field owned.
      if (part === undefined && isPlain && !(member.name in (value as object))) {
        throw new TypeError(
          `${name} must have the field ${quote(member.name)}, if only as null. ` +
            "Spreading a reference gives no fields: use assign() to change some of them",
        );
      }
      member.shape.build(builder, at + member.offset, part, member.label);
    }
  }

  links(links: Links, at: number): void {
    for (const { shape, offset } of this.#owners) shape.links(links, at + offset);
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    const record: Record<string, unknown> = {};
    for (const { name, shape, offset } of this.#members) {
      // Set at once, so that the fields keep their order.
      record[name] = null;
      shape.copy(copier, at + offset, (value) => record[name] = value);
    }
    put(record);
  }
}
