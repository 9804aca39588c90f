// A layout together with its generated code, ready to view, read and write values anywhere in a segment.

import { type Codec, codecOf, isFlat } from "../layout/codec.ts";
import { fixedNodeOf, type Layout } from "../layout/layout.ts";
import { isCompound, memoized, type Node } from "../layout/node.ts";
import { schemaOf } from "../layout/schema.ts";
import { strictViewerOf, viewerOf } from "../layout/views.ts";
import type { Views } from "../segment/views.ts";

export class CompiledLayout {
  readonly node: Node;
  readonly size: number;
  readonly schema: string;
  /** Tells layouts apart in a pool. Stored items keep it, so its formula may never change. */
  readonly fingerprint: number;
  readonly codec: Codec;
  /** Whether its view can be cached: it is an object, over a buffer that no user can detach. */
  readonly hasLastingView: boolean;
  readonly isFlat: boolean;
  readonly #viewer: (data: DataView, offset: number) => unknown;
  readonly #exposes: boolean;

  constructor(node: Node) {
    this.node = node;
    this.size = node.size;
    this.schema = schemaOf(node);
    this.codec = codecOf(node);
    this.hasLastingView = isCompound(node) && !node.exposes;
    this.isFlat = isFlat(node);
    this.#viewer = viewerOf(node);
    this.#exposes = node.exposes ?? false;
    let hash = 0x811c9dc5;
    for (let index = 0; index < this.schema.length; index++) {
      hash = Math.imul(hash ^ this.schema.charCodeAt(index), 0x01000193);
    }
    // It is cut to 31 bits, which both runtimes pass to native code fastest.
    this.fingerprint = hash >>> 1;
  }

  /** `offset` is in the data area. */
  view(views: Views, offset: number): unknown {
    return this.#viewer(views.reach(offset, this.size, this.#exposes), views.reached);
  }

  /** The view for a segment with `checked`. The caller detaches the buffer of `data` when the value goes. */
  checkedView(data: DataView, offset: number): unknown {
    return strictViewerOf(this.node)(data, offset);
  }

  read(views: Views, offset: number): unknown {
    return this.codec.read(views.reach(offset, this.size, false), views.reached);
  }

  write(views: Views, offset: number, value: unknown, name = "value"): void {
    this.codec.write(views.reach(offset, this.size, false), views.reached, value, name);
  }
}

const compile: (node: Node) => CompiledLayout = memoized((node) => new CompiledLayout(node));

export function compileLayout(layout: Layout, name = "layout"): CompiledLayout {
  return compile(fixedNodeOf(layout, name));
}
