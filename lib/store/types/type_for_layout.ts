// From a layout to its shape.

import { memoized, type Node } from "../../layout/node.ts";
import { isSimple, partOf } from "../nodes.ts";
import type { Shape, ShapeOf } from "../stored_type.ts";
import { ArrayShape } from "./array.ts";
import { BoxShape } from "./box.ts";
import { CellShape } from "./cell.ts";
import { CountedShape } from "./counted.ts";
import { FixedShape } from "./fixed.ts";
import { MapShape } from "./map.ts";
import { OptionalShape } from "./optional.ts";
import { StringShape } from "./string.ts";
import { StructShape } from "./struct.ts";
import { TransientShape } from "./transient.ts";
import { VecShape } from "./vec.ts";

function compound(node: Node): Shape {
  const parts = node.kind === "struct" ? new StructShape(node, shapeOf) : new ArrayShape(node, shapeOf(node.element!));
  // Bytes are written one field at a time, so that `Loans.takeBack` sees them.
  return node.fixed && !node.exposes ? new FixedShape(node, parts) : parts;
}

function optional(node: Node, inner: Node): Shape {
  if (isSimple(inner)) return new OptionalShape(node, shapeOf(inner));
  if (inner.kind === "rc") return new CountedShape(node, partOf(inner), true, shapeOf);
  return new BoxShape(node, inner.kind === "box" ? partOf(inner) : inner, true, shapeOf);
}

export const shapeOf: ShapeOf = memoized((node) => {
  switch (node.kind) {
    case "struct":
    case "array":
      return compound(node);
    case "text":
    case "blob":
      return new StringShape(node);
    case "vec":
      return new VecShape(node, partOf(node), shapeOf);
    case "map":
      return new MapShape(node, partOf(node), partOf(node, 1), shapeOf);
    case "box":
      return new BoxShape(node, partOf(node), false, shapeOf);
    case "rc":
    case "weak":
      return new CountedShape(node, partOf(node), node.kind === "weak", shapeOf);
    case "optional":
      return optional(node, partOf(node));
    case "transient":
      return new TransientShape(node, shapeOf(partOf(node)));
    default:
      return new FixedShape(node, null);
  }
});

/** For a value that has no parent to be assigned through: itself if it is a reference, or else `{ value }`. */
export const placedShapeOf: ShapeOf = memoized((node) => {
  const shape = shapeOf(node);
  return shape.isReference ? shape : new CellShape(shape, false);
});
