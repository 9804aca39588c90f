// A layout as the library needs it to copy a store's live data: a table of `Packer.Part`s.

import { StorePartKind } from "../../ffi/symbols.ts";
import { memoized, type Node } from "../../layout/node.ts";
import { readSchema, schemaStamp } from "../file/header.ts";
import { isSimple, partOf } from "../nodes.ts";
import type { Handle } from "../transactions/connection.ts";
import { storedNode } from "./parse_schema.ts";

export interface Parts {
  readonly bytes: Uint8Array;
  readonly count: number;
}

/** What a node is to the library: its kind, the nodes that it holds with their offsets, and a number that depends on the kind. */
type Description = [kind: number, inner: readonly { node: Node; offset?: number }[], count?: number];

/** Whether every byte belongs to a value, so that they can be copied at once. */
const isPlain: (node: Node) => boolean = memoized((node) => {
  if (node.kind === "array") return isPlain(node.element!);
  if (node.kind !== "struct") return node.fixed;
  const fields = node.fields!.map((field) => field.node);
  return fields.every(isPlain) && fields.reduce((sum, { size }) => sum + size, 0) === node.size;
});

function describe(node: Node): Description {
  if (isPlain(node)) return [StorePartKind.plain, []];
  if (node.kind === "struct") return [StorePartKind.fields, node.fields!, node.fields!.length];
  if (node.kind === "array") return [StorePartKind.array, [{ node: node.element! }], node.length];
  if (node.kind === "text" || node.kind === "blob") return [StorePartKind.string, []];
  const inner = partOf(node, node.kind === "map" ? 1 : 0);
  if (node.kind !== "optional") {
    const kind = node.kind === "rc" ? "strong" : node.kind as "vec" | "map" | "box" | "weak" | "transient";
    return [StorePartKind[kind], [{ node: inner }]];
  }
  if (isSimple(inner)) return [StorePartKind.flagged, [{ node: inner }], node.align];
  return inner.kind === "rc" || inner.kind === "box" ? describe(inner) : [StorePartKind.box, [{ node: inner }]];
}

const partsFor: (root: Node) => Parts = memoized((root) => {
  const parts: { node: Node; offset?: number }[] = [{ node: root }];
  // What a node holds is listed once, which also ends a recursive layout.
  const listed = new Map<Node, number>();
  const words: number[] = [];
  for (const { node, offset = 0 } of parts) {
    const [kind, inner, count = 0] = describe(node);
    if (!listed.has(node)) {
      listed.set(node, parts.length);
      for (const part of inner) parts.push(part);
    }
    words.push(kind, node.size, offset, listed.get(node)!, count);
  }
  return { bytes: new Uint8Array(Uint32Array.from(words).buffer), count: parts.length };
});

/** Another handle may have migrated the store, and then only the file knows its layout. */
export function currentParts(handle: Handle, root: Node, verb: string): Parts {
  const { memory } = handle;
  return partsFor(
    schemaStamp(memory) === handle.schema ? root : storedNode(readSchema(memory).text, handle.action(verb)),
  );
}
