// Notices that a plain value was changed after the store took a copy of it, so that the change is not lost in silence.

import { isBytes } from "../../arguments.ts";
import type { Node } from "../../layout/node.ts";
import { unwrap } from "../nodes.ts";
import { referenceOf } from "../references/reference.ts";
import type { Scope } from "../references/scope.ts";

/** Returns whether to go on into the part. `key` is its name, index or key in `holder`. */
type Visit = (node: Node, part: unknown, holder: unknown, key: unknown) => boolean;

/** Returns the elements, or none if getting them would use up an iterator or run a generator again. */
function elementsOf(value: object): ArrayLike<unknown> {
  if (value instanceof Map || value instanceof Set) return [...value];
  return typeof (value as ArrayLike<unknown>).length === "number" ? value as ArrayLike<unknown> : [];
}

/** Visits a plain value and its parts by their layout, without recursion. It does not go into references. */
export function walk(root: Node, value: unknown, visit: Visit): void {
  const stack: Parameters<Visit>[] = [[root, value, null, null]];
  while (stack.length > 0) {
    const [outer, part, holder, key] = stack.pop()!;
    const node = unwrap(outer);
    if (!visit(node, part, holder, key) || !isPlainObject(part)) continue;
    const inner = node.element ?? node.parts?.().at(-1)?.[1];
    if (node.fields !== undefined) {
      for (const { name, node: field } of node.fields) stack.push([field, Reflect.get(part, name), part, name]);
    } else if (node.kind === "rc" || node.kind === "cell") {
      stack.push([inner!, Reflect.get(part, "value"), part, "value"]);
    } else if (node.kind === "map") {
      for (const pair of Array.from(elementsOf(part)) as (unknown[] | undefined)[]) {
        stack.push([inner!, pair?.[1], part, pair?.[0]]);
      }
    } else if (node.kind === "array" || node.kind === "vec") {
      const elements = elementsOf(part);
      for (let index = 0; index < elements.length; index++) stack.push([inner!, elements[index], part, index]);
    }
  }
}

function isPlainObject(value: unknown): value is object {
  return typeof value === "object" && value !== null && referenceOf(value) === undefined;
}

/** Stands for a struct or a collection. A getter may give a new one each time, so only its contents count. */
const CONTAINER = Symbol("container");

/** A record of everything that a store would take from a plain value, to compare the value with later. */
export class Fingerprint {
  readonly #node: Node;
  readonly #value: unknown;
  readonly #entersCounted: boolean;
  readonly #marks: unknown[] = [];

  /** If `entersCounted` is false, it notes which `{ value }` stands for each `t.rc`, but not what is in that. */
  constructor(node: Node, value: unknown, entersCounted: boolean) {
    this.#node = node;
    this.#value = value;
    this.#entersCounted = entersCounted;
    this.#trace((mark) => this.#marks.push(isBytes(mark) ? new Uint8Array(mark) : mark) > 0);
  }

  get hasChanged(): boolean {
    const marks = this.#marks;
    let count = 0;
    let isSame = true;
    this.#trace((mark) => isSame &&= count < marks.length && isSameMark(marks[count++], mark));
    return !isSame || count !== marks.length;
  }

  /** Passes each key and leaf of the value to `take`, for as long as that returns true. */
  #trace(take: (mark: unknown) => boolean): void {
    const entered = new Set<unknown>();
    walk(this.#node, this.#value, ({ kind }, part, _, key) => {
      const isOpaque = !isPlainObject(part) || kind === "bytes" || kind === "blob" || kind === "weak" ||
        (kind === "rc" && (!this.#entersCounted || entered.has(part)));
      if (kind === "rc") entered.add(part);
      return take(key) && take(isOpaque ? part : CONTAINER) && !isOpaque;
    });
  }
}

function isSameMark(before: unknown, now: unknown): boolean {
  if (!isBytes(before) || !isBytes(now)) return Object.is(before, now);
  return before.length === now.length && before.every((byte, index) => byte === now[index]);
}

/** With `checked: true`, refuses the commit if a value that has just been assigned is changed afterwards. */
export function watchAssigned(scope: Scope, node: Node, value: unknown, name: string): void {
  if (!isPlainObject(value)) return;
  const fingerprint = new Fingerprint(node, value, true);
  (scope.checks ??= []).push(() => {
    if (!fingerprint.hasChanged) return;
    throw new TypeError(
      `Cannot commit to ${scope.memory.name}: an object was changed after it was assigned to ${name}, but the store ` +
        "holds a copy. Read it back from the store and change that, or change it before assigning it",
    );
  });
}
