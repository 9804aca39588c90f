// Turns a stored schema back into a layout, for work on a store whose program is not at hand.

import { ShmError } from "../../errors.ts";
import { type AnyLayout, type Layout, layoutFor, nodeOf } from "../../layout/layout.ts";
import type { Node } from "../../layout/node.ts";
import { SCALARS } from "../../layout/scalars.ts";
import { schemaOf } from "../../layout/schema.ts";
import * as fixed from "../../layout/fixed.ts";
import * as stored from "../layouts.ts";

/** A line of the schema, with those below it. */
interface Part {
  readonly kind: string;
  readonly length: number;
  readonly parts: Map<string, Part>;
  /** A placeholder at first, as in `t.recursive`, which `complete` fills in. */
  readonly node: Node;
}

/** What leads from a part to its own parts: a field, an element, a key or value, or a pointer. */
const STEP = /^(?:\.[A-Za-z_$][\w$]*|\["(?:[^"\\]|\\.)*"\]|\[\]|<key>|<value>|[*?~])$/;

/** Returns the parts in the schema's order. A part that a recursion meets again is the same object. */
function parse(schema: string): Part[] {
  const all: Part[] = [];
  const ancestors: [path: string, part: Part][] = [];
  for (const line of schema.split("\n")) {
    const [, path, kind, argument] = /^(.*)\t(\w+)(?:\((.*)\))?$/s.exec(line)!;
    const stepFrom = ([above]: [string, Part]): string => path.startsWith(above) ? path.slice(above.length) : "";
    while (ancestors.length > 0 && !STEP.test(stepFrom(ancestors.at(-1)!))) ancestors.pop();
    const node = { kind: "recursive", size: NaN, align: NaN, fixed: false };
    const part: Part = kind === "again"
      ? ancestors.find(([above]) => above === argument)![1]
      : { kind, length: Number(argument), parts: new Map(), node };
    const parent = ancestors.at(-1);
    parent?.[1].parts.set(stepFrom(parent), part);
    if (kind === "again") continue;
    ancestors.push([path, part]);
    all.push(part);
  }
  return all;
}

/** Gives a part its size. What lies behind a pointer may lead back to it, and so is left for later. */
function complete(part: Part): Layout {
  if (part.node.kind === "recursive") Object.assign(part.node, nodeOf(make(part)));
  return layoutFor(part.node);
}

function make({ kind, length, parts }: Part): AnyLayout {
  const [first, second] = parts.values();
  const later = (part: Part): Layout => part.parts.size === 0 ? complete(part) : layoutFor(part.node);
  switch (kind) {
    case "struct": {
      const nameOf = (step: string): string => step[0] === "." ? step.slice(1) : JSON.parse(step)[0];
      return fixed.struct(Object.fromEntries([...parts].map(([step, part]) => [nameOf(step), complete(part)])));
    }
    case "array":
      return fixed.array(complete(first), length);
    case "string":
    case "bytes":
      return fixed[kind](length);
    case "text":
    case "blob":
      return stored[kind];
    case "transient":
      return stored.transient(complete(first));
    case "map":
      return stored.map(complete(first) as Layout<string, string>, later(second));
    case "vec":
    case "box":
    case "rc":
    case "weak":
      return (stored[kind] as (value: Layout) => AnyLayout)(later(first));
    case "optional":
      if (first.parts.size === 0) return stored.optional(complete(first));
      // This avoids `t.optional(first)`: through a recursion it can hold an optional, which that refuses once it can
      // tell.
      return layoutFor({ ...nodeOf(stored.optional(stored.box(fixed.u8))), parts: () => [["?", first.node]] });
    default:
      if (!Object.hasOwn(SCALARS, kind)) throw new TypeError(`There is no layout t.${kind}`);
      return fixed[kind as "u8"];
  }
}

/** Returns the layout of a schema, or null if the text is no schema that this release could have written. */
export function nodeFrom(schema: string): Node | null {
  try {
    const parts = parse(schema);
    for (const part of parts) complete(part);
    return schemaOf(parts[0].node) === schema ? parts[0].node : null;
  } catch {
    return null;
  }
}

/** As `nodeFrom`, but throws `INCOMPATIBLE`. */
export function storedNode(schema: string, action: string): Node {
  const node = nodeFrom(schema);
  if (node !== null) return node;
  const reason = "its layout is not one that this release of shmpool knows. Use a later release";
  throw new ShmError("INCOMPATIBLE", `Cannot ${action}: ${reason}`);
}
