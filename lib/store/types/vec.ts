// `t.vec`: a pointer to a block of elements, a length and a capacity.

import { checkInteger, wrongType } from "../../arguments.ts";
import { STORE_SIZE_MAX } from "../../ffi/symbols.ts";
import { pinHiddenClass } from "../../hidden_classes.ts";
import type { Node } from "../../layout/node.ts";
import { schemaOf } from "../../layout/schema.ts";
import { assign, initialize } from "../assignment/assign.ts";
import { type Builder, contentsOf, listOf } from "../assignment/builder.ts";
import { drop, type Pointee, pointersOf, PointerStack } from "../assignment/pointer_stack.ts";
import type { Memory } from "../file/memory.ts";
import { Copier, EncodedElements } from "../references/copier.ts";
import { REMOVED } from "../references/element_places.ts";
import { getIn, type Place } from "../references/place.ts";
import { copyOf, type Reference, referenceOf, sourceOf } from "../references/reference.ts";
import { hasPlace, INITIAL, isSameType, type StoredType, type TypeFor } from "../stored_type.ts";
import {
  addElementPointers,
  ArrayType,
  arrayViewFactory,
  checkIndex,
  copyElements,
  Elements,
  type ElementsType,
} from "./array.ts";

const BLOCK = 0;
const LENGTH = 4;
const CAPACITY = 8;
export const VEC_SIZE = 12;

const CAPACITY_MIN = 4;

const ITERABLE = "an array or another iterable";

export class VecType implements ElementsType, Pointee {
  readonly node: Node;
  readonly size = VEC_SIZE;
  readonly hasPointers = true;
  readonly isReference = true;
  readonly precheckSize = VEC_SIZE;
  readonly makeReference = (place: Place): Reference => withView(new VecReference(place, this));
  readonly ownership = "owned";
  readonly #resolve: () => StoredType;
  #element: StoredType | null = null;

  constructor(node: Node, element: Node, typeFor: TypeFor) {
    this.node = node;
    this.#resolve = () => typeFor(element);
  }

  get element(): StoredType {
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
    const { size, precheckSize } = this.element;
    const at = memory.u32(place.at + BLOCK) + index * size;
    memory.check(at, precheckSize);
    return at;
  }

  getElement(place: Place, index: number): unknown {
    const { element } = this;
    const at = this.elementAt(place, index);
    // No reference leads into such an element, so it needs no place of its own. It borrows the vector's, for the scope.
    if (!hasPlace(element)) return element.get(place, at, index);
    const block = at - index * element.size;
    if (!place.isTracked) return getIn(place.scope, element, block, at, false);
    return element.get(place.scope.placeOf(block, block, null), at, index);
  }

  findElementsParent({ scope, at }: Place): Place | undefined {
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

  addPointers(pointers: PointerStack, at: number): void {
    const { memory } = pointers;
    if (pointers.verifying && memory.u32(at + LENGTH) > memory.u32(at + CAPACITY)) {
      throw memory.corrupt("a vector is over its capacity");
    }
    pointers.add(this, memory.u32(at + BLOCK), memory.u32(at + LENGTH));
  }

  usedSize(length: number): number {
    // Elements without pointers are not read, and so need not be checked to be freed.
    return this.element.hasPointers ? length * this.element.size : 0;
  }

  expand(pointers: PointerStack, block: number, length: number): void {
    addElementPointers(pointers, this.element, block, length);
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    const { memory } = copier;
    const { node, size } = this.element;
    const [block, length] = [memory.u32(at + BLOCK), memory.u32(at + LENGTH)];
    const substitute = block === 0 ? undefined : copier.substitute?.(block);
    if (substitute !== undefined) put(substitute);
    else if (copier.purpose === "overwrite" && node.fixed) {
      put(new EncodedElements(node, memory.copyOut(block, length * size)));
    } else put(copyElements(copier, this.element, block, length));
  }
}

/** Checks an index or a count of `splice`, which may be negative or infinite. */
function checkSpliceArgument(name: string, value: number): number {
  if (Math.abs(value) === Infinity) return value;
  return checkInteger(name, value, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
}

/**
 * A reference to a vector. `Vec` in view_types.ts describes each method. A method frees blocks as its last step,
 * because the vector itself may be among what is freed.
 */
class VecReference extends Elements<VecType> {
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
    return this.#field(BLOCK) + index * this.type.element.size;
  }

  #resize(capacity: number): void {
    const { scope } = this.place;
    const { element } = this.type;
    const old = this.#field(BLOCK);
    const parent = this.type.findElementsParent(this.place);
    const block = capacity === 0 ? 0 : scope.memory.resize(old, capacity * element.size, this.length * element.size);
    this.#setField(BLOCK, block);
    this.#setField(CAPACITY, capacity);
    if (old === 0 || block === old) return;
    if (block === 0) scope.memory.free(old);
    else if (parent !== undefined) scope.relocate(parent, block);
  }

  /** Doubles the capacity, or grows it by less if the store has no room for that. */
  #makeRoom(needed: number): void {
    const capacity = this.#field(CAPACITY);
    if (needed <= capacity) return;
    for (let step = Math.max(capacity, CAPACITY_MIN);; step = Math.floor(step / 4)) {
      try {
        return this.#resize(Math.max(needed, capacity + step));
      } catch (error) {
        if (capacity + step <= needed || this.place.scope.memory.fatalError !== null) throw error;
      }
    }
  }

  /** Tells references where the elements from `start` up to `end` have gone. */
  #movePlaces(start: number, end: number, indexAfter: (index: number) => number): void {
    this.type.findElementsParent(this.place)?.moveParts(start, end, this.type.element.size, indexAfter);
  }

  #moveBytes(start: number, end: number, by: number): void {
    const size = (end - start) * this.type.element.size;
    this.place.scope.memory.move(this.#address(start + by), this.#address(start), size);
  }

  #shift(start: number, end: number, by: number): void {
    this.#moveBytes(start, end, by);
    this.#movePlaces(start, end, (index) => index + by);
  }

  /** Marks the elements as removed, and pushes their pointers for the caller to drop. */
  #take(start: number, end: number, pointers: PointerStack = new PointerStack(this.place.scope.memory)): PointerStack {
    addElementPointers(pointers, this.type.element, this.#address(start), end - start);
    this.#movePlaces(start, end, () => REMOVED);
    return pointers;
  }

  /** Returns copies of the elements from `start` up to `end`, which `remove` then removes. */
  #takeOut(start: number, end: number, remove: () => void): unknown[] {
    const { scope } = this.place;
    const copier = new Copier(scope, "removal");
    const values = copyElements(copier, this.type.element, this.#address(start), end - start);
    copier.finish();
    if (scope.rcTracker === null) remove();
    else scope.rcTracker.runRemoval(copier, this.type.node, values, remove);
    return values;
  }

  push(...values: unknown[]): number {
    const length = this.writableLength();
    if (values.length !== 1) return this.#extend(values);
    this.#makeRoom(length + 1);
    initialize(this.place.scope, this.type.element, this.#address(length), values[0], "element");
    this.#setField(LENGTH, length + 1);
    return length + 1;
  }

  extend(values: Iterable<unknown>): void {
    this.writableLength();
    const { scope } = this.place;
    const source = sourceOf(scope, values, "values");
    // A vector that is extended by itself needs tracked references, which follow the elements when the block moves.
    const isItself = source instanceof VecReference && source.place.at === this.place.at;
    const list = isItself ? [...this] : listOf(source, "values", ITERABLE);
    // A checked store watches what is assigned. It gets a copy of the list, so that the user may change the list later.
    this.#extend(scope.memory.isChecked ? Array.from(list) : list);
  }

  #extend(values: ArrayLike<unknown>): number {
    const length = this.writableLength();
    const count = values.length;
    const { scope } = this.place;
    const { element } = this.type;
    this.#makeRoom(length + count);
    const start = this.#address(length);
    const added: StoredType = new ArrayType({ ...this.type.node, size: count * element.size, length: count }, element);
    if (count > 0) initialize(scope, added, start, values, "element");
    this.#setField(LENGTH, length + count);
    return length + count;
  }

  insert(index: number, value: unknown): void {
    const length = this.writableLength();
    checkIndex(index, length + 1);
    this.push(value);
    this.#spliceAppended(index, index, length);
  }

  unshift(...values: unknown[]): number {
    const length = this.writableLength();
    this.#extend(values);
    this.#spliceAppended(0, 0, length);
    return this.length;
  }

  /** Replaces the elements from `start` up to `end` with those that were just appended at `added`. */
  #spliceAppended(start: number, end: number, added: number): void {
    const { memory } = this.place.scope;
    const count = this.length - added;
    const bytes = memory.copyOut(this.#address(added), count * this.type.element.size);
    if (start + count !== end) this.#shift(end, added, start + count - end);
    memory.copyIn(this.#address(start), bytes);
    this.#setField(LENGTH, added + count - (end - start));
  }

  splice(...given: unknown[]): unknown[] {
    const length = this.writableLength();
    const [first = 0, count = given.length === 1 ? Infinity : 0, ...values] = given as number[];
    const clamp = (index: number, min: number): number => Math.min(Math.max(index, min), length);
    const start = clamp(checkSpliceArgument("start", first) < 0 ? length + first : first, 0);
    const end = clamp(start + checkSpliceArgument("deleteCount", count), start);
    // The new values are added first, because they may refer to what is removed, and may be refused.
    this.#extend(values);
    return this.#takeOut(start, end, () => {
      const pointers = this.#take(start, end);
      this.#spliceAppended(start, end, length);
      drop(this.place.scope, pointers);
    });
  }

  swap(first: number, second: number): void {
    const length = this.writableLength();
    checkIndex(first, length);
    checkIndex(second, length);
    if (first === second) return;
    const { memory } = this.place.scope;
    const { size } = this.type.element;
    const held = memory.copyOut(this.#address(first), size);
    memory.move(this.#address(first), this.#address(second), size);
    memory.copyIn(this.#address(second), held);
    this.type.findElementsParent(this.place)?.swapParts(first, second, size);
  }

  shift(): unknown {
    return this.writableLength() === 0 ? undefined : this.remove(0);
  }

  pop(): unknown {
    const length = this.writableLength();
    return length === 0 ? undefined : this.swapRemove(length - 1);
  }

  remove(index: number): unknown {
    return this.#remove(index, index + 1);
  }

  swapRemove(index: number): unknown {
    return this.#remove(index, this.writableLength() - 1);
  }

  /** Removes the element at `index`, and fills the gap with the elements from `next` on. */
  #remove(index: number, next: number): unknown {
    const length = this.writableLength();
    checkIndex(index, length);
    const remove = (): void => {
      const pointers = this.#take(index, index + 1);
      if (next === index + 1 && index < length / 2) {
        this.#moveBytes(next, length, -1);
        this.type.findElementsParent(this.place)?.closeGap(index, this.type.element.size);
      } else if (next > index) this.#shift(next, length, index - next);
      this.#setField(LENGTH, length - 1);
      drop(this.place.scope, pointers);
    };
    const { node, isReference } = this.type.element;
    if (isReference || !node.fixed || node.exposes) return this.#takeOut(index, index + 1, remove)[0];
    const value = this.at(index);
    remove();
    return value;
  }

  /** Reads an element for `retain`, whose callback may compare its bytes by `===` with those of an earlier read. */
  #candidate(index: number): unknown {
    const { byteCopies } = this.place.scope;
    if (byteCopies === null) return this.at(index);
    byteCopies.reusesCopies = true;
    try {
      return this.at(index);
    } finally {
      byteCopies.reusesCopies = false;
    }
  }

  retain(keep: (element: unknown, index: number) => unknown): void {
    const length = this.writableLength();
    if (typeof keep !== "function") throw wrongType("keep", "a function", keep);
    const kept = new Uint8Array(length);
    for (let index = 0; index < length; index++) {
      const verdict = keep(this.#candidate(index), index);
      if (this.writableLength() !== length) {
        throw new TypeError("Cannot retain: the callback changed the vector's length");
      }
      // A forgotten `return` would empty the vector.
      if (typeof verdict !== "boolean") throw wrongType("What keep returns", "a boolean", verdict);
      kept[index] = Number(verdict);
    }
    const pointers = new PointerStack(this.place.scope.memory);
    let removed = 0;
    for (let start = 0, end = 0; start < length; start = end) {
      while (end < length && kept[end] === kept[start]) end++;
      if (kept[start] === 0) {
        this.#take(start, end, pointers);
        removed += end - start;
      } else if (removed > 0) this.#shift(start, end, -removed);
    }
    this.#setField(LENGTH, length - removed);
    drop(this.place.scope, pointers);
  }

  truncate(length: number): void {
    const old = this.writableLength();
    if (checkInteger("length", length, 0, Number.MAX_SAFE_INTEGER) >= old) return;
    const pointers = this.#take(length, old);
    this.#setField(LENGTH, length);
    drop(this.place.scope, pointers);
  }

  clear(): void {
    assign(this.place.scope, this.type, this.write(), INITIAL, "vector");
  }

  splitOff(index: number): unknown[] {
    const length = this.writableLength();
    checkIndex(index, length + 1);
    return this.#takeOut(index, length, () => this.truncate(index));
  }

  append(view: unknown): void {
    const length = this.writableLength();
    const { place } = this;
    const { memory } = place.scope;
    const source = sourceOf(place.scope, view, "other");
    const other = referenceOf(view);
    if (!(other instanceof VecReference && isSameType(other.type, this.type))) {
      throw wrongType("other", "a vector of the same layout in the same store. For other values, use extend()", view);
    }
    // The other vector has been overwritten, so it stands for the elements that it had, and gives those up.
    if (source instanceof VecReference && source !== other) return this.append(source);
    if (source !== other) {
      this.extend(source as unknown[]);
      other.oldValue = [];
      return;
    }
    const count = other.writableLength();
    if (other.place.at === place.at || other.#contains(place)) {
      throw new TypeError("Cannot append a vector to itself or to one of its own descendants. To copy, use extend()");
    }
    if (count === 0) return;
    this.#makeRoom(length + count);
    memory.move(this.#address(length), other.#address(0), count * this.type.element.size);
    this.#setField(LENGTH, length + count);
    other.#movePlaces(0, count, () => REMOVED);
    other.#setField(LENGTH, 0);
  }

  #contains({ scope, block }: Place): boolean {
    if (!schemaOf(this.type.node).includes("\tagain(")) return false;
    return pointersOf(scope, this.type, this.read()).find(new Set([block])).size > 0;
  }

  reserve(additional: number): void {
    this.#makeRoom(this.writableLength() + checkInteger("additional", additional, 0, STORE_SIZE_MAX));
  }

  shrink(minCapacity = 0): void {
    const capacity = Math.max(
      this.writableLength(),
      checkInteger("minCapacity", minCapacity, 0, Number.MAX_SAFE_INTEGER),
    );
    if (capacity < this.capacity) this.#resize(capacity);
  }

  toArray(): unknown[] {
    return copyOf(this) as unknown[];
  }
}
pinHiddenClass(new VecReference(null!, null!));

// deno-fmt-ignore
const withView = arrayViewFactory(VecReference.prototype, [
  "append", "capacity", "clear", "extend", "insert", "pop", "push", "remove", "reserve", "retain", "set", "shift",
  "shrink", "splice", "splitOff", "swap", "swapRemove", "toArray", "truncate", "unshift",
]);
