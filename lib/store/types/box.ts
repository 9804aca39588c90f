// `t.box`, and a `t.optional` of a compound value: a pointer to a block that has one owner.

import type { Builder } from "../assignment/builder.ts";
import type { Overwrite } from "../assignment/overwrite.ts";
import { type Links, linksOf, type Target } from "../assignment/pointer_stack.ts";
import type { Copier } from "../references/copier.ts";
import { Place } from "../references/place.ts";
import { Reference, sourceOf } from "../references/reference.ts";
import { hasPlace, isSameShape, type Shape } from "../stored_type.ts";
import { PointerShape } from "./pointer.ts";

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
