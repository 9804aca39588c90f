// A reference is how a callback reaches a struct, an array, a vector or a map in a store.
//
// The user holds a proxy, which is called the reference's view. Only a proxy can show the fields as its own properties,
// refuse `delete`, and still cost the same to make however many fields there are.

import { describe, wrongType } from "../../arguments.ts";
import type { StoredType } from "../stored_type.ts";
import { copyOut, EncodedElements } from "./copier.ts";
import type { Place } from "./place.ts";
import type { Scope } from "./scope.ts";

/** The key that leads from a view to its reference. It is a symbol, so that it cannot clash with a field's name. */
export const REFERENCE: unique symbol = Symbol("reference");

/** The key that leads from a view to its place. Tests use it to look into a transaction. */
export const PLACE: unique symbol = Symbol("place");

export const INSPECT: unique symbol = Symbol.for("nodejs.util.inspect.custom") as never;

export interface View {
  readonly [REFERENCE]: Reference;
}

export class Reference<S extends StoredType = StoredType> {
  declare readonly place: Place;
  declare readonly type: S;
  /** What a user holds. For an untracked place it is the reference itself. */
  declare view: object;
  /**
   * A copy of the value from before it was overwritten, which is what assigning this reference then stores. The next
   * read or write through the reference discards it. See assignment/overwrite.ts.
   */
  declare oldValue: unknown;

  /** The fields use `declare`, because defining them in a base class is slow once it has several subclasses. */
  constructor(place: Place, type: S) {
    this.place = place;
    this.type = type;
    this.view = this;
    this.oldValue = undefined;
  }

  get [REFERENCE](): Reference {
    return this;
  }

  /** Where the value is, for a read through the reference. */
  read(): number {
    if (this.oldValue !== undefined) {
      this.oldValue = undefined;
      (this.place.aliases ??= []).push(this);
    }
    return this.place.read();
  }

  /** Where the value is, for a write to `size` of its bytes from `offset` on. */
  write(offset = 0, size: number = this.type.size): number {
    const at = this.read();
    const { scope } = this.place;
    if (scope.readOnlyReason !== null) scope.checkWritable();
    scope.setup?.noteWrite(at + offset, size);
    return at;
  }

  /** A reference to the same value for shmpool's own reads. The scope remembers no place that is reached through it. */
  untracked(): this {
    return this.place.isTracked ? this.type.makeReference!(this.place.untracked()) as this : this;
  }

  /** The reference needs this as its view does, because some runtimes print a proxy's target and not the proxy. */
  [INSPECT](): unknown {
    return inspect.call(this);
  }
}

/** Gives a reference its proxy. The proxy's target is the reference, or an object that leads to it. */
export function withView<R extends Reference, T extends object = R>(
  reference: R,
  traps: ProxyHandler<T>,
  target: T = reference as object as T,
): R {
  if (reference.place.isTracked) reference.view = new Proxy(target, traps);
  return reference;
}

export function referenceOf(value: unknown): Reference | undefined {
  return typeof value === "object" && value !== null ? (value as Partial<View>)[REFERENCE] : undefined;
}

/**
 * Whether the value is a view in this scope. It may be any object, even a proxy that is revoked or refuses unknown
 * keys.
 */
export function isViewIn(scope: Scope, value: object): boolean {
  try {
    return referenceOf(value)?.place.scope === scope;
  } catch {
    return false;
  }
}

export function checkReference(value: unknown, name: string): Reference {
  const reference = referenceOf(value);
  if (reference === undefined) throw wrongType(name, "a reference into a store", value);
  reference.place.read();
  return reference;
}

/**
 * What a value that is being assigned stands for: a `Reference` that is up to date, or a plain value. A reference
 * that has been overwritten stands for the value that it had. `at` is where the value is going.
 */
export function sourceOf(scope: Scope, value: unknown, name: string, at = 0): unknown {
  let reference = referenceOf(value);
  if (reference !== undefined && reference.place.scope !== scope) checkSameStore(scope, reference.place.scope, name);
  while (reference?.oldValue !== undefined) reference = referenceOf(value = reference.oldValue);
  if (reference === undefined) return value instanceof EncodedElements ? value.decode() : value;
  reference.place.read();
  scope.overwrite?.noteSource(reference.place, at);
  return reference;
}

function checkSameStore({ memory }: Scope, other: Scope, name: string): void {
  other.checkOpen();
  if (other.memory === memory) return;
  throw new TypeError(
    `${name} must not point from ${memory.name} into ${other.memory.name}. Pass a copy() of the value`,
  );
}

export function copyOf(reference: Reference): unknown {
  return copyOut(reference.place.scope, reference.type, reference.read());
}

/** Printing does not count as a read through the reference, so that adding a line of logging changes nothing. */
export function inspect(this: View): unknown {
  try {
    const { place, type } = this[REFERENCE];
    return copyOut(place.scope, type, place.read());
  } catch {
    return "[stale reference]";
  }
}

/** What every view has besides its fields or methods. */
export const COMMON_MEMBERS: object = {
  toJSON(this: View): unknown {
    const reference = this[REFERENCE];
    return copyOut(reference.place.scope, reference.type, reference.read(), "json");
  },
  [INSPECT]: inspect,
  get [PLACE](): Place {
    return (this as unknown as View)[REFERENCE].place;
  },
};

type Method = (this: unknown, ...values: unknown[]) => unknown;

/** The collection that a method was last taken from. The call that follows then needs no second trap to find it. */
const receiver: { reference: Reference | null } = { reference: null };

export function noteReceiver(reference: Reference): void {
  if (receiver.reference !== reference) receiver.reference = reference;
}

/** Call when a scope ends, or the receiver would keep that scope's places alive. */
export function forgetReceiver(): void {
  receiver.reference = null;
}

/** Makes the prototype of a collection's views. Each name forwards to that method or getter of the reference. */
export function prototypeFor(base: object, methods: object, names: readonly (string | symbol)[]): object {
  const members: PropertyDescriptorMap = Object.getOwnPropertyDescriptors(COMMON_MEMBERS);
  for (const key of Reflect.ownKeys(members)) members[key].enumerable = false;
  for (const name of names) {
    let owner = methods;
    while (!Object.hasOwn(owner, name)) owner = Object.getPrototypeOf(owner);
    const { get, value } = Object.getOwnPropertyDescriptor(owner, name)!;
    const method: Method = get ?? value;
    const forward = function (this: View, ...values: unknown[]): unknown {
      const { reference } = receiver;
      return method.apply(reference !== null && reference.view === this ? reference : this[REFERENCE], values);
    };
    members[name] = get === undefined ? { value: forward } : { get: forward };
  }
  return Object.create(base, members);
}

export function unknownProperty(key: string | symbol): TypeError {
  return new TypeError(`Cannot set ${describe(key)}: the layout has no such field, so it would not be stored`);
}

export function ownProperty(value: unknown): PropertyDescriptor {
  return { value, writable: true, enumerable: true, configurable: true };
}

/** The proxy traps for the operations that no reference supports. */
export const REFUSING_TRAPS: ProxyHandler<View> = {
  defineProperty(target, key, descriptor): boolean {
    if ("value" in descriptor && descriptor.writable !== false && descriptor.enumerable !== false) {
      return Reflect.set(target[REFERENCE].view, key, descriptor.value);
    }
    throw new TypeError(`Cannot define ${describe(key)} on a reference into a store. Assign a value to it`);
  },
  preventExtensions(): boolean {
    throw new TypeError("Cannot freeze or seal a reference into a store. Do that to a copy()");
  },
  setPrototypeOf(): boolean {
    throw new TypeError("Cannot set the prototype of a reference into a store. Do that to a copy()");
  },
};

/**
 * Lets a generator go on after a `break`, as the iterator of an array or a `Map` can. Otherwise it would end for good.
 */
export function resumable<T>(iterator: IterableIterator<T>): IterableIterator<T> {
  iterator.return = undefined;
  return iterator;
}
