// Gives each reader of a map its own value, where freezing cannot stop one reader from changing what another sees.

import { decodeFrozen } from "../encoding/mod.ts";

/**
 * Returns a function that makes a value equal to this one. Dates are common in sessions, so they are copied, with the
 * objects and arrays that lead to them. A value with anything else that cannot be frozen is decoded again.
 */
export function copierOf(value: unknown, bytes: Uint8Array): () => unknown {
  return planCopy(value, new Set()) || decoderOf(bytes.slice());
}

function decoderOf(bytes: Uint8Array): () => unknown {
  return () => decodeFrozen(bytes);
}

/** Null for a part that needs no copy. False if there is no simple way, as for an object that is reached twice. */
function planCopy(value: unknown, seen: Set<object>): (() => unknown) | null | false {
  if (typeof value !== "object" || value === null) return null;
  if (seen.has(value)) return false;
  seen.add(value);
  if (value instanceof Date) return dateCopier(value.getTime());
  const isArray = Array.isArray(value);
  if (!isArray && Object.getPrototypeOf(value) !== Object.prototype) return false;
  const parts: Part[] = [];
  for (const [name, member] of Object.entries(value)) {
    const copy = planCopy(member, seen);
    if (copy === false) return false;
    if (copy !== null) parts.push({ name, copy });
  }
  if (parts.length === 0) return null;
  // A frozen object is much slower to copy than an ordinary one.
  return containerCopier(isArray ? Object.assign(new Array(value.length), value) : { ...value }, parts);
}

interface Part {
  readonly name: string;
  readonly copy: () => unknown;
}

function dateCopier(time: number): () => unknown {
  return () => new Date(time);
}

function containerCopier(model: object, parts: Part[]): () => unknown {
  const length = Array.isArray(model) ? model.length : -1;
  return () => {
    // Spreading defines every property, so assigning to one named `__proto__` does not change the prototype.
    const result = (length < 0 ? { ...model } : Object.assign(new Array(length), model)) as Record<string, unknown>;
    for (const { name, copy } of parts) result[name] = copy();
    return Object.freeze(result);
  };
}
