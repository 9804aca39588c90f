// The layouts that only a store can hold.

import { wrongType } from "../arguments.ts";
import { STORE_MAP_SIZE, STORE_SCRATCH_SIZE } from "../ffi/symbols.ts";
import { type AnyLayout, type Infer, type Layout, layoutFor, nodeOf, type View } from "../layout/layout.ts";
import { alignUp, type Node } from "../layout/node.ts";
import { innerNode, isNullable, isSimple } from "./nodes.ts";
import { POINTER_SIZE } from "./types/pointer.ts";
import { STRING_SIZE } from "./types/string_size.ts";
import { SESSION_SIZE } from "./types/transient.ts";
import { VEC_SIZE } from "./types/vec.ts";
import type { Copied, Rc, StoreMap, StoreScalar, Vec } from "./view_types.ts";

/** The step names in `parts` are written into each file's schema, so they may never change. */
function storeLayout<L extends AnyLayout>(kind: string, size: number, align: number, ...parts: [string, Node][]): L {
  return layoutFor({ kind, size, align, fixed: false, parts: () => parts });
}

/** A string of any length. For stores only. */
export const text: Layout<string, string, false> = storeLayout("text", STRING_SIZE, 4);

/** Bytes of any length. Reading gives a copy, so assign it to change them. For stores only. */
export const blob: Layout<Uint8Array, Readonly<Uint8Array>, false> = storeLayout("blob", STRING_SIZE, 4);

/**
 * A list that grows. For stores only.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { mkdtempSync, rmSync } from "node:fs";
 * import { tmpdir } from "node:os";
 * import { Store, t } from "shmpool";
 *
 * const folder = mkdtempSync(`${tmpdir()}/example-`);
 * using store = Store.open(`${folder}/jobs.store`, t.vec(t.struct({ name: t.text, done: t.bool })));
 * store.transaction((jobs) => {
 *   jobs.push({ name: "build", done: false }, { name: "test", done: false });
 *   jobs[0].done = true;
 *   jobs.retain((job) => !job.done);
 * });
 * assert.deepEqual(store.read((jobs) => jobs.toArray()), [{ name: "test", done: false }]);
 * store.close();
 * rmSync(folder, { recursive: true });
 * ```
 */
export function vec<L extends AnyLayout>(element: L): Layout<Infer<L>[], Vec<View<L>>, false> {
  return storeLayout("vec", VEC_SIZE, 4, ["[]", nodeOf(element, "element")]);
}

/** A hash map whose keys are numbers, booleans, text or bytes. For stores only. */
export function map<K extends Layout<StoreScalar, StoreScalar, boolean>, V extends AnyLayout>(
  key: K,
  value: V,
): Layout<Map<Infer<K>, Infer<V>>, StoreMap<Infer<K>, View<V>>, false> {
  const node = nodeOf(key, "key");
  if (!isSimple(node)) {
    throw new TypeError(`key must be the layout of a number, a boolean, text or bytes, but is t.${node.kind}`);
  }
  return storeLayout("map", STORE_MAP_SIZE, 4, ["<key>", node], ["<value>", nodeOf(value, "value")]);
}

/** A value in a block of its own, which is freed when the box is overwritten or removed. It reads as the value. For stores only. */
export function box<L extends AnyLayout>(value: L): Layout<Infer<L>, View<L>, false> {
  return storeLayout("box", POINTER_SIZE, 4, ["*", nodeOf(value, "value")]);
}

/**
 * A value with several owners, freed when the last of them lets go. A cycle of them is never freed:
 * close it with `t.weak`. For stores only.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { mkdtempSync, rmSync } from "node:fs";
 * import { tmpdir } from "node:os";
 * import { Store, t } from "shmpool";
 *
 * const folder = mkdtempSync(`${tmpdir()}/example-`);
 * const User = t.struct({ name: t.text });
 * using store = Store.open(`${folder}/team.store`, t.struct({ users: t.vec(t.rc(User)), lead: t.weak(User) }));
 * store.transaction((root, tx) => {
 *   root.users.push({ value: { name: "Ada" } });
 *   root.lead = root.users[0];
 *   assert.deepEqual(tx.counts(root.users[0]), { strong: 1, weak: 1 });
 *   root.users.clear();
 * });
 * assert.equal(store.read((root) => root.lead), null);
 * store.close();
 * rmSync(folder, { recursive: true });
 * ```
 */
export function rc<L extends AnyLayout>(value: L): Layout<Rc<Infer<L>>, Rc<View<L>>, false> {
  return storeLayout("rc", POINTER_SIZE, 4, ["*", nodeOf(value, "value")]);
}

/** Refers to a `t.rc` of the same layout without keeping it, and reads as `null` once that is freed. For stores only. */
export function weak<L extends AnyLayout>(value: L): Layout<Rc<Infer<L>> | null, Rc<View<L>> | null, false> {
  return storeLayout("weak", POINTER_SIZE, 4, ["*", nodeOf(value, "value")]);
}

/** A value or `null`. For stores only. */
export function optional<L extends AnyLayout>(value: L): Layout<Infer<L> | null, View<L> | null, false> {
  const node = nodeOf(value, "value");
  if (isNullable(node)) throw new TypeError(`t.${node.kind} can be null already`);
  if (!isSimple(node)) return storeLayout("optional", POINTER_SIZE, 4, ["?", node]);
  return storeLayout("optional", node.align + node.size, node.align, ["?", node]);
}

/**
 * A fixed value of up to 1 KiB that goes back to zeros when the last writer has closed the store or
 * died. Until then it is shared, committed and rolled back like any other. For stores only.
 */
export function transient<L extends Layout>(value: L): Layout<Infer<L>, View<L>, false> {
  const node = nodeOf(value, "value");
  if (!node.fixed) throw new TypeError("A transient value cannot own anything. Use t.array, t.string or t.bytes in it");
  if (node.size > STORE_SCRATCH_SIZE) {
    throw new RangeError(`A transient value must be at most ${STORE_SCRATCH_SIZE} bytes, but is ${node.size}`);
  }
  return storeLayout("transient", SESSION_SIZE + alignUp(node.size, 8), 8, ["~", node]);
}

/** Whether every value of `node` must contain a `self`, so that no finite value could exist. */
function requires(node: Node, self: Node, seen = new Set<Node>()): boolean {
  if (node === self) return true;
  if (seen.has(node)) return false;
  seen.add(node);
  const inner = node.kind === "box" || node.kind === "rc" ? innerNode(node) : node.element;
  const parts = inner === undefined ? node.fields?.map((field) => field.node) ?? [] : [inner];
  return parts.some((part) => requires(part, self, seen));
}

function endless(): never {
  throw new TypeError(
    "A recursive layout must have an end: put self inside t.optional, t.vec, t.map or t.weak, " +
      "and never directly in a struct or an array",
  );
}

/**
 * A layout that contains itself, for lists and trees. TypeScript cannot infer such a type, so
 * declare what a reference to it looks like. For stores only.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { mkdtempSync, rmSync } from "node:fs";
 * import { tmpdir } from "node:os";
 * import { Store, t } from "shmpool";
 *
 * interface Link {
 *   value: number;
 *   next: Link | null;
 * }
 * const Link = t.recursive<Link>((self) => t.struct({ value: t.u32, next: t.optional(self) }));
 *
 * const folder = mkdtempSync(`${tmpdir()}/example-`);
 * using store = Store.open(`${folder}/list.store`, t.struct({ head: t.optional(Link) }));
 * store.transaction((root) => {
 *   for (const value of [1, 2, 3]) root.head = { value, next: root.head }; // moves the rest, without copying
 *   root.head = root.head!.next; // frees the first
 * });
 * assert.equal(store.read((root) => root.head?.value), 2);
 * store.close();
 * rmSync(folder, { recursive: true });
 * ```
 */
export function recursive<V>(
  define: (self: Layout<Copied<V>, V, false>) => Layout<unknown, V, boolean>,
): Layout<Copied<V>, V, false> {
  if (typeof define !== "function") throw wrongType("define", "a function", define);
  const self: Node = { kind: "recursive", size: NaN, align: NaN, fixed: false };
  const placeholder: Layout<Copied<V>, V, false> = layoutFor(self);
  // Only a struct or an array that holds `self` directly reads its size or alignment, and that has no end.
  const unknown = { get: endless, configurable: true };
  Object.defineProperties(self, { size: unknown, align: unknown });
  const body = nodeOf(define(placeholder), "What define returns");
  if (requires(body, self)) endless();
  Object.defineProperties(self, Object.getOwnPropertyDescriptors({ ...body }));
  return layoutFor(self);
}
