// The public `Layout` class, and the way between it and the `Node` that the library works with.

import { wrongType } from "../arguments.ts";
import type { Node } from "./node.ts";

/** The node of a layout. Throws unless the value is a layout. */
export let nodeOf: (layout: AnyLayout, name?: string) => Node;
/** The layout for a node, with further public members. */
export let layoutFor: <L extends AnyLayout>(node: Node, members?: object) => L;

/**
 * How a value lies in memory, with the size and alignment that C gives it. `t` makes them.
 *
 * @typeParam Value The plain value that is copied in and out.
 * @typeParam View What stands for the value in place.
 * @typeParam Fixed `false` for a layout that only a store can hold.
 */
export class Layout<Value = unknown, View = unknown, Fixed extends boolean = true> {
  /** In bytes, padding included. */
  readonly size: number;
  /** Its offset must be a multiple of this. */
  readonly align: number;
  /** Whether all of a value lies in its `size` bytes, as it must in a segment. */
  readonly fixed: Fixed;
  /** This property does not exist at run time, and only carries the types. Use `t.Infer` and `t.View` to get them. */
  declare readonly types?: { value: Value; view: View };
  readonly #node: Node;

  private constructor(node: Node) {
    this.size = node.size;
    this.align = node.align;
    this.fixed = node.fixed as Fixed;
    this.#node = node;
  }

  static {
    nodeOf = (layout, name = "layout") => {
      if (typeof layout === "object" && layout !== null && #node in layout) return layout.#node;
      throw wrongType(name, "a layout from t, such as t.u32 or t.struct({ ... })", layout);
    };
    layoutFor = (node, members) => Object.freeze(Object.assign(new Layout(node), members)) as never;
  }
}

/** A layout for a segment or for a store. */
export type AnyLayout = Layout<unknown, unknown, boolean>;

/** The plain value of a layout. */
export type Infer<L extends AnyLayout> = NonNullable<L["types"]>["value"];

/** What a field of this layout gives: a live view for a struct, an array or bytes, and otherwise the value. */
export type View<L extends AnyLayout> = NonNullable<L["types"]>["view"];

/** As `nodeOf`, but also throws for a layout that only a store can hold. */
export function fixedNodeOf(layout: Layout, name = "layout"): Node {
  const node = nodeOf(layout, name);
  if (node.fixed) return node;
  throw new TypeError(`${name} has a part that only a Store can hold. In a segment, use t.array, t.string or t.handle`);
}
