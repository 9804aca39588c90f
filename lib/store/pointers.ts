// Boxes, and counted and weak references: each is the offset of a block, or 0.

import { wrongType } from "../arguments.ts";
import type { Node } from "../layout/node.ts";
import type { Builder, CountedCopies } from "./building.ts";
import type { Copier } from "./copying.ts";
import type { Memory } from "./memory.ts";
import { COUNTS_SIZE, type Links, STRONG, type Target, WEAK } from "./owning.ts";
import { referrer } from "./records.ts";
import { Place } from "./scope.ts";
import {
  eagerPart,
  getIn,
  INITIAL,
  isSameShape,
  PLACE,
  type Reference,
  referenceIn,
  SHAPE,
  type Shape,
  type ShapeOf,
} from "./shape.ts";

export const POINTER_SIZE = 4;

abstract class PointerShape {
  readonly node: Node;
  readonly size = POINTER_SIZE;
  readonly owns = true;
  readonly eager = POINTER_SIZE;
  readonly refer = null;
  readonly nullable: boolean;
  readonly #resolve: () => Shape;
  #inner: Shape | null = null;

  /** `inner` is looked at only later, because it may contain this very layout. */
  constructor(node: Node, inner: Node, nullable: boolean, shapeOf: ShapeOf) {
    this.node = node;
    this.nullable = nullable;
    this.#resolve = () => shapeOf(inner);
  }

  get inner(): Shape {
    return this.#inner ??= this.#resolve();
  }

  /** Returns 0 only for null. */
  protected pointee(memory: Memory, at: number): number {
    const block = memory.u32(at);
    if (block === 0 && !this.nullable) throw memory.corrupt("a pointer that cannot be null is");
    return block;
  }

  protected isNull(value: unknown): boolean {
    return this.nullable && (value === null || value === undefined || value === INITIAL);
  }
}

export class BoxShape extends PointerShape implements Shape, Target {
  readonly hold = "owned";

  get isReference(): boolean {
    return !this.nullable && this.inner.isReference;
  }

  get({ scope }: Place, at: number): unknown {
    const block = this.pointee(scope.memory, at);
    if (block === 0) return null;
    const { inner } = this;
    const place = Place.in(scope, block, block, inner.eager);
    if (inner.refer === null) return inner.get(place, block);
    place.boxed = true;
    return inner.refer(place);
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    if (this.isNull(value)) return;
    const source = referenceIn(builder.scope, value, name);
    if (source === null || !source[PLACE].boxed || !isSameShape(source[SHAPE], this.inner)) {
      return this.#buildNew(builder, at, value, name);
    }
    const { block } = source[PLACE];
    builder.moveOrCopy(block, () => builder.memory.setU32(at, block), () => this.#buildNew(builder, at, value, name));
  }

  #buildNew(builder: Builder, at: number, value: unknown, name: string): void {
    const block = builder.memory.alloc(this.inner.size);
    builder.memory.setU32(at, block);
    builder.follow(this.inner, block, value, name);
  }

  links(links: Links, at: number): void {
    links.add(this, links.memory.u32(at), 0);
  }

  extent(): number {
    return this.inner.size;
  }

  expand(links: Links, block: number): void {
    this.inner.links(links, block);
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    const block = this.pointee(copier.memory, at);
    if (block === 0) put(null);
    else copier.follow(this.inner, block, put);
  }
}

/** What a `{ value }` refers to: the block of a counted value, a root or a part of a raw block. */
export class CellShape implements Shape {
  readonly node: Node;
  readonly size: number;
  readonly owns = true;
  readonly isReference = true;
  readonly eager: number;
  readonly refer: (place: Place) => object;
  readonly inner: Shape;
  readonly isCounted: boolean;
  readonly #offset: number;

  constructor(inner: Shape, isCounted: boolean) {
    this.inner = inner;
    this.isCounted = isCounted;
    this.#offset = isCounted ? COUNTS_SIZE : 0;
    this.size = this.#offset + inner.size;
    this.node = { kind: "cell", size: this.size, align: 8, fixed: false, parts: () => [[".value", inner.node]] };
    this.eager = eagerPart(this.size);
    this.refer = referrer(this, [{ name: "value", label: "value", offset: this.#offset, shape: inner }]);
  }

  get(place: Place, at: number): unknown {
    return this.refer(place.beside(at));
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    if (value !== INITIAL && (typeof value !== "object" || value === null || !("value" in value))) {
      throw wrongType(name, "a counted reference, or { value } for a new one", value);
    }
    this.inner.build(builder, at + this.#offset, value === INITIAL ? INITIAL : value.value, name);
  }

  links(links: Links, at: number): void {
    this.inner.links(links, at + this.#offset);
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    const cell = { value: null as unknown };
    if (this.isCounted) (copier.counted ??= new Map()).set(at, cell);
    copier.follow(this.inner, at + this.#offset, (value) => cell.value = value);
    put(cell);
  }
}

/** The block of a counted reference, or 0 for any other. */
export function countedBlock(reference: Reference | null): number {
  const shape = reference?.[SHAPE];
  return shape instanceof CellShape && shape.isCounted ? reference![PLACE].block : 0;
}

export class CountedShape extends PointerShape implements Shape, Target {
  readonly hold: "strong" | "weak";
  readonly isReference: boolean;
  #cell: CellShape | null = null;

  constructor(node: Node, inner: Node, nullable: boolean, shapeOf: ShapeOf) {
    super(node, inner, nullable, shapeOf);
    this.hold = node.kind === "weak" ? "weak" : "strong";
    this.isReference = !nullable;
  }

  get cell(): CellShape {
    return this.#cell ??= new CellShape(this.inner, true);
  }

  /** 0 if there is none, or its value has been freed. */
  #living(memory: Memory, at: number): number {
    const block = this.pointee(memory, at);
    if (block === 0) return 0;
    memory.check(block, COUNTS_SIZE);
    return this.hold === "strong" || memory.u32(block + STRONG) > 0 ? block : 0;
  }

  get({ scope }: Place, at: number): unknown {
    const block = this.#living(scope.memory, at);
    return block === 0 ? null : getIn(scope, this.cell, block, block);
  }

  #point(memory: Memory, at: number, block: number): void {
    const counter = block + (this.hold === "strong" ? STRONG : WEAK);
    memory.setU32(counter, memory.u32(counter) + 1);
    memory.setU32(at, block);
  }

  #madeIn(copies: CountedCopies | null, origin: unknown): number {
    const made = copies?.get(origin);
    return made !== undefined && isSameShape(made.shape, this.inner) && made.place.exists() ? made.place.block : 0;
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    if (this.isNull(value)) return;
    const { memory, scope } = builder;
    const source = referenceIn(scope, value, name);
    const counted = countedBlock(source);
    if (counted !== 0 && isSameShape((source![SHAPE] as CellShape).inner, this.inner)) {
      return this.#point(memory, at, counted);
    }
    // What is shared in a plain value, or under an older layout, is shared here too.
    const origin = counted === 0 ? value : source![PLACE].identity;
    const copies = (counted === 0 ? null : scope.migrated) ?? (builder.counted ??= new Map());
    if (this.hold === "weak") {
      return void (builder.last ??= []).push(() => {
        const block = this.#madeIn(copies, origin);
        if (block !== 0) return this.#point(memory, at, block);
        if (counted === 0) throw wrongType(name, "null or a counted reference that the store holds", value);
        throw new TypeError(`${name} refers to a value of another layout. Assign a t.rc that holds it first, or null`);
      });
    }
    const made = typeof value === "object" ? this.#madeIn(copies, origin) : 0;
    const block = made || memory.alloc(this.cell.size);
    this.#point(memory, at, block);
    if (made !== 0) return;
    copies.set(origin, { place: Place.in(scope, block, block, COUNTS_SIZE), shape: this.inner });
    builder.follow(this.cell, block, value, name);
  }

  links(links: Links, at: number): void {
    links.add(this, links.memory.u32(at), 0);
  }

  extent(): number {
    return this.hold === "strong" ? this.cell.size : COUNTS_SIZE;
  }

  expand(links: Links, block: number): void {
    this.cell.links(links, block);
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    const block = this.#living(copier.memory, at);
    if (this.hold === "weak") return void copier.last.push(() => put(copier.counted?.get(block) ?? null));
    const made = block === 0 ? null : copier.counted?.get(block);
    if (made !== undefined) put(made);
    else this.cell.copy(copier, block, put);
  }
}
