// A layout as text, to be stored with a structure and compared by whoever opens it.
//
// Each part is a line: its path from the root, a tab and its type. Stored structures and files keep
// this text, so it may never change.

import { quote, ShmError } from "../errors.ts";
import { memoized, type Node } from "./node.ts";

/** What a field adds to a path. */
export function fieldStep(name: string): string {
  return /^[A-Za-z_$][\w$]*$/.test(name) ? `.${name}` : `[${JSON.stringify(name)}]`;
}

/** What a node contains, each with what it adds to a path. */
export function partsOf(node: Node): readonly (readonly [string, Node])[] {
  if (node.fields !== undefined) return node.fields.map((field) => [fieldStep(field.name), field.node]);
  return node.element !== undefined ? [["[]", node.element]] : node.parts?.() ?? [];
}

export const schemaOf: (node: Node) => string = memoized((root) => {
  const lines: string[] = [];
  const ancestors = new Map<Node, string>();
  function visit(node: Node, path: string): void {
    if (ancestors.has(node)) return void lines.push(`${path}\tagain(${ancestors.get(node)})`);
    lines.push(`${path}\t${node.kind}${node.length === undefined ? "" : `(${node.length})`}`);
    ancestors.set(node, path);
    for (const [step, part] of partsOf(node)) visit(part, path + step);
    ancestors.delete(node);
  }
  visit(root, "");
  return lines.join("\n");
});

/** The first difference between two schemas, in words, or null if they are the same. */
export function findDifference(given: string, stored: string): string | null {
  if (given === stored) return null;
  const [here, there] = [given, stored].map((text) => text.split("\n").map((line) => line.split("\t")));
  let index = 0;
  while (index < here.length && here[index].join() === there[index]?.join()) index++;
  const [[path, type], [storedPath, storedType]] = [here[index] ?? [], there[index] ?? []];
  const plain = (text = ""): string => quote(text).slice(1, -1);
  const name = (text: string): string => text === "" ? "the value" : `field ${quote(text.replace(/^\./, ""))}`;
  if (path === storedPath) return `${name(path)} is ${plain(type)} here but ${plain(storedType)} in the existing one`;
  const isNew = path !== undefined && !there.some(([other]) => other === path);
  const isMissing = storedPath !== undefined && !here.some(([other]) => other === storedPath);
  if (isNew && !isMissing) return `${name(path)} is not in the existing one`;
  if (isMissing && !isNew) return `${name(storedPath)} of the existing one is missing here`;
  return `${name(path ?? "")} stands here where the existing one has ${name(storedPath ?? "")}`;
}

/** The error for opening a named structure with another layout, or null if it is the same. */
export function layoutContradiction(action: string, what: string, given: string, stored: string): ShmError | null {
  const difference = findDifference(given, stored);
  if (difference === null) return null;
  return new ShmError(
    "INCOMPATIBLE",
    `Cannot ${action}: in its ${what}, ${difference}. Use the same ${what}, or another name`,
  );
}
