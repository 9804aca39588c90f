// Describes a layout as a table of `Packer.Part`s. The native library needs that to find the live data for a backup or
// a compaction.

import { StorePartKind } from "../../ffi/symbols.ts";
import { memoized, type Node } from "../../layout/node.ts";
import { readSchema, schemaStamp } from "../file/header.ts";
import { innerNode, isSimple } from "../nodes.ts";
import type { Connection } from "../transactions/connection.ts";
import { storedNode } from "./parse_schema.ts";

export interface PackerTable {
  readonly bytes: Uint8Array;
  readonly count: number;
}

/**
 * A node's row: its kind, the nodes that it holds with their offsets, and a number whose meaning depends on the kind.
 */
type Description = [kind: number, inner: readonly { node: Node; offset?: number }[], count?: number];

/** Whether the layout has neither pointers nor padding, so that its bytes can be copied at once. */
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
  const inner = innerNode(node, node.kind === "map" ? 1 : 0);
  if (node.kind !== "optional") {
    const kind = node.kind === "rc" ? "strong" : node.kind as "vec" | "map" | "box" | "weak" | "transient";
    return [StorePartKind[kind], [{ node: inner }]];
  }
  if (isSimple(inner)) return [StorePartKind.flagged, [{ node: inner }], node.align];
  return inner.kind === "rc" || inner.kind === "box" ? describe(inner) : [StorePartKind.box, [{ node: inner }]];
}

const packerTableFor: (root: Node) => PackerTable = memoized((root) => {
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

/** The table for the layout that the file has now. If another connection has migrated it, only the file knows that. */
export function currentPackerTable(connection: Connection, root: Node, verb: string): PackerTable {
  const { memory } = connection;
  return packerTableFor(
    schemaStamp(memory) === connection.schema ? root : storedNode(readSchema(memory).text, connection.action(verb)),
  );
}
