// What TypeScript knows of the references that a store hands out.

import type { AnyLayout, View } from "../layout/layout.ts";
import type { ArrayView } from "../layout/views.ts";

/** A vector as `Store.read` shows it. The methods that it has from `Array` give references, and not copies. */
export interface ReadonlyVec<T> extends
  Iterable<T>,
  Pick<
    readonly T[],
    | "entries"
    | "every"
    | "filter"
    | "find"
    | "findIndex"
    | "flatMap"
    | "forEach"
    | "includes"
    | "indexOf"
    | "join"
    | "keys"
    | "lastIndexOf"
    | "map"
    | "reduce"
    | "reduceRight"
    | "slice"
    | "some"
    | "values"
  > {
  /** The number of elements. */
  readonly length: number;
  /** How many elements fit before it has to grow. */
  readonly capacity: number;
  /** An element. An index outside the vector throws `RangeError`. */
  readonly [index: number]: T;
  /** As `Array.prototype.at`. The fastest way to read an element. */
  at(index: number): T | undefined;
  /** A plain copy of all elements. */
  toArray(): Copied<T>[];
}

/**
 * What `t.vec` gives in a transaction. A reference to an element follows it when it moves, and
 * throws `STALE_HANDLE` once it is removed. A method that throws has changed no element.
 *
 * The methods that remove elements return plain copies. A copy that is assigned again in the same
 * transaction points to the same `t.rc` and `t.weak` values as the element did.
 */
export interface Vec<T> extends ReadonlyVec<T> {
  /** An element. An index outside the vector throws `RangeError`. */
  [index: number]: T;
  /** Overwrites an element, and frees what it owned. The fastest way to write one. */
  set(index: number, value: Assignable<T>): void;
  /** Overwrites the elements from `start` up to `end`, one after another. */
  fill(value: Assignable<T>, start?: number, end?: number): this;
  /** Adds at the end, and returns the new length. */
  push(...values: Assignable<T>[]): number;
  /** Removes the last element and returns a copy of it, or `undefined` if there is none. */
  pop(): Copied<T> | undefined;
  /** Adds at the start, and returns the new length. */
  unshift(...values: Assignable<T>[]): number;
  /** Removes the first element and returns a copy of it, or `undefined` if there is none. */
  shift(): Copied<T> | undefined;
  /** As `Array.prototype.splice`. It returns copies of the elements that it removes. */
  splice(start: number, deleteCount?: number, ...values: Assignable<T>[]): Copied<T>[];
  /**
   * As `Array.prototype.sort`: stable, and without `compare` by the elements' text, so numbers need
   * `(a, b) => a - b`. Nothing that the elements own is copied. `compare` cannot write to the store.
   */
  sort(compare?: (first: T, second: T) => number): this;
  /** Reverses the order, without copying what the elements own. */
  reverse(): this;
  /** Adds before the element at `index`, which may be the length. */
  insert(index: number, value: Assignable<T>): void;
  /** Removes an element, closes the gap and returns a copy of it. */
  remove(index: number): Copied<T>;
  /** Removes an element, puts the last one in its place and returns a copy of it. */
  swapRemove(index: number): Copied<T>;
  /** Exchanges two elements, without copying what they own. */
  swap(first: number, second: number): void;
  /** Removes the elements for which `keep` returns false. It must return a boolean. */
  retain(keep: (element: T, index: number) => boolean): void;
  /** Removes the elements from `length` on, if there are any. The capacity stays. */
  truncate(length: number): void;
  /** Removes all elements and gives their space back. */
  clear(): void;
  /** Moves all elements of another vector of the same store to the end, and leaves that one empty. */
  append(other: Vec<T>): void;
  /** Adds copies of the values at the end. */
  extend(values: Iterable<Assignable<T>>): void;
  /** Removes the elements from `index` on, and returns copies of them. */
  splitOff(index: number): Copied<T>[];
  /** Makes room for at least this many more elements. */
  reserve(additional: number): void;
  /** Gives back the room that no element uses, but keeps room for `minCapacity` elements. It never grows. */
  shrink(minCapacity?: number): void;
}

/** A map as `Store.read` shows it. It iterates in the order in which keys were added. */
export interface ReadonlyStoreMap<K, V> extends Iterable<[K, V]> {
  /** The number of entries. */
  readonly size: number;
  /** The key's value, or `undefined`. */
  get(key: K): V | undefined;
  /** Whether the key has a value. */
  has(key: K): boolean;
  /** Every key. */
  keys(): IterableIterator<K>;
  /** Every value. */
  values(): IterableIterator<V>;
  /** Every key with its value. */
  entries(): IterableIterator<[K, V]>;
  /** A plain copy of all entries. */
  toMap(): Map<K, Copied<V>>;
}

/**
 * What `t.map` gives in a transaction. A reference to a value lasts until its key is deleted. Keys
 * may be added and deleted while it is iterated, as those of a `Map` may.
 */
export interface StoreMap<K, V> extends ReadonlyStoreMap<K, V> {
  /** Adds the key, or overwrites its value and frees what that owned. */
  set(key: K, value: Assignable<V>): void;
  /** The key's value. If it has none, it is first given a copy of `value`, and the result refers to that copy. */
  getOrInsert(key: K, value: Assignable<V>): V;
  /** Removes the key and frees its value. False if it was not there. */
  delete(key: K): boolean;
  /** Removes all entries. */
  clear(): void;
}

/** What `t.rc` gives. Assigning it shares the value; assigning a plain `{ value }` makes a new one. */
export interface Rc<T> {
  /** The value that all its holders see. */
  value: T;
}

/** What a field gives as it is, and not as a reference. */
export type StoreScalar = number | bigint | boolean | string | null | undefined | Readonly<Uint8Array>;

/** The plain value that a reference stands for. */
export type Copied<V> = V extends Readonly<Uint8Array> ? Uint8Array
  : V extends StoreScalar ? V
  : V extends { get(key: infer K): infer E; readonly size: number } ? Map<K, Copied<Exclude<E, undefined>>>
  : V extends Iterable<infer E> ? Copied<E>[]
  : { -readonly [K in keyof V]: Copied<V[K]> };

/** What can be written where a `V` is: a plain value, a reference into the same store, or a mix. */
export type Assignable<V> = V extends StoreScalar ? V
  : V extends { get(key: infer K): infer E; readonly size: number }
    ? Iterable<readonly [K, Assignable<Exclude<E, undefined>>]>
  : V extends Iterable<infer E> ? Iterable<Assignable<E>>
  : { readonly [K in keyof V]: Assignable<V[K]> };

/** A reference as `Store.read` shows it: nothing can be written through it. */
export type ReadonlyView<V> = V extends Readonly<Uint8Array> ? Readonly<Uint8Array>
  : V extends StoreScalar ? V
  : V extends { get(key: infer K): infer E; readonly size: number }
    ? ReadonlyStoreMap<K, ReadonlyView<Exclude<E, undefined>>>
  : V extends Iterable<infer E> ? V extends { readonly capacity: number } ? ReadonlyVec<ReadonlyView<E>>
    : Readonly<Pick<ArrayView<ReadonlyView<E>>, "length" | "at" | number>> & Iterable<ReadonlyView<E>>
  : { readonly [K in keyof V]: ReadonlyView<V[K]> };

/** The root as a callback gets it: a reference, or `{ value }` for a layout that gives none. */
export type StoreRoot<L extends AnyLayout> = [Extract<View<L>, StoreScalar>] extends [never] ? View<L>
  : { value: View<L> };

/** What a callback may return: neither a promise, nor a collection that ends with the callback. */
export type Settled<R> = R extends PromiseLike<unknown> | { toArray(): unknown; readonly capacity: number } | {
  toMap(): unknown;
} ? never
  : R;
