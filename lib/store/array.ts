// Fixed arrays, and what vectors have in common with them.

import { checkInteger, wrongType } from "../arguments.ts";
import type { Node } from "../layout/node.ts";
import { keepSpecimen } from "../specimens.ts";
import { assign, type Builder } from "./building.ts";
import type { Copier } from "./copying.ts";
import type { Links } from "./owning.ts";
import type { Place } from "./scope.ts";
import {
  eagerPart,
  INDEXED,
  INITIAL,
  outOfRange,
  PLACE,
  type Reference,
  referenceIn,
  SET,
  SHAPE,
  type Shape,
} from "./shape.ts";

export function checkIndex(index: number, length: number): void {
  if (!(Number.isInteger(index) && index >= 0 && index < length)) throw outOfRange(index, length);
}

export interface ElementsShape extends Shape {
  readonly element: Shape;
  lengthAt(place: Place): number;
  /** Where an element lies, ready to be read. */
  elementAt(place: Place, index: number): number;
  /** What a user sees of an element. */
  getElement(place: Place, index: number): unknown;
}

export class Elements<S extends ElementsShape = ElementsShape> implements Reference {
  readonly #place: Place;
  readonly #shape: S;

  constructor(place: Place, shape: S) {
    this.#place = place;
    this.#shape = shape;
  }

  get [PLACE](): Place {
    return this.#place;
  }

  get [SHAPE](): S {
    return this.#shape;
  }

  get length(): number {
    return this.#shape.lengthAt(this.#place);
  }

  at(index: number): unknown {
    const { length } = this;
    if (!Number.isInteger(index)) throw outOfRange(index, length);
    if (index < 0) index += length;
    return index >= 0 && index < length ? this.#shape.getElement(this.#place, index) : undefined;
  }

  [SET](index: number, value: unknown): void {
    const place = this.#place;
    place.write();
    checkIndex(index, this.length);
    assign(place.scope, this.#shape.element, this.#shape.elementAt(place, index), value, "element");
  }

  fill(value: unknown, start = 0, end = this.length): this {
    this.#place.write();
    checkInteger("end", end, checkInteger("start", start, 0, this.length), this.length);
    const isReference = referenceIn(this.#place.scope, value, "element") !== null;
    // A write may free or change what `value` refers to, so the first element then stands in for it.
    for (let index = start; index < end; index++) {
      this[SET](index, isReference && index > start ? this.at(start) : value);
    }
    return this;
  }

  *[Symbol.iterator](): Iterator<unknown> {
    for (let index = 0; index < this.length; index++) yield this.#shape.getElement(this.#place, index);
  }
}
Object.setPrototypeOf(Elements.prototype, INDEXED);
keepSpecimen(new Elements(null!, null!));

/** For the elements of a block that a pointer has led to. */
export function copyElements(copier: Copier, element: Shape, at: number, length: number): unknown[] {
  if (length > 0) copier.memory.check(at, length * element.size);
  const values: unknown[] = [];
  for (let index = 0; index < length; index++) {
    values.push(null);
    copier.follow(element, at + index * element.size, (value) => values[index] = value);
  }
  return values;
}

export function linkElements(links: Links, element: Shape, at: number, length: number): void {
  if (!element.owns || length === 0) return;
  links.memory.check(at, length * element.size);
  for (let index = 0; index < length; index++) element.links(links, at + index * element.size);
}

export class ArrayShape implements ElementsShape {
  readonly node: Node;
  readonly size: number;
  readonly owns: boolean;
  readonly isReference = true;
  readonly eager: number;
  readonly refer = (place: Place): unknown => new Elements(place, this);
  readonly element: Shape;
  readonly #length: number;

  constructor(node: Node, element: Shape) {
    this.node = node;
    this.size = node.size;
    this.owns = element.owns;
    this.eager = eagerPart(node.size);
    this.element = element;
    this.#length = node.length!;
  }

  lengthAt(place: Place): number {
    place.read();
    return this.#length;
  }

  elementAt(place: Place, index: number): number {
    const at = place.read() + index * this.element.size;
    if (this.eager < this.size) place.scope.memory.check(at, this.element.eager);
    return at;
  }

  getElement(place: Place, index: number): unknown {
    return this.element.get(place, this.elementAt(place, index));
  }

  get(place: Place, at: number): unknown {
    return this.refer(place.beside(at));
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    const values = value as ArrayLike<unknown>;
    if (value !== INITIAL) {
      if (typeof value !== "object" || typeof values?.length !== "number") throw wrongType(name, "an array", value);
      referenceIn(builder.scope, value, name);
      if (values.length !== this.#length) {
        throw new RangeError(`${name} must have ${this.#length} elements, but has ${values.length}`);
      }
    }
    for (let index = 0; index < this.#length; index++) {
      this.element.build(builder, at + index * this.element.size, value === INITIAL ? INITIAL : values[index], name);
    }
  }

  links(links: Links, at: number): void {
    linkElements(links, this.element, at, this.#length);
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    // Not followed: no pointer leads to them, and the copier takes too many pointers for a cycle.
    const values: unknown[] = [];
    for (let index = 0; index < this.#length; index++) {
      values.push(null);
      this.element.copy(copier, at + index * this.element.size, (value) => values[index] = value);
    }
    put(values);
  }
}
