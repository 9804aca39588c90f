// What TypeScript must accept and refuse. `typing_test.ts` checks this file; it is never run.

import { type Block, Store, t, type Vec } from "../../mod.ts";

interface Tree {
  name: string;
  parent: { value: Tree } | null;
  children: Vec<Tree>;
}
const Tree = t.recursive<Tree>((self) => t.struct({ name: t.text, parent: t.weak(self), children: t.vec(self) }));
const Item = t.struct({ id: t.u64, tags: t.vec(t.text), digits: t.array(t.u8, 2), body: t.blob });
const Root = t.struct({ count: t.u32, items: t.map(t.text, Item), tree: t.optional(Tree), shared: t.rc(t.f64) });

export async function uses(block: Block): Promise<unknown[]> {
  const store = Store.open("a", Root, {
    version: 5,
    checked: true,
    migrate: {
      1: { layout: t.u32, run: (old, root) => root.count = old.value },
      2: { layout: t.vec(t.text), run: (old, root) => root.count = old.length },
      3: { layout: t.struct({ count: t.u8 }) },
      4: { layout: t.struct({ count: t.u8 }), run: (old) => ({ ...old, shared: { value: 1 } }) },
    },
  });
  const count: number = store.transaction((root, tx) => {
    root.items.set("a", { id: 1n, tags: ["x"], digits: [1, 2], body: new Uint8Array(1) });
    root.shared = { value: 1 };
    tx.assign(root, { tree: { name: "top", parent: null, children: [] }, items: new Map() });
    root.tree?.children.push({ name: "leaf", parent: null, children: root.tree.children });
    // @ts-expect-error: a number is no bigint
    root.items.set("b", { id: 1, tags: [], digits: [1, 2], body: new Uint8Array(1) });
    // @ts-expect-error: a blob is a copy
    root.items.get("a")!.body[0] = 1;
    const { tags } = root.items.getOrInsert("c", { id: 1n, tags: [], digits: [1, 2], body: new Uint8Array(1) });
    const removed: string[] = tags.sort((a, b) => a.length - b.length).reverse().splice(0, 1, "y");
    tags.shrink(removed.length + tags.filter((tag) => tag !== "").length);
    root.tree!.children.find(({ name }) => name === "leaf")!.name = "found";
    root.tree = { ...root.tree!, name: "spread" };
    return ++root.count;
  });
  const copy: t.Infer<typeof Root> = store.read((root, { copy }) => copy(root));
  const names: string[] = await store.transactionAsync((root) => root.items.get("a")!.tags.toArray());
  const tried: number | undefined = store.tryTransaction((root) => root.count)?.value;
  const total: number = Store.atomic(
    [store, Store.open("b", t.f64)],
    ([a, b], [tx]) => a.count + b.value + tx.raw.alloc(1),
  );
  store.transaction(() => {});
  store.read((root, snapshot) => {
    // @ts-expect-error: no write outside a transaction
    root.count = 1;
    // @ts-expect-error: nor deeper down
    root.tree!.children[0].name = "";
    // @ts-expect-error: nor to an array
    root.items.get("a")!.digits[0] = 1;
    // @ts-expect-error: nor by a vector's methods
    root.items.get("a")!.tags.push("");
    // @ts-expect-error: nor by sorting
    root.items.get("a")!.tags.sort();
    // @ts-expect-error: nor to what a search finds
    root.tree!.children.find(() => true)!.name = "";
    // @ts-expect-error: nor by a map's
    root.items.clear();
    // @ts-expect-error: nor to raw blocks
    snapshot.raw.alloc(1);
  });
  // @ts-expect-error: no async callback
  store.transaction(async () => await null);
  // @ts-expect-error: nor in a read
  store.read(() => Promise.resolve(1));
  // @ts-expect-error: nor over several stores
  Store.atomic([store], async () => await null);
  // @ts-expect-error: a collection ends with its transaction
  store.transaction((root) => root.items);
  // @ts-expect-error: or with its read
  store.read((root) => root.tree!.children);
  // @ts-expect-error: not in a segment
  block.as(Item);
  // @ts-expect-error: a struct is no key
  t.map(Item, t.u8);
  // @ts-expect-error: a transient value owns nothing
  t.transient(t.text);
  return [count, copy, names, tried, total];
}
