// What both sides of the scenario do. Each passes in its own copy of the module.

export const ROUNDS = 200;

export const VALUE = { text: "naïve ☃", big: -(2n ** 63n), ratio: 0.1, when: new Date(1e12), set: new Set([1, "a"]) };

export const pattern = (size) => Uint8Array.from({ length: size }, (_, index) => index % 251);

export function openLedger({ Store, t }, path) {
  return Store.open(path, t.struct({ count: t.u32, log: t.vec(t.f64), notes: t.map(t.text, t.text) }));
}

/** Adds ROUNDS to a counter in a cache, to one in a map, and to a plain one under a lock. */
export async function count({ SharedCache, SharedMap }, segment) {
  using cache = SharedCache.open(segment, "cache", { maxBytes: 2 ** 20 });
  using map = SharedMap.open(segment, "map", { maxBytes: 2 ** 20 });
  using plain = segment.lookup("plain");
  for (let round = 0; round < ROUNDS; round++) {
    cache.increment("count", 1);
    map.update("count", (old = 0) => old + 1);
    using _guard = await segment.lock("plain");
    const before = plain.view(Uint32Array)[0];
    // The pause makes the other side wait for the lock, so that the two take turns however slow one is.
    await new Promise((resolve) => setTimeout(resolve, 0));
    plain.view(Uint32Array)[0] = before + 1;
  }
}

/** Makes ROUNDS commits, by both ways of waiting, and compacts the store half way. */
export async function commit(store, who) {
  for (let round = 0; round < ROUNDS; round++) {
    const change = (root) => {
      root.log.push(root.count++ / 2);
      root.notes.set(`${who} ${round}`, who.repeat(round));
    };
    const options = { durable: round % 20 === 0 };
    if (round % 2 === 0) store.transaction(change, options);
    else await store.transactionAsync(change, options);
    if (round === ROUNDS / 2) store.compact();
    if (round % 10 === 0) await new Promise((resolve) => setTimeout(resolve, 1));
  }
}
