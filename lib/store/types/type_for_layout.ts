// Chooses the stored type for a layout.

import { memoized, type Node } from "../../layout/node.ts";
import { innerNode, isSimple } from "../nodes.ts";
import type { StoredType, TypeFor } from "../stored_type.ts";
import { ArrayType } from "./array.ts";
import { BoxType } from "./box.ts";
import { CellType } from "./cell.ts";
import { CountedType } from "./counted.ts";
import { FixedType } from "./fixed.ts";
import { MapType } from "./map.ts";
import { OptionalType } from "./optional.ts";
import { StringType } from "./string.ts";
import { StructType } from "./struct.ts";
import { TransientType } from "./transient.ts";
import { VecType } from "./vec.ts";

function compound(node: Node): StoredType {
  const parts = node.kind === "struct" ? new StructType(node, typeFor) : new ArrayType(node, typeFor(node.element!));
  // A layout with `t.bytes` in it is written one field at a time, so that `ByteCopies.noteAssigned` sees them.
  return node.fixed && !node.exposes ? new FixedType(node, parts) : parts;
}

function optional(node: Node, inner: Node): StoredType {
  if (isSimple(inner)) return new OptionalType(node, typeFor(inner));
  if (inner.kind === "rc") return new CountedType(node, innerNode(inner), true, typeFor);
  return new BoxType(node, inner.kind === "box" ? innerNode(inner) : inner, true, typeFor);
}

export const typeFor: TypeFor = memoized((node) => {
  switch (node.kind) {
    case "struct":
    case "array":
      return compound(node);
    case "text":
    case "blob":
      return new StringType(node);
    case "vec":
      return new VecType(node, innerNode(node), typeFor);
    case "map":
      return new MapType(node, innerNode(node), innerNode(node, 1), typeFor);
    case "box":
      return new BoxType(node, innerNode(node), false, typeFor);
    case "rc":
    case "weak":
      return new CountedType(node, innerNode(node), node.kind === "weak", typeFor);
    case "optional":
      return optional(node, innerNode(node));
    case "transient":
      return new TransientType(node, typeFor(innerNode(node)));
    default:
      return new FixedType(node, null);
  }
});

/** The type for a root or a raw value, which has no parent to be assigned through. A scalar is wrapped in a cell. */
export const standaloneTypeFor: TypeFor = memoized((node) => {
  const type = typeFor(node);
  return type.isReference ? type : new CellType(type, false);
});
