// `t.struct`: its stored type, and the references whose properties are fields.

import { describe, wrongType } from "../../arguments.ts";
import { literal, Source } from "../../layout/source.ts";
import type { Node } from "../../layout/node.ts";
import { SCALARS } from "../../layout/scalars.ts";
import { assign } from "../assignment/assign.ts";
import type { Builder } from "../assignment/builder.ts";
import { checkFields, fieldsFrom, missingField } from "../assignment/fields.ts";
import type { PointerStack } from "../assignment/pointer_stack.ts";
import type { Copier } from "../references/copier.ts";
import type { Place } from "../references/place.ts";
import {
  COMMON_MEMBERS,
  ownProperty,
  REFERENCE,
  Reference,
  REFUSING_TRAPS,
  sourceOf,
  unknownProperty,
  withView,
} from "../references/reference.ts";
import { INITIAL, labelOf, type Member, precheckSizeFor, type StoredType, type TypeFor } from "../stored_type.ts";

/**
 * Generates the traps that read and write the fields. Each layout gets its own code, which the JIT then specialises.
 */
function accessorsFor(type: StoredType, members: readonly Member[]): Pick<ProxyHandler<Reference>, "get" | "set"> {
  const isLazy = type.precheckSize < type.size;
  const source = new Source();
  const cases = members.map(({ name, label, offset, index, type }) => {
    const scalar = SCALARS[type.node.kind];
    const start = (how: string): string => `case ${literal(name)}: { const at = reference.${how} + ${offset};`;
    const check = isLazy ? `place.scope.memory.check(at, ${type.precheckSize});` : "";
    const part = source.constant(type);
    const get = scalar?.read("place.scope.memory.data", "at") ?? `${part}.get(place, at, ${index})`;
    const slowly = `${source.constant(assign)}(
      place.scope, ${part}, at, value, ${literal(label)}, place.findPart(${index}));`;
    const set = scalar === undefined ? check + slowly : `if (!${scalar.fits("value")}) ${slowly}
      const memory = place.scope.memory; memory.touch(at, ${scalar.size});
      ${scalar.write("memory.data", "at", "value")};`;
    return [
      `${start("read()")} ${check} return ${get}; }`,
      `${start(`write(${offset}, ${type.size})`)} ${set} return true; }`,
    ];
  });
  return source.run(`return {
    get(reference, key, view) {
      if (typeof key === "string") {
        const place = reference.place;
        switch (key) { ${cases.map(([get]) => get).join("\n")} }
      } else if (key === ${source.constant(REFERENCE)}) return reference;
      return Reflect.get(${source.constant(COMMON_MEMBERS)}, key, view);
    },
    set(reference, key, value) {
      const place = reference.place;
      switch (key) { ${cases.map(([, set]) => set).join("\n")} }
      throw ${source.constant(unknownProperty)}(key);
    },
  };`);
}

/** Makes references whose own properties are these members, as those of a plain object are. */
export function structReferenceFactory(type: StoredType, members: readonly Member[]): (place: Place) => Reference {
  const names = members.map(({ name }) => name);
  const known = new Set<string | symbol>(names);
  const traps: ProxyHandler<Reference> = {
    ...accessorsFor(type, members),
    ...REFUSING_TRAPS,
    has: (_, key) => known.has(key) || key in Object.prototype,
    getPrototypeOf: () => Object.prototype,
    ownKeys(reference): string[] {
      reference.read();
      return names;
    },
    getOwnPropertyDescriptor: ({ view }, key) => known.has(key) ? ownProperty(Reflect.get(view, key)) : undefined,
    deleteProperty(_, key): boolean {
      if (!known.has(key)) return true;
      throw new TypeError(
        `Cannot delete ${describe(key)}: a struct always has its fields. Assign null to a t.optional`,
      );
    },
  };
  return (place) => withView(new Reference(place, type), traps);
}

export class StructType implements StoredType {
  readonly node: Node;
  readonly size: number;
  readonly hasPointers: boolean;
  readonly isReference = true;
  readonly precheckSize: number;
  readonly makeReference: (place: Place) => Reference;
  readonly members: readonly Member[];
  readonly #owners: readonly Member[];

  constructor(node: Node, typeFor: TypeFor) {
    this.node = node;
    this.size = node.size;
    this.members = node.fields!.map(({ name, offset, node }, index) => ({
      name,
      label: labelOf(name),
      offset,
      index,
      type: typeFor(node),
    }));
    this.#owners = this.members.filter(({ type }) => type.hasPointers);
    this.hasPointers = this.#owners.length > 0;
    this.precheckSize = precheckSizeFor(node.size);
    this.makeReference = structReferenceFactory(this, this.members);
  }

  get(place: Place, at: number, index: number): unknown {
    return place.part(index, at, this).view();
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    if (value === INITIAL) {
      for (const { type, offset, label } of this.members) type.build(builder, at + offset, INITIAL, label);
      return;
    }
    if (typeof value !== "object" || value === null) throw wrongType(name, "an object", value);
    const { scope } = builder;
    const source = sourceOf(scope, value, name, at) as Record<string, unknown>;
    const fields = source instanceof Reference ? fieldsFrom(scope, this.node, source, name) : source;
    for (const member of this.members) {
      const part = fields[member.name];
      // A missing field is an error, because taking it for null would free all that the field owned.
      if (part === undefined && !(member.name in fields)) throw missingField(name, member.name);
      member.type.build(builder, at + member.offset, part, member.label);
    }
    if (fields === source) checkFields(scope, this.node, source, name);
  }

  addPointers(pointers: PointerStack, at: number): void {
    for (const { type, offset } of this.#owners) type.addPointers(pointers, at + offset);
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    const record: Record<string, unknown> = {};
    for (const { name, type, offset } of this.members) {
      // The field is created now, although its value may come later, so that the fields keep their order.
      record[name] = null;
      type.copy(copier, at + offset, (value) => record[name] = value);
    }
    put(record);
  }
}
