// Vectors: a block of elements, a length and a capacity.

import { checkInteger, wrongType } from "../arguments.ts";
import { STORE_SIZE_MAX } from "../ffi/symbols.ts";
import type { Node } from "../layout/node.ts";
import { schemaOf } from "../layout/schema.ts";
import { ArrayShape, checkIndex, copyElements, Elements, type ElementsShape, linkElements } from "./array.ts";
import { assign, type Builder, initialize, linksOf } from "./building.ts";
import { Copier, copyOut } from "./copying.ts";
import { drop, Links, type Target } from "./owning.ts";
import { type Place, REMOVED } from "./scope.ts";
import {
  copyOf,
  getIn,
  INITIAL,
  isSameShape,
  PLACE,
  referenceIn,
  SET,
  SHAPE,
  type Shape,
  type ShapeOf,
} from "./shape.ts";

const BLOCK = 0;
const LENGTH = 4;
const CAPACITY = 8;
export const VEC_SIZE = 12;

const CAPACITY_MIN = 4;

/** All the values, taken before anything changes. */
export function listOf(values: unknown, name: string, expected: string): ArrayLike<unknown> {
  if (typeof values !== "object" || values === null || !(Symbol.iterator in values)) {
    throw wrongType(name, expected, values);
  }
  return Array.isArray(values) || ArrayBuffer.isView(values)
    ? values as ArrayLike<unknown>
    : [...values as Iterable<unknown>];
}

export class VecShape implements ElementsShape, Target {
  readonly node: Node;
  readonly size = VEC_SIZE;
  readonly owns = true;
  readonly isReference = true;
  readonly eager = VEC_SIZE;
  readonly refer = (place: Place): unknown => new VecReference(place, this);
  readonly hold = "owned";
  readonly #resolve: () => Shape;
  #element: Shape | null = null;

  constructor(node: Node, element: Node, shapeOf: ShapeOf) {
    this.node = node;
    this.#resolve = () => shapeOf(element);
  }

  get element(): Shape {
    return this.#element ??= this.#resolve();
  }

  lengthAt(place: Place): number {
    return place.scope.memory.u32(place.read() + LENGTH);
  }

  elementAt(place: Place, index: number): number {
    const { memory } = place.scope;
    const { size, eager } = this.element;
    const at = memory.u32(place.read() + BLOCK) + index * size;
    memory.check(at, eager);
    return at;
  }

  getElement(place: Place, index: number): unknown {
    const { element } = this;
    const at = this.elementAt(place, index);
    // A plain value needs no more of a place than its scope.
    if (!element.isReference) return element.get(place, at);
    return getIn(place.scope, element, at - index * element.size, at);
  }

  get(place: Place, at: number): unknown {
    return this.refer(place.beside(at));
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    builder.collection(this, BLOCK, at, value, name, () => this.#buildNew(builder, at, value, name));
  }

  #buildNew(builder: Builder, at: number, value: unknown, name: string): void {
    const values = listOf(value, name, "an array or another iterable");
    const { length } = values;
    if (length === 0) return;
    const { memory } = builder;
    const { element } = this;
    const block = memory.alloc(length * element.size);
    memory.setU32(at + BLOCK, block);
    memory.setU32(at + LENGTH, length);
    memory.setU32(at + CAPACITY, length);
    for (let index = 0; index < length; index++) {
      builder.follow(element, block + index * element.size, values[index], name);
    }
  }

  links(links: Links, at: number): void {
    const { memory } = links;
    if (links.auditing && memory.u32(at + LENGTH) > memory.u32(at + CAPACITY)) {
      throw memory.corrupt("a vector is over its capacity");
    }
    links.add(this, memory.u32(at + BLOCK), memory.u32(at + LENGTH));
  }

  extent(length: number): number {
    // Elements without pointers are not read, and so need not be checked to be freed.
    return this.element.owns ? length * this.element.size : 0;
  }

  expand(links: Links, block: number, length: number): void {
    linkElements(links, this.element, block, length);
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    put(copyElements(copier, this.element, copier.memory.u32(at + BLOCK), copier.memory.u32(at + LENGTH)));
  }
}

/** `Vec` in types.ts describes each method. What they free goes last, since that may be the vector itself. */
class VecReference extends Elements<VecShape> {
  /** See specimens.ts. */
  static readonly specimen: object = new VecReference(null!, null!);

  get capacity(): number {
    return this.#field(CAPACITY);
  }

  #field(offset: number): number {
    const place = this[PLACE];
    return place.scope.memory.u32(place.read() + offset);
  }

  #setField(offset: number, value: number): void {
    const place = this[PLACE];
    place.scope.memory.setU32(place.write() + offset, value);
  }

  /** The length, if the vector may be changed. */
  #open(): number {
    const place = this[PLACE];
    return place.scope.memory.u32(place.write() + LENGTH);
  }

  #address(index: number): number {
    return this.#field(BLOCK) + index * this[SHAPE].element.size;
  }

  #resize(capacity: number): void {
    const { scope } = this[PLACE];
    const { element } = this[SHAPE];
    const old = this.#field(BLOCK);
    const block = capacity === 0 ? 0 : scope.memory.resize(old, capacity * element.size, this.length * element.size);
    this.#setField(BLOCK, block);
    this.#setField(CAPACITY, capacity);
    if (old === 0 || block === old) return;
    if (block === 0) scope.memory.free(old);
    else if (element.isReference) scope.moved(old, block);
  }

  /** Doubles, or takes smaller steps if the store has no room for that. */
  #makeRoom(needed: number): void {
    const capacity = this.#field(CAPACITY);
    if (needed <= capacity) return;
    for (let step = Math.max(capacity, CAPACITY_MIN);; step = Math.floor(step / 4)) {
      try {
        return this.#resize(Math.max(needed, capacity + step));
      } catch (error) {
        if (capacity + step <= needed || this[PLACE].scope.memory.fault !== null) throw error;
      }
    }
  }

  /** Tells references that the elements from `start` up to `end` have moved by some places, or are `REMOVED`. */
  #note(start: number, end: number, by: number): void {
    const { size, isReference } = this[SHAPE].element;
    if (isReference) this[PLACE].scope.shifted(this.#field(BLOCK), start * size, end * size, by * size);
  }

  #shift(start: number, end: number, by: number): void {
    this[PLACE].scope.memory.move(
      this.#address(start + by),
      this.#address(start),
      (end - start) * this[SHAPE].element.size,
    );
    this.#note(start, end, by);
  }

  /** Adds what the elements own to `links`, to be dropped. */
  #take(start: number, end: number, links: Links = new Links(this[PLACE].scope.memory)): Links {
    linkElements(links, this[SHAPE].element, this.#address(start), end - start);
    this.#note(start, end, REMOVED);
    return links;
  }

  #copy(index: number): unknown {
    const shape = this[SHAPE];
    const place = this[PLACE];
    const { element } = shape;
    const isPlain = !element.owns && !element.isReference && element.node.fixed && !element.node.exposes;
    return isPlain ? shape.getElement(place, index) : copyOut(place.scope, element, shape.elementAt(place, index));
  }

  set(index: number, value: unknown): void {
    this[SET](index, value);
  }

  push(...values: unknown[]): number {
    const length = this.#open();
    if (values.length !== 1) return this.#extend(values);
    this.#makeRoom(length + 1);
    initialize(this[PLACE].scope, this[SHAPE].element, this.#address(length), values[0], "element");
    this.#setField(LENGTH, length + 1);
    return length + 1;
  }

  extend(values: Iterable<unknown>): void {
    this.#open();
    referenceIn(this[PLACE].scope, values, "values");
    this.#extend(listOf(values, "values", "an array or another iterable"));
  }

  #extend(values: ArrayLike<unknown>): number {
    const length = this.#open();
    const count = values.length;
    const { scope } = this[PLACE];
    const { element } = this[SHAPE];
    this.#makeRoom(length + count);
    const start = this.#address(length);
    const added: Shape = new ArrayShape({ ...this[SHAPE].node, size: count * element.size, length: count }, element);
    if (count > 0) initialize(scope, added, start, values, "element");
    this.#setField(LENGTH, length + count);
    return length + count;
  }

  insert(index: number, value: unknown): void {
    const length = this.#open();
    checkIndex(index, length + 1);
    this.push(value);
    const { memory } = this[PLACE].scope;
    const added = memory.copyOut(this.#address(length), this[SHAPE].element.size);
    this.#shift(index, length, 1);
    memory.copyIn(this.#address(index), added);
  }

  swap(first: number, second: number): void {
    const length = this.#open();
    checkIndex(first, length);
    checkIndex(second, length);
    if (first === second) return;
    const { memory } = this[PLACE].scope;
    const held = memory.copyOut(this.#address(first), this[SHAPE].element.size);
    // References to the first wait beyond the end meanwhile.
    this.#note(first, first + 1, length - first);
    this.#shift(second, second + 1, first - second);
    memory.copyIn(this.#address(second), held);
    this.#note(length, length + 1, second - length);
  }

  pop(): unknown {
    const length = this.#open();
    return length === 0 ? undefined : this.swapRemove(length - 1);
  }

  remove(index: number): unknown {
    return this.#remove(index, index + 1);
  }

  swapRemove(index: number): unknown {
    return this.#remove(index, this.#open() - 1);
  }

  /** Fills the gap with the elements from `next` on. */
  #remove(index: number, next: number): unknown {
    const length = this.#open();
    checkIndex(index, length);
    const value = this.#copy(index);
    const links = this.#take(index, index + 1);
    if (next > index) this.#shift(next, length, index - next);
    this.#setField(LENGTH, length - 1);
    drop(this[PLACE].scope, links);
    return value;
  }

  retain(keep: (element: unknown, index: number) => unknown): void {
    const length = this.#open();
    if (typeof keep !== "function") throw wrongType("keep", "a function", keep);
    const kept = new Uint8Array(length);
    for (let index = 0; index < length; index++) {
      const verdict = keep(this.at(index), index);
      if (this.#open() !== length) throw new TypeError("Cannot retain: the callback changed the vector's length");
      // A forgotten `return` would empty the vector.
      if (typeof verdict !== "boolean") throw wrongType("What keep returns", "a boolean", verdict);
      kept[index] = Number(verdict);
    }
    const links = new Links(this[PLACE].scope.memory);
    let removed = 0;
    for (let start = 0, end = 0; start < length; start = end) {
      while (end < length && kept[end] === kept[start]) end++;
      if (kept[start] === 0) {
        this.#take(start, end, links);
        removed += end - start;
      } else if (removed > 0) this.#shift(start, end, -removed);
    }
    this.#setField(LENGTH, length - removed);
    drop(this[PLACE].scope, links);
  }

  truncate(length: number): void {
    const old = this.#open();
    if (checkInteger("length", length, 0, Number.MAX_SAFE_INTEGER) >= old) return;
    const links = this.#take(length, old);
    this.#setField(LENGTH, length);
    drop(this[PLACE].scope, links);
  }

  clear(): void {
    const place = this[PLACE];
    assign(place.scope, this[SHAPE], place.write(), INITIAL, "vector");
  }

  splitOff(index: number): unknown[] {
    const length = this.#open();
    checkIndex(index, length + 1);
    const copier = new Copier(this[PLACE].scope);
    const values = copyElements(copier, this[SHAPE].element, this.#address(index), length - index);
    copier.finish();
    this.truncate(index);
    return values;
  }

  append(other: VecReference): void {
    const length = this.#open();
    const place = this[PLACE];
    const { memory } = place.scope;
    const source = referenceIn(place.scope, other, "other");
    if (source === null || !isSameShape(source[SHAPE], this[SHAPE])) {
      throw wrongType("other", "a vector of the same layout in the same store. For other values, use extend()", other);
    }
    const count = other.#open();
    if (source[PLACE].at === place.at || other.#contains(place)) {
      throw new TypeError("Cannot append a vector to itself or to one of its own descendants. To copy, use extend()");
    }
    if (count === 0) return;
    this.#makeRoom(length + count);
    memory.move(this.#address(length), other.#address(0), count * this[SHAPE].element.size);
    this.#setField(LENGTH, length + count);
    other.#note(0, count, REMOVED);
    other.#setField(LENGTH, 0);
  }

  #contains({ scope, block }: Place): boolean {
    if (!schemaOf(this[SHAPE].node).includes("\tagain(")) return false;
    return linksOf(scope, this[SHAPE], this[PLACE].read()).find(new Set([block])).size > 0;
  }

  reserve(additional: number): void {
    this.#makeRoom(this.#open() + checkInteger("additional", additional, 0, STORE_SIZE_MAX));
  }

  shrink(): void {
    const length = this.#open();
    if (length < this.capacity) this.#resize(length);
  }

  toArray(): unknown[] {
    return copyOf(this) as unknown[];
  }
}
