// The two ways to write a value: `initialize` where there was none, and `assign` over an old one.
// A write that throws has changed nothing.

import { STORE_SCRATCH, STORE_SCRATCH_SIZE } from "../../ffi/symbols.ts";
import type { Place } from "../references/place.ts";
import type { Scope } from "../references/scope.ts";
import type { StoredType } from "../stored_type.ts";
import { Builder } from "./builder.ts";
import { watchAssigned } from "./fingerprint.ts";
import { Overwrite } from "./overwrite.ts";
import { drop, pointersOf } from "./pointer_stack.ts";

/** Writes a value where there was none. */
export function initialize(scope: Scope, type: StoredType, at: number, value: unknown, name: string): void {
  scope.memory.clear(at, type.size);
  if (!type.hasPointers && type.overwrite !== undefined) type.overwrite(scope, at, value, name);
  else new Builder(scope, null).run(type, at, value, name);
  if (scope.memory.isChecked) watchAssigned(scope, type.node, value, name);
}

/** Writes a value over another, and frees what that owned. `place` is that of the old value, if it has one. */
export function assign(scope: Scope, type: StoredType, at: number, value: unknown, name: string, place?: Place): void {
  if (type.overwrite === undefined) replace(scope, type, at, value, name, place);
  else if (place === undefined) type.overwrite(scope, at, value, name);
  else overwriteReached(scope, type, at, value, name, place);
  if (scope.memory.isChecked) watchAssigned(scope, type.node, value, name);
}

/**
 * Overwrites a value without pointers that references lead into. It is written in place, so its old value is kept
 * first.
 */
function overwriteReached(
  scope: Scope,
  type: StoredType,
  at: number,
  value: unknown,
  name: string,
  place: Place,
): void {
  const overwrite = new Overwrite(scope, at, type.size);
  overwrite.keep(place);
  scope.overwrite = overwrite;
  try {
    type.overwrite!(scope, at, value, name);
  } finally {
    scope.overwrite = null;
  }
  overwrite.finish();
}

/** Builds the new value elsewhere and then moves it into place, because it may refer to the old one. */
function replace(scope: Scope, type: StoredType, at: number, value: unknown, name: string, place?: Place): void {
  const { memory } = scope;
  const { size } = type;
  const old = pointersOf(scope, type, at);
  const builder = new Builder(scope, old.isEmpty ? null : old, place);
  const stage = size <= STORE_SCRATCH_SIZE ? STORE_SCRATCH : memory.alloc(size);
  const overwrite = scope.overwrite = place === undefined && old.isEmpty ? null : new Overwrite(scope, at, size, stage);
  try {
    memory.touch(stage, size);
    builder.run(type, stage, value, name);
    if (overwrite !== null) {
      overwrite.moved = builder.moved;
      overwrite.keepPointees(old);
      if (place !== undefined) overwrite.keep(place);
    }
    memory.move(at, stage, size);
  } finally {
    scope.overwrite = null;
    if (stage === STORE_SCRATCH) memory.clear(stage, size);
    else memory.free(stage);
  }
  overwrite?.finish();
  drop(scope, old, builder.moved);
}
