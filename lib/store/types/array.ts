// `t.array`: its stored type and its references, and the code for elements that vectors share with it.

import { checkInteger, describe, wrongType } from "../../arguments.ts";
import { pinHiddenClass } from "../../hidden_classes.ts";
import type { Node } from "../../layout/node.ts";
import { assign } from "../assignment/assign.ts";
import type { Builder } from "../assignment/builder.ts";
import type { PointerStack } from "../assignment/pointer_stack.ts";
import type { Copier } from "../references/copier.ts";
import type { Place } from "../references/place.ts";
import {
  INSPECT,
  inspect,
  noteReceiver,
  ownProperty,
  prototypeFor,
  REFERENCE,
  Reference,
  referenceOf,
  REFUSING_TRAPS,
  resumable,
  sourceOf,
  unknownProperty,
  withView,
} from "../references/reference.ts";
import { INITIAL, precheckSizeFor, type StoredType } from "../stored_type.ts";

/** The elements of a reference that is being assigned to an array. */
export function elementsFrom(source: Reference, name: string): unknown[] {
  if (source instanceof Elements) return [...source.untracked()];
  throw wrongType(name, "an array", source);
}

/** Copies the elements in a block that a pointer has led to. */
export function copyElements(copier: Copier, element: StoredType, at: number, length: number): unknown[] {
  if (length > 0) copier.memory.check(at, length * element.size);
  const values: unknown[] = [];
  for (let index = 0; index < length; index++) {
    values.push(null);
    copier.follow(element, at + index * element.size, (value) => values[index] = value);
  }
  return values;
}

export function addElementPointers(pointers: PointerStack, element: StoredType, at: number, length: number): void {
  if (!element.hasPointers || length === 0) return;
  pointers.memory.check(at, length * element.size);
  for (let index = 0; index < length; index++) element.addPointers(pointers, at + index * element.size);
}

export class ArrayType implements ElementsType {
  readonly node: Node;
  readonly size: number;
  readonly hasPointers: boolean;
  readonly isReference = true;
  readonly precheckSize: number;
  readonly makeReference = (place: Place): Reference => withArrayView(new Elements(place, this));
  readonly element: StoredType;
  readonly #length: number;

  constructor(node: Node, element: StoredType) {
    this.node = node;
    this.size = node.size;
    this.hasPointers = element.hasPointers;
    this.precheckSize = precheckSizeFor(node.size);
    this.element = element;
    this.#length = node.length!;
  }

  lengthAt(): number {
    return this.#length;
  }

  elementAt(place: Place, index: number): number {
    const at = place.at + index * this.element.size;
    if (this.precheckSize < this.size) place.scope.memory.check(at, this.element.precheckSize);
    return at;
  }

  getElement(place: Place, index: number): unknown {
    return this.element.get(place, this.elementAt(place, index), index);
  }

  findElementsParent(place: Place): Place {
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

  addPointers(pointers: PointerStack, at: number): void {
    addElementPointers(pointers, this.element, at, this.#length);
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    // This avoids `copier.follow`, which would count each element as a pointer and might report a cycle.
    const values: unknown[] = [];
    for (let index = 0; index < this.#length; index++) {
      values.push(null);
      this.element.copy(copier, at + index * this.element.size, (value) => values[index] = value);
    }
    put(values);
  }
}

function outOfRange(index: unknown, length: number): Error {
  if (typeof index !== "number") return wrongType("index", "a number", index);
  return new RangeError(`index must be an integer from 0 to below ${length}, but is ${index}`);
}

export function checkIndex(index: number, length: number): void {
  if (!(Number.isInteger(index) && index >= 0 && index < length)) throw outOfRange(index, length);
}

/** What arrays and vectors have in common. The place that a method is given must be up to date. */
export interface ElementsType extends StoredType {
  readonly element: StoredType;
  lengthAt(place: Place): number;
  /** Where an element lies, ready to be read. */
  elementAt(place: Place, index: number): number;
  /** What a user sees of an element. */
  getElement(place: Place, index: number): unknown;
  /** The elements' parent place, or undefined if none of them can have a place yet. */
  findElementsParent(place: Place): Place | undefined;
}

/** A reference to an array. `ArrayView` in layout/views.ts and `Vec` in view_types.ts describe each method. */
export class Elements<S extends ElementsType = ElementsType> extends Reference<S> {
  get length(): number {
    this.read();
    return this.type.lengthAt(this.place);
  }

  /** Returns the length, and throws unless the elements may be changed. */
  writableLength(): number {
    this.write();
    return this.type.lengthAt(this.place);
  }

  at(index: number): unknown {
    const { length } = this;
    if (!Number.isInteger(index)) throw outOfRange(index, length);
    if (index < 0) index += length;
    return index >= 0 && index < length ? this.type.getElement(this.place, index) : undefined;
  }

  set(index: number, value: unknown): void {
    checkIndex(index, this.writableLength());
    const { place, type } = this;
    const { element } = type;
    const part = element.isReference ? type.findElementsParent(place)?.findPart(index) : undefined;
    assign(place.scope, element, type.elementAt(place, index), value, "element", part);
  }

  fill(value: unknown, start = 0, end = this.length): object {
    const length = this.writableLength();
    checkInteger("end", end, checkInteger("start", start, 0, length), length);
    const { scope } = this.place;
    const isReference = referenceOf(value) !== undefined;
    scope.fillValues = typeof value === "object" ? new WeakMap() : null;
    try {
      // A write may free or change what `value` refers to, so the first element then stands in for it.
      for (let index = start; index < end; index++) {
        if (index === start + 1 && isReference) value = this.at(start);
        this.set(index, value);
      }
    } finally {
      scope.fillValues = null;
    }
    return this.view;
  }

  sort(compare?: (first: unknown, second: unknown) => number): object {
    const length = this.writableLength();
    if (compare !== undefined && typeof compare !== "function") throw wrongType("compare", "a function", compare);
    const { scope } = this.place;
    const order = Array.from({ length }, (_, index) => index);
    scope.readOnlyReason = "from the comparison of a sort";
    try {
      const values = order.map((index) => this.type.getElement(this.place, index));
      const keys = compare === undefined ? values.map(String) : values;
      compare ??= (first, second) => first! < second! ? -1 : Number(first! > second!);
      order.sort((first, second) => compare!(keys[first], keys[second]));
    } finally {
      scope.readOnlyReason = null;
    }
    if (order.some((from, to) => from !== to)) this.#rearrange(order);
    return this.view;
  }

  reverse(): object {
    const length = this.writableLength();
    if (length > 1) this.#rearrange(Array.from({ length }, (_, index) => length - 1 - index));
    return this.view;
  }

  /** Puts the element that was at `order[index]` at `index`. Nothing that the elements own is copied. */
  #rearrange(order: readonly number[]): void {
    const { place, type } = this;
    const { memory } = place.scope;
    const { size } = type.element;
    const start = type.elementAt(place, 0);
    const before = memory.copyOut(start, order.length * size);
    memory.touch(start, before.length);
    const { bytes } = memory;
    const after = new Uint32Array(order.length);
    order.forEach((from, to) => {
      after[from] = to;
      for (let byte = 0; byte < size; byte++) bytes[start + to * size + byte] = before[from * size + byte];
    });
    type.findElementsParent(place)?.moveParts(0, order.length, size, (index) => after[index]);
  }

  [Symbol.iterator](): IterableIterator<unknown> {
    return resumable(this.#walk());
  }

  *#walk(): IterableIterator<unknown> {
    for (let index = 0; index < this.length; index++) yield this.type.getElement(this.place, index);
  }
}

/** The target of a view is an array, so that `Array.isArray`, `concat` and `flat` take the view for one. */
class ArrayTarget extends Array {
  readonly [REFERENCE]: Elements;

  constructor(elements: Elements) {
    super();
    this[REFERENCE] = elements;
  }

  [INSPECT](): unknown {
    return inspect.call(this);
  }
}
pinHiddenClass(new ArrayTarget(new Elements(null!, null!)));

/** The index that a property key names, or NaN. `Number` alone would take an empty or blank key for 0. */
function indexFor(key: string | symbol): number {
  return typeof key === "string" && key.charCodeAt(0) > 0x20 ? Number(key) : NaN;
}

function isElement(elements: Elements, key: string | symbol): boolean {
  const index = indexFor(key);
  return Number.isInteger(index) && index >= 0 && index < elements.length;
}

/**
 * Returns a function that gives references of one class their views. A view has the class's methods that `names` lists,
 * and otherwise those of `Array`.
 */
export function arrayViewFactory<E extends Elements>(
  methods: E,
  names: readonly (keyof E & string)[],
): (elements: E) => E {
  const own = ["at", "fill", "sort", "reverse", Symbol.iterator, ...names];
  const prototype = prototypeFor(Array.prototype, methods, own);
  const quick = new Map(own.map((name) => [name, Object.getOwnPropertyDescriptor(prototype, name)!.value]));
  const traps: ProxyHandler<ArrayTarget> = {
    get(target, key, view): unknown {
      const elements = target[REFERENCE];
      if (key === REFERENCE) return elements;
      if (key === "length") return elements.length;
      // An index skips the look-up, because it is a new string each time and would have to be hashed.
      const method = typeof key === "string" && key.charCodeAt(0) <= 0x39 ? undefined : quick.get(key);
      if (method !== undefined) {
        noteReceiver(elements);
        return method;
      }
      const index = indexFor(key);
      if (Number.isNaN(index) && key !== "NaN") return Reflect.get(prototype, key, view);
      checkIndex(index, elements.length);
      return elements.type.getElement(elements.place, index);
    },
    set(target, key, value): boolean {
      if (key === "length") throw new TypeError("Cannot set length. Use a vector's truncate(), push() or clear()");
      if (Number.isNaN(indexFor(key))) throw unknownProperty(key);
      target[REFERENCE].set(indexFor(key), value);
      return true;
    },
    ...REFUSING_TRAPS,
    has: (target, key) => isElement(target[REFERENCE], key) || key in prototype,
    getPrototypeOf: () => prototype,
    ownKeys: (target) => [...Array.from({ length: target[REFERENCE].length }, (_, index) => `${index}`), "length"],
    getOwnPropertyDescriptor(target, key): PropertyDescriptor | undefined {
      const elements = target[REFERENCE];
      if (key === "length") return { value: elements.length, writable: true };
      return isElement(elements, key) ? ownProperty(elements.at(indexFor(key))) : undefined;
    },
    deleteProperty(target, key): boolean {
      if (key !== "length" && !isElement(target[REFERENCE], key)) return true;
      throw new TypeError(`Cannot delete ${describe(key)}: a store has no arrays with holes. Use a vector's remove()`);
    },
  };
  return (elements) => elements.place.isTracked ? withView(elements, traps, new ArrayTarget(elements)) : elements;
}

const withArrayView = arrayViewFactory(Elements.prototype, []);
