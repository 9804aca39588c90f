// Runs `init` and the steps of a migration, and makes sure that they lose nothing in silence.

import { describe, isBytes } from "../../arguments.ts";
import { quote } from "../../errors.ts";
import type { Node } from "../../layout/node.ts";
import { SCALARS } from "../../layout/scalars.ts";
import { fieldStep } from "../../layout/schema.ts";
import { assign } from "../assignment/assign.ts";
import { checkFields, holdsData, memberOf, reportLoss } from "../assignment/fields.ts";
import { type CarriedPart, type Range, Setup } from "../assignment/setup.ts";
import { isNullable, unwrap } from "../nodes.ts";
import { type Reference, referenceOf } from "../references/reference.ts";
import type { Scope } from "../references/scope.ts";
import type { Connection } from "../transactions/connection.ts";
import type { Transaction } from "../transactions/transaction.ts";
import { CellType } from "../types/cell.ts";

/** Yields the parts of the new root that the old one has too, and has data in. The migration must write to each. */
function* carriedParts(old: Reference, root: Reference, path: string, pointers: Range[]): Iterable<CarriedPart> {
  const { members } = root.type;
  if (members === undefined || old.type.members === undefined || isCell(old) !== isCell(root)) {
    if (holdsData(old)) yield { path, ranges: [...pointers, [root.place.at, root.type.size]] };
    return;
  }
  for (const member of members) {
    const before = old.type.members.find(({ name }) => name === member.name);
    if (before === undefined || member.type.node.kind === "transient") continue;
    const value = memberOf(old, before);
    if (!holdsData(value, before.type.node)) continue;
    const own: Range = [root.place.at + member.offset, member.type.size];
    const [inOld, inRoot] = [referenceOf(value), referenceOf(memberOf(root, member))];
    const step = path + fieldStep(member.name);
    if (inOld === undefined || inRoot === undefined) yield { path: step, ranges: [...pointers, own] };
    else yield* carriedParts(inOld, inRoot, step, member.type.makeReference === null ? [...pointers, own] : pointers);
  }
}

function isCell(reference: Reference | undefined): boolean {
  return reference?.type instanceof CellType;
}

/** Whether a value is of the right kind for a layout. It may still be refused for what is in it. */
function resembles(node: Node, value: unknown): boolean {
  const { kind, fields } = unwrap(node);
  if (kind === "text" || kind === "string") return typeof value === "string";
  if (kind === "blob" || kind === "bytes") return isBytes(value);
  const [expected, actual] = [SCALARS[kind]?.type, typeof value];
  if (expected !== undefined) return expected === actual;
  if (typeof value !== "object" || value === null) return false;
  if (kind === "array" || kind === "vec" || kind === "map") return Symbol.iterator in value;
  return !(Symbol.iterator in value) && (fields ?? [{ name: "value" }]).some(({ name }) => name in value);
}

/** Assigns the value to the root. Returns false, and does nothing, if it is of another kind altogether. */
function adopt(scope: Scope, root: Reference, value: unknown): boolean {
  const { type, place, view } = root;
  if (type instanceof CellType) {
    const { node } = type.inner;
    const isWrapped = isCell(referenceOf(value)) || (resembles(type.node, value) && !resembles(node, value));
    const inner: unknown = isWrapped ? Reflect.get(value as object, "value") : value;
    return (inner === null ? isNullable(node) : resembles(node, inner)) &&
      Reflect.set(view, "value", inner);
  }
  if (isCell(referenceOf(value)) && !resembles(type.node, value)) value = Reflect.get(value as object, "value");
  if (!resembles(type.node, value)) return false;
  if (type.members === undefined || referenceOf(value) !== undefined) root.write();
  else {
    // The fields that the value lacks stay as they are. It is all one assignment, so that a `t.weak` may come before
    // its `t.rc`.
    const given = value as object;
    checkFields(scope, type.node, given, "root");
    value = Object.fromEntries(type.members.map(({ name, offset, type }) => {
      if (name in given) root.write(offset, type.size);
      return [name, Reflect.get(name in given ? given : view, name)];
    }));
  }
  assign(scope, type, root.read(), value, "root", place);
  return true;
}

/**
 * Stores what a callback returned as the root, but only if it wrote nothing, since many return something by accident.
 */
function useResult(scope: Scope, root: Reference, result: unknown, callback: string): void {
  if (scope.setup!.hasWritten || result === undefined || result === root.view || adopt(scope, root, result)) return;
  // A number or the like cannot be meant for a root that is an object, and `{}` has nothing to lose.
  if (result === null || (typeof result !== "object" && !isCell(root))) return;
  if (Object.getPrototypeOf(result) === Object.prototype && Object.keys(result).length === 0) return;
  const problem = `${callback} wrote nothing and returned ${describe(result)}, which does not have the root's layout ` +
    "and is not stored. Return the root's value, or nothing";
  reportLoss(scope.memory, problem, problem);
}

/** Runs `init` on the new root. */
export function populate(connection: Connection, scope: Scope, init: (root: never, tx: Transaction) => unknown): void {
  scope.setup = new Setup(false, false);
  useResult(scope, referenceOf(connection.rootIn(scope))!, connection.call(scope, init), "init");
}

/** Fills the new root from the old one, by `run` or else field by field. */
export function runStep(
  connection: Connection,
  scope: Scope,
  old: unknown,
  run?: (old: never, root: never, tx: Transaction) => unknown,
): void {
  const setup = scope.setup = new Setup(true, run === undefined);
  const root = referenceOf(connection.rootIn(scope))!;
  if (run === undefined) {
    if (adopt(scope, root, old) || !holdsData(old)) return;
    throw new TypeError(
      `Cannot migrate ${scope.memory.name}: the two layouts have nothing in common. Give the step a run`,
    );
  }
  setup.untouched = [...carriedParts(referenceOf(old)!.untracked(), root.untracked(), "", [])];
  useResult(scope, root, connection.call(scope, (root, tx) => run(old as never, root, tx)), "the migration");
  if (setup.untouched.length === 0) return;
  const names = setup.untouched.map(({ path }) =>
    path === "" ? "the root" : `the field ${quote(path.replace(/^\./, ""))}`
  );
  const problem = `the migration leaves ${names.join(" and ")} untouched, so what was there is lost. ` +
    "Assign it from the old root, or assign it a new value to drop the old one";
  reportLoss(scope.memory, problem, problem);
}
