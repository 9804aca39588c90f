// Vectors: a block of elements, a length and a capacity.

import { checkInteger, wrongType } from "../../arguments.ts";
import { STORE_SIZE_MAX } from "../../ffi/symbols.ts";
import type { Node } from "../../layout/node.ts";
import { schemaOf } from "../../layout/schema.ts";
import { keepSpecimen } from "../../specimens.ts";
import { assign, initialize } from "../assignment/assign.ts";
import { type Builder, contentsOf, listOf } from "../assignment/builder.ts";
import { drop, Links, linksOf, type Target } from "../assignment/pointer_stack.ts";
import type { Memory } from "../file/memory.ts";
import { Copier, Packed } from "../references/copier.ts";
import { REMOVED } from "../references/element_places.ts";
import { getIn, type Place } from "../references/place.ts";
import { copyOf, type Reference, referenceOf, sourceOf } from "../references/reference.ts";
import { hasPlace, INITIAL, isSameShape, type Shape, type ShapeOf } from "../stored_type.ts";
import {
  ArrayShape,
  checkIndex,
  copyElements,
  Elements,
  type ElementsShape,
  linkElements,
  viewerFor,
} from "./array.ts";

const BLOCK = 0;
const LENGTH = 4;
const CAPACITY = 8;
export const VEC_SIZE = 12;

const CAPACITY_MIN = 4;

const ITERABLE = "an array or another iterable";

export class VecShape implements ElementsShape, Target {
  readonly node: Node;
  readonly size = VEC_SIZE;
  readonly owns = true;
  readonly isReference = true;
  readonly eager = VEC_SIZE;
  readonly refer = (place: Place): Reference => withView(new VecReference(place, this));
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
    return place.scope.memory.u32(place.at + LENGTH);
  }

  blockOf(memory: Memory, at: number): number {
    return memory.u32(at + BLOCK);
  }

  elementAt(place: Place, index: number): number {
    const { memory } = place.scope;
    const { size, eager } = this.element;
    const at = memory.u32(place.at + BLOCK) + index * size;
    memory.check(at, eager);
    return at;
  }

  getElement(place: Place, index: number): unknown {
    const { element } = this;
    const at = this.elementAt(place, index);
    // Any other value needs no more of a place than its scope.
    if (!hasPlace(element)) return element.get(place, at, index);
    const block = at - index * element.size;
    if (!place.isTracked) return getIn(place.scope, element, block, at, false);
    return element.get(place.scope.placeOf(block, block, null), at, index);
  }

  findHolder({ scope, at }: Place): Place | undefined {
    return hasPlace(this.element) ? scope.findPlace(scope.memory.u32(at + BLOCK)) : undefined;
  }

  get(place: Place, at: number, index: number): unknown {
    return place.part(index, at, this).view();
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    builder.collection(this, at, value, name, (source) => this.#buildNew(builder, at, source, name));
  }

  #buildNew(builder: Builder, at: number, value: unknown, name: string): void {
    const values = contentsOf(builder.scope, value, name, ITERABLE);
    const { length } = values;
    if (length === 0) return;
    const { memory } = builder;
    const { element } = this;
    const block = memory.alloc(length * element.size);
    memory.setU32(at + BLOCK, block);
    memory.setU32(at + LENGTH, length);
    memory.setU32(at + CAPACITY, length);
    for (let index = 0; index < length; index++) {
      builder.follow(element, block, block + index * element.size, values[index], name, index);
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
    const { memory } = copier;
    const { node, size } = this.element;
    const [block, length] = [memory.u32(at + BLOCK), memory.u32(at + LENGTH)];
    const standIn = block === 0 ? undefined : copier.standIn?.(block);
    if (standIn !== undefined) put(standIn);
    else if (copier.purpose === "former" && node.fixed) put(new Packed(node, memory.copyOut(block, length * size)));
    else put(copyElements(copier, this.element, block, length));
  }
}

/** An index or a count as `splice` takes it. */
function checkSpan(name: string, value: number): number {
  if (Math.abs(value) === Infinity) return value;
  return checkInteger(name, value, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
}

/** `Vec` in types.ts describes each method. What they free goes last, since that may be the vector itself. */
class VecReference extends Elements<VecShape> {
  get capacity(): number {
    return this.#field(CAPACITY);
  }

  #field(offset: number): number {
    return this.place.scope.memory.u32(this.read() + offset);
  }

  #setField(offset: number, value: number): void {
    this.place.scope.memory.setU32(this.read() + offset, value);
  }

  #address(index: number): number {
    return this.#field(BLOCK) + index * this.shape.element.size;
  }

  #resize(capacity: number): void {
    const { scope } = this.place;
    const { element } = this.shape;
    const old = this.#field(BLOCK);
    const holder = this.shape.findHolder(this.place);
    const block = capacity === 0 ? 0 : scope.memory.resize(old, capacity * element.size, this.length * element.size);
    this.#setField(BLOCK, block);
    this.#setField(CAPACITY, capacity);
    if (old === 0 || block === old) return;
    if (block === 0) scope.memory.free(old);
    else if (holder !== undefined) scope.relocate(holder, block);
  }

  /** Doubles, or takes smaller steps if the store has no room for that. */
  #makeRoom(needed: number): void {
    const capacity = this.#field(CAPACITY);
    if (needed <= capacity) return;
    for (let step = Math.max(capacity, CAPACITY_MIN);; step = Math.floor(step / 4)) {
      try {
        return this.#resize(Math.max(needed, capacity + step));
      } catch (error) {
        if (capacity + step <= needed || this.place.scope.memory.fault !== null) throw error;
      }
    }
  }

  /** Tells references where the elements from `start` up to `end` have gone. */
  #note(start: number, end: number, indexAfter: (index: number) => number): void {
    this.shape.findHolder(this.place)?.moveParts(start, end, this.shape.element.size, indexAfter);
  }

  #slide(start: number, end: number, by: number): void {
    const size = (end - start) * this.shape.element.size;
    this.place.scope.memory.move(this.#address(start + by), this.#address(start), size);
  }

  #shift(start: number, end: number, by: number): void {
    this.#slide(start, end, by);
    this.#note(start, end, (index) => index + by);
  }

  /** Adds what the elements own to `links`, to be dropped. */
  #take(start: number, end: number, links: Links = new Links(this.place.scope.memory)): Links {
    linkElements(links, this.shape.element, this.#address(start), end - start);
    this.#note(start, end, () => REMOVED);
    return links;
  }

  /** Returns copies of the elements from `start` up to `end`, which `remove` then removes. */
  #takeOut(start: number, end: number, remove: () => void): unknown[] {
    const { scope } = this.place;
    const copier = new Copier(scope, "removal");
    const values = copyElements(copier, this.shape.element, this.#address(start), end - start);
    copier.finish();
    if (scope.shares === null) remove();
    else scope.shares.removing(copier, this.shape.node, values, remove);
    return values;
  }

  push(...values: unknown[]): number {
    const length = this.open();
    if (values.length !== 1) return this.#extend(values);
    this.#makeRoom(length + 1);
    initialize(this.place.scope, this.shape.element, this.#address(length), values[0], "element");
    this.#setField(LENGTH, length + 1);
    return length + 1;
  }

  extend(values: Iterable<unknown>): void {
    this.open();
    const { scope } = this.place;
    const source = sourceOf(scope, values, "values");
    // Its own elements need references that follow them when room is made.
    const isItself = source instanceof VecReference && source.place.at === this.place.at;
    const list = isItself ? [...this] : listOf(source, "values", ITERABLE);
    // Only the elements are assigned, so the list itself may be changed afterwards.
    this.#extend(scope.memory.isChecked ? Array.from(list) : list);
  }

  #extend(values: ArrayLike<unknown>): number {
    const length = this.open();
    const count = values.length;
    const { scope } = this.place;
    const { element } = this.shape;
    this.#makeRoom(length + count);
    const start = this.#address(length);
    const added: Shape = new ArrayShape({ ...this.shape.node, size: count * element.size, length: count }, element);
    if (count > 0) initialize(scope, added, start, values, "element");
    this.#setField(LENGTH, length + count);
    return length + count;
  }

  insert(index: number, value: unknown): void {
    const length = this.open();
    checkIndex(index, length + 1);
    this.push(value);
    this.#bringForward(index, index, length);
  }

  unshift(...values: unknown[]): number {
    const length = this.open();
    this.#extend(values);
    this.#bringForward(0, 0, length);
    return this.length;
  }

  /** Puts the elements that have just been added, from `added` on, instead of those from `start` up to `end`. */
  #bringForward(start: number, end: number, added: number): void {
    const { memory } = this.place.scope;
    const count = this.length - added;
    const bytes = memory.copyOut(this.#address(added), count * this.shape.element.size);
    if (start + count !== end) this.#shift(end, added, start + count - end);
    memory.copyIn(this.#address(start), bytes);
    this.#setField(LENGTH, added + count - (end - start));
  }

  splice(...given: unknown[]): unknown[] {
    const length = this.open();
    const [first = 0, count = given.length === 1 ? Infinity : 0, ...values] = given as number[];
    const clamp = (index: number, min: number): number => Math.min(Math.max(index, min), length);
    const start = clamp(checkSpan("start", first) < 0 ? length + first : first, 0);
    const end = clamp(start + checkSpan("deleteCount", count), start);
    // First, because the values may refer to what is removed, and may be refused.
    this.#extend(values);
    return this.#takeOut(start, end, () => {
      const links = this.#take(start, end);
      this.#bringForward(start, end, length);
      drop(this.place.scope, links);
    });
  }

  swap(first: number, second: number): void {
    const length = this.open();
    checkIndex(first, length);
    checkIndex(second, length);
    if (first === second) return;
    const { memory } = this.place.scope;
    const { size } = this.shape.element;
    const held = memory.copyOut(this.#address(first), size);
    memory.move(this.#address(first), this.#address(second), size);
    memory.copyIn(this.#address(second), held);
    this.shape.findHolder(this.place)?.swapParts(first, second, size);
  }

  shift(): unknown {
    return this.open() === 0 ? undefined : this.remove(0);
  }

  pop(): unknown {
    const length = this.open();
    return length === 0 ? undefined : this.swapRemove(length - 1);
  }

  remove(index: number): unknown {
    return this.#remove(index, index + 1);
  }

  swapRemove(index: number): unknown {
    return this.#remove(index, this.open() - 1);
  }

  /** Fills the gap with the elements from `next` on. */
  #remove(index: number, next: number): unknown {
    const length = this.open();
    checkIndex(index, length);
    const remove = (): void => {
      const links = this.#take(index, index + 1);
      if (next === index + 1 && index < length / 2) {
        this.#slide(next, length, -1);
        this.shape.findHolder(this.place)?.closeGap(index, this.shape.element.size);
      } else if (next > index) this.#shift(next, length, index - next);
      this.#setField(LENGTH, length - 1);
      drop(this.place.scope, links);
    };
    const { node, isReference } = this.shape.element;
    if (isReference || !node.fixed || node.exposes) return this.#takeOut(index, index + 1, remove)[0];
    const value = this.at(index);
    remove();
    return value;
  }

  /** An element for `retain`, whose callback may compare it with one that was read before. */
  #candidate(index: number): unknown {
    const { loans } = this.place.scope;
    if (loans === null) return this.at(index);
    loans.isRepeating = true;
    try {
      return this.at(index);
    } finally {
      loans.isRepeating = false;
    }
  }

  retain(keep: (element: unknown, index: number) => unknown): void {
    const length = this.open();
    if (typeof keep !== "function") throw wrongType("keep", "a function", keep);
    const kept = new Uint8Array(length);
    for (let index = 0; index < length; index++) {
      const verdict = keep(this.#candidate(index), index);
      if (this.open() !== length) throw new TypeError("Cannot retain: the callback changed the vector's length");
      // A forgotten `return` would empty the vector.
      if (typeof verdict !== "boolean") throw wrongType("What keep returns", "a boolean", verdict);
      kept[index] = Number(verdict);
    }
    const links = new Links(this.place.scope.memory);
    let removed = 0;
    for (let start = 0, end = 0; start < length; start = end) {
      while (end < length && kept[end] === kept[start]) end++;
      if (kept[start] === 0) {
        this.#take(start, end, links);
        removed += end - start;
      } else if (removed > 0) this.#shift(start, end, -removed);
    }
    this.#setField(LENGTH, length - removed);
    drop(this.place.scope, links);
  }

  truncate(length: number): void {
    const old = this.open();
    if (checkInteger("length", length, 0, Number.MAX_SAFE_INTEGER) >= old) return;
    const links = this.#take(length, old);
    this.#setField(LENGTH, length);
    drop(this.place.scope, links);
  }

  clear(): void {
    assign(this.place.scope, this.shape, this.write(), INITIAL, "vector");
  }

  splitOff(index: number): unknown[] {
    const length = this.open();
    checkIndex(index, length + 1);
    return this.#takeOut(index, length, () => this.truncate(index));
  }

  append(view: unknown): void {
    const length = this.open();
    const { place } = this;
    const { memory } = place.scope;
    const source = sourceOf(place.scope, view, "other");
    const other = referenceOf(view);
    if (!(other instanceof VecReference && isSameShape(other.shape, this.shape))) {
      throw wrongType("other", "a vector of the same layout in the same store. For other values, use extend()", view);
    }
    // It has been overwritten, and so gives up the elements that it had.
    if (source instanceof VecReference && source !== other) return this.append(source);
    if (source !== other) {
      this.extend(source as unknown[]);
      other.former = [];
      return;
    }
    const count = other.open();
    if (other.place.at === place.at || other.#contains(place)) {
      throw new TypeError("Cannot append a vector to itself or to one of its own descendants. To copy, use extend()");
    }
    if (count === 0) return;
    this.#makeRoom(length + count);
    memory.move(this.#address(length), other.#address(0), count * this.shape.element.size);
    this.#setField(LENGTH, length + count);
    other.#note(0, count, () => REMOVED);
    other.#setField(LENGTH, 0);
  }

  #contains({ scope, block }: Place): boolean {
    if (!schemaOf(this.shape.node).includes("\tagain(")) return false;
    return linksOf(scope, this.shape, this.read()).find(new Set([block])).size > 0;
  }

  reserve(additional: number): void {
    this.#makeRoom(this.open() + checkInteger("additional", additional, 0, STORE_SIZE_MAX));
  }

  shrink(minCapacity = 0): void {
    const capacity = Math.max(this.open(), checkInteger("minCapacity", minCapacity, 0, Number.MAX_SAFE_INTEGER));
    if (capacity < this.capacity) this.#resize(capacity);
  }

  toArray(): unknown[] {
    return copyOf(this) as unknown[];
  }
}
keepSpecimen(new VecReference(null!, null!));

// deno-fmt-ignore
const withView = viewerFor(VecReference.prototype, [
  "append", "capacity", "clear", "extend", "insert", "pop", "push", "remove", "reserve", "retain", "set", "shift",
  "shrink", "splice", "splitOff", "swap", "swapRemove", "toArray", "truncate", "unshift",
]);
