// `t.rc` and `t.weak`: pointers to a block that starts with a strong and a weak count.

import { wrongType } from "../../arguments.ts";
import { ShmError } from "../../errors.ts";
import type { Node } from "../../layout/node.ts";
import type { Builder, CountedCopies } from "../assignment/builder.ts";
import type { Overwrite } from "../assignment/overwrite.ts";
import { COUNTS_SIZE, type Links, STRONG, type Target, WEAK } from "../assignment/pointer_stack.ts";
import { type Share, sharesOf } from "../assignment/rc_tracker.ts";
import type { Memory } from "../file/memory.ts";
import type { Copier } from "../references/copier.ts";
import { getIn, Place } from "../references/place.ts";
import { type Reference, sourceOf } from "../references/reference.ts";
import { isSameShape, type Shape, type ShapeOf } from "../stored_type.ts";
import { CellShape, countedBlock } from "./cell.ts";
import { PointerShape } from "./pointer.ts";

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
