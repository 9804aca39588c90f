// Questions about the nodes of a layout that several parts of the store ask.

import { isCompound, memoized, type Node } from "../layout/node.ts";
import { partsOf } from "../layout/schema.ts";

export function innerNode(node: Node, index = 0): Node {
  return node.parts!()[index][1];
}

/** Whether the layout is a number, a boolean, text or bytes. These can be map keys, and optional without a block. */
export function isSimple(node: Node): boolean {
  return node.kind === "text" || node.kind === "blob" || (node.fixed && !isCompound(node));
}

/** Whether `null` is one of the layout's values. */
export function isNullable({ kind }: Node): boolean {
  return kind === "optional" || kind === "weak";
}

/** Skips the boxes, optionals and transients around a layout, since each of them reads as the value inside it. */
export function unwrap(node: Node): Node {
  while (node.kind === "box" || node.kind === "optional" || node.kind === "transient") node = innerNode(node);
  return node;
}

/**
 * Compares two layouts node by node. Comparing their schemas would not do, because a schema's text depends on where a
 * recursion is entered, as in `t.vec(Tree)` and its `t.vec(self)`.
 */
function isSameNode(left: Node, right: Node, met: Map<Node, Set<Node>>): boolean {
  if (left === right || met.get(left)?.has(right)) return true;
  if (left.kind !== right.kind || left.length !== right.length) return false;
  met.set(left, (met.get(left) ?? new Set<Node>()).add(right));
  const [here, there] = [partsOf(left), partsOf(right)];
  return here.length === there.length &&
    here.every(([step, part], index) => step === there[index][0] && isSameNode(part, there[index][1], met));
}

const matcherFor = memoized((left) => memoized((right) => isSameNode(left, right, new Map())));

export function isSameLayout(left: Node, right: Node): boolean {
  return left === right || matcherFor(left)(right);
}
