// `t.rc` and `t.weak`: pointers to a block that starts with a strong and a weak count.

import { wrongType } from "../../arguments.ts";
import { ShmError } from "../../errors.ts";
import type { Node } from "../../layout/node.ts";
import type { Builder, CountedCopies } from "../assignment/builder.ts";
import type { Overwrite } from "../assignment/overwrite.ts";
import { COUNTS_SIZE, type Pointee, type PointerStack, STRONG, WEAK } from "../assignment/pointer_stack.ts";
import { rcTrackerOf, type TrackedRc } from "../assignment/rc_tracker.ts";
import type { Memory } from "../file/memory.ts";
import type { Copier } from "../references/copier.ts";
import { getIn, Place } from "../references/place.ts";
import { type Reference, sourceOf } from "../references/reference.ts";
import { isSameType, type StoredType, type TypeFor } from "../stored_type.ts";
import { CellType, countedBlock } from "./cell.ts";
import { PointerType } from "./pointer.ts";

export class CountedType extends PointerType implements StoredType, Pointee {
  readonly ownership: "strong" | "weak";
  readonly isReference: boolean;
  #cell: CellType | null = null;

  constructor(node: Node, inner: Node, nullable: boolean, typeFor: TypeFor) {
    super(node, inner, nullable, typeFor);
    this.ownership = node.kind === "weak" ? "weak" : "strong";
    this.isReference = !nullable;
  }

  get cell(): CellType {
    return this.#cell ??= new CellType(this.inner, true);
  }

  /** Returns the block that the pointer leads to, or 0 if the pointer is null or its value has been freed. */
  #living(memory: Memory, at: number): number {
    const block = this.pointee(memory, at);
    if (block === 0) return 0;
    memory.check(block, COUNTS_SIZE);
    return this.ownership === "strong" || memory.u32(block + STRONG) > 0 ? block : 0;
  }

  get({ scope, isTracked }: Place, at: number): unknown {
    const block = this.#living(scope.memory, at);
    return block === 0 ? null : getIn(scope, this.cell, block, block, isTracked);
  }

  #point(memory: Memory, at: number, block: number): void {
    const counter = block + (this.ownership === "strong" ? STRONG : WEAK);
    memory.setU32(counter, memory.u32(counter) + 1);
    memory.setU32(at, block);
  }

  #madeIn(copies: CountedCopies | null, origin: unknown): number {
    const made = copies?.get(origin);
    return made !== undefined && isSameType(made.type, this.inner) && made.place.exists() ? made.place.block : 0;
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    if (this.isNull(value)) return;
    const { memory, scope } = builder;
    const rc = scope.rcTracker?.findFor(value);
    if (rc !== undefined && isSameType(rc.cell, this.cell)) return this.#relink(builder, at, rc, name);
    const source = sourceOf(scope, value, name);
    const counted = countedBlock(source);
    if (counted !== 0 && isSameType((source as Reference).type, this.cell)) return this.#point(memory, at, counted);
    // What is shared in a plain value, or under an older layout, is built once and shared here too.
    const origin = counted === 0 ? value : (source as Reference).place.identity;
    const copies = (counted === 0 ? null : scope.setup?.counted) ?? (builder.counted ??= new Map());
    if (this.ownership === "weak") {
      return void (builder.deferred ??= []).push(() => {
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
    copies.set(origin, { place: Place.in(scope, block, block, COUNTS_SIZE), type: this.inner });
    builder.follow(this.cell, block, block, source, name);
  }

  /** Points to a counted value that has been removed or overwritten in this transaction, and may have been freed. */
  #relink(builder: Builder, at: number, rc: TrackedRc, name: string): void {
    const { memory, scope } = builder;
    if (this.ownership === "weak") {
      return void (builder.deferred ??= []).push(() => {
        if (rc.isAlive || rc.isPinned) return this.#point(memory, at, rc.place.block);
        throw new ShmError(
          "STALE_HANDLE",
          `Cannot assign to ${name} in ${memory.name}: the counted value has been freed. Assign it to a t.rc first`,
        );
      });
    }
    if (rc.isAlive) return this.#point(memory, at, rc.place.block);
    rcTrackerOf(scope).revive(builder, rc);
    const { block } = rc.place;
    this.#point(memory, at, block);
    builder.follow(this.cell, block, block, rc.contents, name);
  }

  overwritten({ scope }: Overwrite, block: number): void {
    if (this.ownership === "strong" && scope.findPlace(block) !== undefined) rcTrackerOf(scope).track(block, this.cell);
  }

  addPointers(pointers: PointerStack, at: number): void {
    pointers.add(this, pointers.memory.u32(at), 0);
  }

  usedSize(): number {
    return this.ownership === "strong" ? this.cell.size : COUNTS_SIZE;
  }

  expand(pointers: PointerStack, block: number): void {
    this.cell.addPointers(pointers, block);
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    const block = this.pointee(copier.memory, at);
    if (block === 0) return put(null);
    copier.memory.check(block, COUNTS_SIZE);
    const { purpose, scope } = copier;
    const keepsIdentity = purpose === "overwrite" || purpose === "removal";
    const rc = keepsIdentity
      ? rcTrackerOf(scope)[this.ownership === "weak" ? "trackWeak" : "track"](block, this.cell)
      : null;
    if (purpose === "overwrite") return put(rc);
    if (this.ownership === "weak") {
      return void copier.deferred.push(() => put(copier.counted?.get(block) ?? outerWeakValue(copier, rc)));
    }
    const made = copier.counted?.get(block);
    if (made !== undefined) put(made);
    else this.cell.copy(copier, block, put);
  }
}

/** What stands for a weak reference that leads out of a copy. */
function outerWeakValue(copier: Copier, rc: TrackedRc | null): object | null {
  if (rc === null) return null;
  copier.hasOuterWeak = true;
  return rc.isAlive ? rc.place.view() : rc.copy;
}
