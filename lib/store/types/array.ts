// Fixed arrays, and the copying and linking of elements that vectors share with them.

import { wrongType } from "../../arguments.ts";
import type { Node } from "../../layout/node.ts";
import type { Builder } from "../values/builder.ts";
import type { Copier } from "../values/copier.ts";
import { Elements, type ElementsShape, viewerFor } from "./array_reference.ts";
import type { Links } from "../values/pointer_stack.ts";
import type { Place } from "../references/place.ts";
import { Reference, sourceOf } from "../references/reference.ts";
import { eagerPart, INITIAL, type Shape } from "./stored_type.ts";

const withView = viewerFor(Elements.prototype, []);

/** The elements of a reference that is being assigned to an array. */
export function elementsFrom(source: Reference, name: string): unknown[] {
  if (source instanceof Elements) return [...source.peek()];
  throw wrongType(name, "an array", source);
}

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
  readonly refer = (place: Place): Reference => withView(new Elements(place, this));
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

  lengthAt(): number {
    return this.#length;
  }

  elementAt(place: Place, index: number): number {
    const at = place.at + index * this.element.size;
    if (this.eager < this.size) place.scope.memory.check(at, this.element.eager);
    return at;
  }

  getElement(place: Place, index: number): unknown {
    return this.element.get(place, this.elementAt(place, index), index);
  }

  findHolder(place: Place): Place {
    return place;
  }

  get(place: Place, at: number, index: number): unknown {
    return place.part(index, at, this).view();
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    const source = sourceOf(builder.scope, value, name, at);
    const values = source instanceof Reference ? elementsFrom(source, name) : source as ArrayLike<unknown>;
    if (value !== INITIAL) {
      if (typeof value !== "object" || typeof values?.length !== "number") throw wrongType(name, "an array", value);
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
