// `t.box`, and a `t.optional` of a compound value: a pointer to a block that has one owner.

import type { Builder } from "../assignment/builder.ts";
import type { Overwrite } from "../assignment/overwrite.ts";
import { type Pointee, pointersOf, type PointerStack } from "../assignment/pointer_stack.ts";
import type { Copier } from "../references/copier.ts";
import { Place } from "../references/place.ts";
import { Reference, sourceOf } from "../references/reference.ts";
import { hasPlace, isSameType, type StoredType } from "../stored_type.ts";
import { PointerType } from "./pointer.ts";

export class BoxType extends PointerType implements StoredType, Pointee {
  readonly ownership = "owned";

  get isReference(): boolean {
    return !this.nullable && this.inner.isReference;
  }

  get(from: Place, at: number, index: number): unknown {
    const { scope } = from;
    const block = this.pointee(scope.memory, at);
    if (block === 0) return null;
    const { inner } = this;
    if (!hasPlace(inner)) {
      scope.memory.check(block, inner.precheckSize);
      return inner.get(from, block, 0);
    }
    const place = from.isTracked
      ? from.pointee(index, block, inner)
      : Place.in(scope, block, block, inner.precheckSize, inner);
    if (inner.makeReference === null) return inner.get(place, block, 0);
    place.isBoxed = true;
    return place.view();
  }

  build(builder: Builder, at: number, value: unknown, name: string): void {
    if (this.isNull(value)) return;
    const { scope } = builder;
    const source = sourceOf(scope, value, name);
    if (!(source instanceof Reference && source.place.isBoxed && isSameType(source.type, this.inner))) {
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
    if (this.inner instanceof PointerType) return overwrite.keepPointees(pointersOf(scope, this.inner, block));
    const place = scope.findPlace(block);
    if (place !== undefined) overwrite.keep(place);
  }

  addPointers(pointers: PointerStack, at: number): void {
    pointers.add(this, pointers.memory.u32(at), 0);
  }

  usedSize(): number {
    return this.inner.size;
  }

  expand(pointers: PointerStack, block: number): void {
    this.inner.addPointers(pointers, block);
  }

  copy(copier: Copier, at: number, put: (value: unknown) => void): void {
    const block = this.pointee(copier.memory, at);
    const substitute = block === 0 ? null : copier.substitute?.(block);
    if (substitute !== undefined) put(substitute);
    else copier.follow(this.inner, block, put);
  }
}
