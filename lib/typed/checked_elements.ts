// The views of a StableArray's elements under `checked`. Each element has a buffer of its own, which is detached when
// the element goes, so that a stale view throws.

import { detach } from "../segment/leak_tracker.ts";
import type { Views } from "../segment/views.ts";
import type { CompiledLayout } from "./compiled_layout.ts";

export class CheckedElements {
  readonly #views: Views;
  readonly #compiled: CompiledLayout;
  /** By index. Only elements that have been viewed have one. */
  readonly #buffers = new Map<number, ArrayBuffer>();
  /** No index from this one up has a buffer. */
  #end = 0;

  constructor(views: Views, compiled: CompiledLayout) {
    this.#views = views;
    this.#compiled = compiled;
  }

  /** `offset` is in the data area. */
  view(index: number, offset: number): unknown {
    // A number or a string is a copy, which cannot go stale.
    if (!this.#compiled.hasLastingView && !this.#compiled.node.exposes) return this.#compiled.view(this.#views, offset);
    let buffer = this.#buffers.get(index);
    // The user may have detached it, through a field of bytes.
    if (buffer === undefined || buffer.byteLength === 0) {
      this.#buffers.set(index, buffer = this.#views.range(offset, this.#compiled.size));
      this.#end = Math.max(this.#end, index + 1);
    }
    return this.#compiled.checkedView(new DataView(buffer), 0);
  }

  /** Detaches the views of the elements from `start` up. */
  detachFrom(start: number): void {
    // It takes the shorter of two ways, so that dropping elements one by one does not look at all of them each time.
    if (this.#end - start < this.#buffers.size) {
      for (let index = start; index < this.#end; index++) this.#detach(index);
    } else for (const index of this.#buffers.keys()) if (index >= start) this.#detach(index);
    this.#end = Math.min(this.#end, start);
  }

  #detach(index: number): void {
    detach(this.#buffers.get(index));
    this.#buffers.delete(index);
  }
}
