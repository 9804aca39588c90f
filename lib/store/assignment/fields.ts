// Assigns a value whose fields differ from the struct's, and reports the data that this would lose. Such a value is an
// object with further properties, or in a migration a reference of the older layout.

import { isBytes, wrongType } from "../../arguments.ts";
import { quote } from "../../errors.ts";
import type { Node } from "../../layout/node.ts";
import { warnOnce } from "../../warnings.ts";
import type { Memory } from "../file/memory.ts";
import { isNullable } from "../nodes.ts";
import { type Reference, referenceOf } from "../references/reference.ts";
import type { Scope } from "../references/scope.ts";
import { INITIAL, type Member } from "../stored_type.ts";

/** Reports that data is being lost: as an error with `checked: true`, and otherwise as a warning, once for each key. */
export function reportLoss(memory: Memory, key: string, problem: string): void {
  if (memory.isChecked) throw new TypeError(`Cannot write to ${memory.name}: ${problem}`);
  warnOnce(key, `in ${memory.name}, ${problem}`, memory.warned);
}

/** Reads a field of a reference, which must be up to date. */
export function memberOf({ place }: Reference, { type, offset, index }: Member): unknown {
  place.scope.memory.check(place.at + offset, type.precheckSize);
  return type.get(place, place.at + offset, index);
}

/** Whether a value differs from the one that a new root starts with. Pass its layout if known, for an exact answer. */
export function holdsData(value: unknown, node?: Node): boolean {
  if (value === null || node?.kind === "transient") return false;
  if (node !== undefined && isNullable(node)) return true;
  if (isBytes(value)) return node?.kind === "blob" ? value.length > 0 : value.some((byte) => byte !== 0);
  const reference = referenceOf(value)?.untracked();
  if (reference === undefined) return Boolean(value) || Number.isNaN(value);
  const { members, node: { element } } = reference.type;
  if (members !== undefined) return members.some((member) => holdsData(memberOf(reference, member), member.type.node));
  for (const part of reference as unknown as Iterable<unknown>) {
    if (element === undefined || holdsData(part, element)) return true;
  }
  return false;
}

function reportDropped({ memory, setup }: Scope, name: string, field: string): void {
  const problem = `the field ${quote(field)} is dropped from what is assigned to ${name}, whose layout lacks it. ` +
    "Add it to the layout, or assign an object without it";
  // Outside a migration the field names may come from a client and be endless, so they are not part of the key.
  reportLoss(memory, setup?.isMigration ? problem : name, problem);
}

/** Reports the properties of a plain object that a struct has no field for. */
export function checkFields(scope: Scope, node: Node, value: object, name: string): void {
  const fields = node.fields!;
  let count = 0;
  for (const key in value) {
    if (key === fields[count++]?.name || fields.some((field) => field.name === key)) continue;
    const part: unknown = Reflect.get(value, key);
    if (part === undefined || typeof part === "function") continue;
    if (!scope.setup?.isMigration || holdsData(part)) reportDropped(scope, name, key);
  }
}

/** The fields that a struct takes from a reference of any layout. */
export function fieldsFrom(scope: Scope, node: Node, source: Reference, name: string): Record<string, unknown> {
  const { members } = source.type;
  if (members === undefined) throw wrongType(name, "an object, and not a vector, an array or a map", source);
  const reference = source.untracked();
  const fields = node.fields!;
  const record: Record<string, unknown> = Object.create(null);
  const dropped: Member[] = [];
  for (const member of members) {
    const isTaken = fields[member.index]?.name === member.name || fields.some(({ name }) => name === member.name);
    if (isTaken) record[member.name] = memberOf(reference, member);
    else dropped.push(member);
  }
  // If one field is new and another is dropped, it may have been renamed, so a step's `run` must give the new one.
  const mayAdd = scope.setup?.isMigration && dropped.length < members.length &&
    (dropped.length === 0 || scope.setup.isAutomatic);
  for (const field of fields) {
    if (field.name in record) continue;
    if (mayAdd || isNullable(field.node)) record[field.name] = INITIAL;
    else throw missingField(name, field.name);
  }
  for (const member of dropped) {
    if (holdsData(memberOf(reference, member), member.type.node)) reportDropped(scope, name, member.name);
  }
  return record;
}

export function missingField(name: string, field: string): TypeError {
  return new TypeError(
    `${name} must have the field ${quote(field)}, if only as null. Use assign() to change only some of the fields`,
  );
}
