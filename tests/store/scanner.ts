// The other process of scans_test.ts, so that nothing else is in its heap.

import { Store, t } from "../../mod.ts";
import { play, report } from "../support/peer.ts";
import { List } from "./support.ts";

const Item = t.struct({ inner: t.struct({ value: t.u32 }) });
const LENGTH = 1_000_000;

function liveMiB() {
  if ("Bun" in globalThis) {
    Bun.gc(true);
    return process.getBuiltinModule("bun:jsc").heapSize() / 2 ** 20;
  }
  gc();
  return process.memoryUsage().heapUsed / 2 ** 20;
}

await play({
  vector({ path }) {
    using store = Store.open(path, t.struct({ first: t.vec(Item), items: t.vec(Item) }), { durable: false });
    store.transaction(({ first, items }) => {
      first.push({ inner: { value: 0 } });
      for (let value = 0; value < LENGTH; value++) items.push({ inner: { value } });
    });
    store.transaction(({ first, items }) => {
      const marked = new WeakSet([first[0]]);
      const labels = new WeakMap();
      let [sum, held, halfway] = [0, null, 0];
      for (const { inner } of items) {
        sum += inner.value;
        if (inner.value === 200_000) first.reserve(100_000);
        if (inner.value === 300_000) held = inner;
        if (inner.value === 300_001) labels.set(inner, "label");
        if (inner.value === LENGTH / 2) halfway = liveMiB();
      }
      const growth = liveMiB() - halfway;
      items.insert(0, { inner: { value: 7 } });
      const found = [held === items[300_001].inner, labels.get(items[300_002].inner), marked.has(first[0])];
      report({ sum, growth, found, held: held.value });
    });
  },

  list({ path }) {
    using store = Store.open(path, t.struct({ head: t.optional(List) }), { durable: false });
    let head = null;
    for (let value = 0; value < LENGTH; value++) head = { value, next: head };
    store.transaction((root) => void (root.head = head));
    head = null;
    const { add } = WeakSet.prototype;
    const result = store.read((root) => {
      let [sum, halfway] = [0, 0];
      for (let node = root.head; node !== null; node = node.next) {
        sum += node.value;
        if (node.value === LENGTH / 2) halfway = liveMiB();
      }
      return { sum, growth: liveMiB() - halfway };
    });
    report({ ...result, isRestored: WeakSet.prototype.add === add });
  },
});
