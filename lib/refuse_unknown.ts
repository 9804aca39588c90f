// Catches assignments to misspelt or misplaced properties, which JavaScript would accept and never store.

import { describe } from "./arguments.ts";

/**
 * Makes it throw to assign a property that the class lacks. The proxy is last in the prototype chain, so other
 * properties do not pay for it. Call this before the first object is made: hidden_classes.ts says why.
 */
export function refuseUnknown(type: { prototype: object }, reason: string): void {
  const set = (_: object, key: string | symbol): never => {
    throw new TypeError(`Cannot set ${describe(key)}: ${reason}`);
  };
  Object.setPrototypeOf(type.prototype, new Proxy({}, { set }));
}
