// Notices what a program uses as the key of a `WeakMap` or puts in a `WeakSet`.
//
// A plain object lives as long as its parent, so `visited.has(node.next)` finds it again. A reference that is held only
// weakly would be collected, and its entry with it. No trap tells a proxy that it has become a key, so the methods that
// add one are wrapped, for only as long as a scope holds places weakly.

type Method = (this: unknown, ...values: unknown[]) => unknown;

const ADDERS: readonly [prototype: object, name: string][] = [
  [WeakSet.prototype, "add"],
  [WeakMap.prototype, "set"],
  [WeakMap.prototype, "getOrInsert"],
  [WeakMap.prototype, "getOrInsertComputed"],
];

const watchers = new Set<(key: object) => unknown>();
let restorers: (() => unknown)[] = [];

function wrap([prototype, name]: (typeof ADDERS)[number]): () => unknown {
  const original: Method | undefined = Reflect.get(prototype, name);
  const wrapper: Method = function (...values) {
    const [key] = values;
    if (typeof key === "object" && key !== null) { for (const watcher of watchers) watcher(key); }
    return original!.apply(this, values);
  };
  if (original !== undefined) Reflect.set(prototype, name, wrapper);
  return () => Reflect.get(prototype, name) === wrapper && Reflect.set(prototype, name, original);
}

/** Tells the watcher of each new key, until the function that is returned is called. */
export function watchWeakKeys(watcher: (key: object) => unknown): () => void {
  if (watchers.size === 0) restorers = ADDERS.map(wrap);
  watchers.add(watcher);
  return () => {
    watchers.delete(watcher);
    if (watchers.size === 0) { for (const revalidate of restorers.splice(0)) revalidate(); }
  };
}
