import { describe } from "./arguments.ts";

/**
 * Makes assigning a property that the class lacks throw. The proxy is last in the prototype chain, so
 * other properties do not pay for it. Call it before the first object is made: see specimens.ts.
 */
export function refuseUnknown(type: { prototype: object }, reason: string): void {
  const set = (_: object, key: string | symbol): never => {
    throw new TypeError(`Cannot set ${describe(key)}: ${reason}`);
  };
  Object.setPrototypeOf(type.prototype, new Proxy({}, { set }));
}
