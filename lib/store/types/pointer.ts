// Boxes, and counted and weak references: each is the offset of a block, or 0.

import { wrongType } from "../../arguments.ts";
import { ShmError } from "../../errors.ts";
import type { Node } from "../../layout/node.ts";
import { type Builder, type CountedCopies, linksOf } from "../values/builder.ts";
import type { Copier } from "../values/copier.ts";
import { memberOf } from "../values/fields.ts";
import type { Memory } from "../file/memory.ts";
import type { Overwrite } from "../references/overwrite.ts";
import { COUNTS_SIZE, type Links, STRONG, type Target, WEAK } from "../values/pointer_stack.ts";
import { Place } from "../references/place.ts";
import { referrer } from "./struct.ts";
import { Reference, sourceOf } from "../references/reference.ts";
import {
  eagerPart,
  getIn,
  hasPlace,
  INITIAL,
  isSameShape,
  type Member,
  type Shape,
  type ShapeOf,
} from "./stored_type.ts";
import { type Share, sharesOf } from "../references/detached_rcs.ts";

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

  get(from: Place, at: number, index: number): unknown {
    const { scope } = from;
    const block = this.pointee(scope.memory, at);
    if (block === 0) return null;
    const { inner } = this;
    if (!hasPlace(inner)) {
      scope.memory.check(block, inner.eager);
      return inner.get(from, block, 0);
    }
    const place = from.isTracked
      ? from.pointee(index, block, inner)
      : Place.in(scope, block, block, inner.eager, inner);
    if (inner.refer === null) return inner.get(place, block, 0);
    place.isBoxed = true;
    return place.view();
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    if (this.isNull(value)) return;
    const { scope } = builder;
    const source = sourceOf(scope, value, name);
    if (!(source instanceof Reference && source.place.isBoxed && isSameShape(source.shape, this.inner))) {
      return this.#buildNew(builder, at, source, name);
    }
    const block = source.place.at;
    builder.moveOrCopy({
      block,
      move: () => builder.memory.setU32(at, block),
      copy: () => this.#buildNew(builder, at, source, name),
      destination: () => Object.assign(scope.placeOf(block, block, this.inner), { isBoxed: true }),
    });
  }

  #buildNew(builder: Builder, at: number, value: unknown, name: string): void {
    const block = builder.memory.alloc(this.inner.size);
    builder.memory.setU32(at, block);
    builder.follow(this.inner, block, block, value, name);
  }

  overwritten(overwrite: Overwrite, block: number): void {
    const { scope } = overwrite;
    // A box of a pointer reads as what that leads to.
    if (this.inner instanceof PointerShape) return overwrite.keepBehind(linksOf(scope, this.inner, block));
    const place = scope.findPlace(block);
    if (place !== undefined) overwrite.keep(place);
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
    const standIn = block === 0 ? null : copier.standIn?.(block);
    if (standIn !== undefined) put(standIn);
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
  readonly refer: (place: Place) => Reference;
  readonly members: readonly Member[];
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
    this.members = [{ name: "value", label: "value", offset: this.#offset, index: 0, shape: inner }];
    this.refer = referrer(this, this.members);
  }

  get(place: Place, at: number, index: number): unknown {
    return place.part(index, at, this).view();
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    this.inner.build(builder, at + this.#offset, value === INITIAL ? INITIAL : valueIn(builder, value, name), name);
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

/** The `value` of a `{ value }` that is being assigned. */
function valueIn({ scope }: Builder, cell: unknown, name: string): unknown {
  const source = sourceOf(scope, cell, name);
  if (source instanceof Reference) {
    const member = source.shape.members?.find(({ name }: Member) => name === "value");
    if (member !== undefined) return memberOf(source.peek(), member);
  } else if (typeof source === "object" && source !== null && "value" in source) return source.value;
  throw wrongType(name, "a counted reference, or { value } for a new one", cell);
}

/** The block of a counted reference, or 0 for any other value. */
export function countedBlock(value: unknown): number {
  return value instanceof Reference && value.shape instanceof CellShape && value.shape.isCounted ? value.place.at : 0;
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

  get({ scope, isTracked }: Place, at: number): unknown {
    const block = this.#living(scope.memory, at);
    return block === 0 ? null : getIn(scope, this.cell, block, block, isTracked);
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
    const share = scope.shares?.behind(value);
    if (share !== undefined && isSameShape(share.cell, this.cell)) return this.#relink(builder, at, share, name);
    const source = sourceOf(scope, value, name);
    const counted = countedBlock(source);
    if (counted !== 0 && isSameShape((source as Reference).shape, this.cell)) return this.#point(memory, at, counted);
    // What is shared in a plain value, or under an older layout, is shared here too.
    const origin = counted === 0 ? value : (source as Reference).place.identity;
    const copies = (counted === 0 ? null : scope.setup?.counted) ?? (builder.counted ??= new Map());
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
    builder.follow(this.cell, block, block, source, name);
  }

  /** Points to a counted value that has been removed or overwritten in this transaction, and may have been freed. */
  #relink(builder: Builder, at: number, share: Share, name: string): void {
    const { memory, scope } = builder;
    if (this.hold === "weak") {
      return void (builder.last ??= []).push(() => {
        if (share.isAlive || share.isPinned) return this.#point(memory, at, share.place.block);
        throw new ShmError(
          "STALE_HANDLE",
          `Cannot assign to ${name} in ${memory.name}: the counted value has been freed. Assign it to a t.rc first`,
        );
      });
    }
    if (share.isAlive) return this.#point(memory, at, share.place.block);
    sharesOf(scope).revive(builder, share);
    const { block } = share.place;
    this.#point(memory, at, block);
    builder.follow(this.cell, block, block, share.contents, name);
  }

  overwritten({ scope }: Overwrite, block: number): void {
    if (this.hold === "strong" && scope.findPlace(block) !== undefined) sharesOf(scope).of(block, this.cell);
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
    const block = this.pointee(copier.memory, at);
    if (block === 0) return put(null);
    copier.memory.check(block, COUNTS_SIZE);
    const { purpose, scope } = copier;
    const keepsLinks = purpose === "former" || purpose === "removal";
    const share = keepsLinks ? sharesOf(scope)[this.hold === "weak" ? "ofWeak" : "of"](block, this.cell) : null;
    if (purpose === "former") return put(share);
    if (this.hold === "weak") {
      return void copier.last.push(() => put(copier.counted?.get(block) ?? outside(copier, share)));
    }
    const made = copier.counted?.get(block);
    if (made !== undefined) put(made);
    else this.cell.copy(copier, block, put);
  }
}

/** What stands for a weak reference that leads out of a copy. */
function outside(copier: Copier, share: Share | null): object | null {
  if (share === null) return null;
  copier.leadsOut = true;
  return share.isAlive ? share.place.view() : share.copy;
}
