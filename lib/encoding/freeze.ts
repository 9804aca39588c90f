/** Most values have fewer objects than this, and are frozen without a record of which were visited. */
const UNRECORDED_MAX = 32;

/** The decoded arrays that have holes or named properties. Any other is walked by index, which is much quicker. */
export const keyedArrays: WeakSet<unknown[]> = new WeakSet();

// No code of a user's runs during a walk over a decoded value, so one walk cannot start inside another.
let visits = 0;
let visited: Set<object> | undefined;
let isWhole = true;

/**
 * Freezes the objects and arrays of a decoded value, at every depth. Returns `false` if it holds something that cannot
 * be frozen (bytes, a Map, Set, Date, RegExp or Error), and so must not be given to two callers.
 */
export function freezeValue(value: unknown): boolean {
  visits = 0;
  isWhole = true;
  if (typeof value === "object" && value !== null) visit(value);
  visited = undefined;
  return isWhole;
}

function visit(object: object): void {
  // An object that is reached by many paths would otherwise be visited once for each.
  if (++visits > UNRECORDED_MAX) {
    if ((visited ??= new Set()).has(object)) return;
    visited.add(object);
  }
  if (Array.isArray(object)) {
    visitAll(keyedArrays.has(object) ? Object.values(object) : object);
    Object.freeze(object);
    return;
  }
  if (Object.getPrototypeOf(object) === Object.prototype) {
    for (const key in object) {
      const value = (object as Record<string, unknown>)[key];
      if (typeof value === "object" && value !== null && Object.hasOwn(object, key)) visit(value);
    }
    Object.freeze(object);
    return;
  }
  isWhole = false;
  if (object instanceof Map) visitAll([...object].flat());
  else if (object instanceof Set) visitAll([...object]);
  else if (object instanceof Error) visitAll(Object.getOwnPropertyNames(object).map((key) => Reflect.get(object, key)));
}

function visitAll(values: unknown[]): void {
  for (let index = 0; index < values.length; index++) {
    const value = values[index];
    if (typeof value === "object" && value !== null) visit(value);
  }
}
