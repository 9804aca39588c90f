// What a store needs to know of each kind of layout, and what all references have in common.

import { describe, wrongType } from "../arguments.ts";
import { memoized, type Node } from "../layout/node.ts";
import { partsOf } from "../layout/schema.ts";
import type { Builder } from "./building.ts";
import { type Copier, copyOut } from "./copying.ts";
import type { Links } from "./owning.ts";
import { Place, type Scope } from "./scope.ts";

/** Stands for the value that a new root starts with: zeros, empty collections and nulls. */
export const INITIAL: unique symbol = Symbol("initial");

/**
 * Bytes of zeros are valid for every shape, as far as freeing goes. No method follows a pointer by
 * calling itself, so the depth of the stack depends on the layout and not on the data.
 */
export interface Shape {
  readonly node: Node;
  readonly size: number;
  /** A value may hold pointers. */
  readonly owns: boolean;
  /** `get` always gives a reference. */
  readonly isReference: boolean;
  /** How many bytes must have been checked before `get`. */
  readonly eager: number;
  /** What a user sees of the value at `at`, which lies in the block of `place`. */
  get(place: Place, at: number): unknown;
  /** `get`, for a place that is the value's own, if a reference leads to the value itself. */
  readonly refer: ((place: Place) => unknown) | null;
  /** Writes a value over zeros that are ready to be written. `name` is for messages. */
  build(builder: Builder, at: number, value: unknown, name: string): void;
  /** A faster way to overwrite a value, which changes nothing if it throws. */
  overwrite?(scope: Scope, at: number, value: unknown, name: string): void;
  /** Adds the pointers that lie in the value's own bytes. */
  links(links: Links, at: number): void;
  /** Gives `put` the plain value, now or later. */
  copy(copier: Copier, at: number, put: (value: unknown) => void): void;
}

/** A struct or an array that is larger than a page checks each part as it is used. */
export function eagerPart(size: number): number {
  return size > 4096 ? 1 : size;
}

/** What a user sees of the value at `at`, in a block that a pointer has led to. */
export function getIn(scope: Scope, shape: Shape, block: number, at: number): unknown {
  const place = Place.in(scope, block, at, shape.eager);
  return shape.refer === null ? shape.get(place, at) : shape.refer(place);
}

export type ShapeOf = (node: Node) => Shape;

/** Schemas cannot tell: they differ with where a recursion is entered, as in `t.vec(Tree)` and its `t.vec(self)`. */
function isSameNode(left: Node, right: Node, met: Map<Node, Set<Node>>): boolean {
  if (left === right || met.get(left)?.has(right)) return true;
  if (left.kind !== right.kind || left.length !== right.length) return false;
  met.set(left, (met.get(left) ?? new Set<Node>()).add(right));
  const [here, there] = [partsOf(left), partsOf(right)];
  return here.length === there.length &&
    here.every(([step, part], index) => step === there[index][0] && isSameNode(part, there[index][1], met));
}

const matcherFor = memoized((left) => memoized((right) => isSameNode(left, right, new Map())));

export function isSameShape(left: Shape, right: Shape): boolean {
  return left === right || matcherFor(left.node)(right.node);
}

/** Symbols, so that a reference has no name that a field could not have. */
export const PLACE: unique symbol = Symbol("place");
export const SHAPE: unique symbol = Symbol("shape");

/** Writes an element. Only a vector has it by name. */
export const SET: unique symbol = Symbol("set");

export interface Reference {
  readonly [PLACE]: Place;
  readonly [SHAPE]: Shape;
}

/** The value as a reference that is up to date, or null if it is a plain one. */
export function referenceIn(scope: Scope, value: unknown, name: string): Reference | null {
  if (typeof value !== "object" || value === null) return null;
  const place = (value as Reference)[PLACE];
  if (place === undefined) return null;
  place.read();
  if (place.scope.memory === scope.memory) return value as Reference;
  throw new TypeError(
    `${name} must not point from ${scope.memory.name} into ${place.scope.memory.name}. Pass a copy() of the value`,
  );
}

export function checkReference(value: unknown, name: string): Reference {
  const place = typeof value === "object" ? (value as Reference | null)?.[PLACE] : undefined;
  if (place === undefined) throw wrongType(name, "a reference into a store", value);
  place.read();
  return value as Reference;
}

export function copyOf(reference: Reference): unknown {
  const place = reference[PLACE];
  return copyOut(place.scope, reference[SHAPE], place.read());
}

const PRINTABLE = {
  toJSON(this: Reference): unknown {
    return copyOf(this);
  },
  [Symbol.for("nodejs.util.inspect.custom")](this: Reference): unknown {
    try {
      return copyOf(this);
    } catch {
      return "[stale reference]";
    }
  },
};

function unknownProperty(key: string | symbol): TypeError {
  return new TypeError(`Cannot set ${describe(key)}: the layout has no such field, so it would not be stored`);
}

/** Last in a reference's prototype chain, so that only unknown names pay for the proxy. */
export const SEALED: object = new Proxy(PRINTABLE, {
  set(_, key): boolean {
    throw unknownProperty(key);
  },
});

interface Indexed {
  readonly length: number;
  at(index: number): unknown;
  [SET](index: number, value: unknown): void;
}

/** NaN for a key that is no number, as an empty or blank one is. */
function indexFor(key: string | symbol): number {
  return typeof key === "string" && key.charCodeAt(0) > 0x20 ? Number(key) : NaN;
}

export function outOfRange(index: unknown, length: number): Error {
  if (typeof index !== "number") return wrongType("index", "a number", index);
  return new RangeError(`index must be an integer from 0 to below ${length}, but is ${index}`);
}

/** As `SEALED`, but with indices. */
export const INDEXED: object = new Proxy(PRINTABLE, {
  get(target, key, elements: Indexed): unknown {
    const index = indexFor(key);
    if (Number.isNaN(index) && key !== "NaN") return Reflect.get(target, key, elements);
    if (Number.isInteger(index) && index >= 0 && index < elements.length) return elements.at(index);
    throw outOfRange(index, elements.length);
  },
  set(_, key, value, elements: Indexed): boolean {
    if (Number.isNaN(indexFor(key))) throw unknownProperty(key);
    elements[SET](indexFor(key), value);
    return true;
  },
  // It is not told of which vector. With `false`, the methods of Array would skip every element and write nothing.
  has(target, key): boolean {
    if (Number.isNaN(indexFor(key))) return Reflect.has(target, key);
    throw new TypeError("A store's vector or array has no methods of Array. Use them on a copy(), and assign that");
  },
});
