// Assigning references, and what becomes of those to values that are removed.

import { StoreHead } from "../../lib/ffi/symbols.ts";
import { PLACE } from "../../lib/store/references/reference.ts";
import { t } from "../../mod.ts";
import { assert, describe, it, shmError } from "../support/harness.ts";
import { assertStoreSound, contents, Counter, freshFolder, List } from "./support.ts";

const STALE = shmError("STALE_HANDLE");
const Tree = t.recursive((self) => t.struct({ name: t.text, children: t.vec(self) }));
const leaf = (name, ...children) => ({ name, children });

describe("assigning a reference", () => {
  it("refuses an object that lacks a field, even one that can be null", () => {
    using folder = freshFolder();
    const head = { value: 1, next: { value: 2, next: null } };
    const store = folder.open(t.struct({ head: List }), { init: (root) => root.head = head });
    store.transaction((root) => {
      assert.throws(() => root.head = { value: 3 }, /^TypeError: head must have the field "next"/);
    });
    assert.deepEqual(contents(store), { head });
  });

  it("with tx.assign takes each of its fields", () => {
    using folder = freshFolder();
    const store = folder.open(t.struct({ from: Tree, to: Tree }));
    store.transaction((root, tx) => {
      root.from = leaf("top", leaf("child"));
      tx.assign(root.to, root.from);
      assert.throws(() => tx.assign(root.to, root.from.children), /reference to a struct/);
      assert.throws(() => tx.assign(root, root.from), /no such field/);
    });
    assert.deepEqual(contents(store).to, leaf("top", leaf("child")));
  });

  it("works from a container to itself, from a child to its parent and the other way", () => {
    using folder = freshFolder();
    const store = folder.open(t.struct({ tree: Tree }));
    const start = leaf("a", leaf("b", leaf("c")), leaf("d"));
    const cases = [
      [(root) => root.tree = Object(root.tree), start],
      [(root) => root.tree.children = Object(root.tree.children), start],
      [(root) => root.tree = root.tree.children[0], leaf("b", leaf("c"))],
      [(root) => root.tree.children = root.tree.children[0].children, leaf("a", leaf("c"))],
      [(root) => root.tree.children[1] = root.tree, leaf("a", start.children[0], start)],
      [(root) => root.tree.children.push(root.tree), leaf("a", ...start.children, start)],
      [(root) => root.tree.children.extend(root.tree.children), leaf("a", ...start.children, ...start.children)],
      [(root) => root.tree = leaf("x", root.tree, root.tree), leaf("x", start, start)],
      [(root) => root.tree.children.append(root.tree.children[0].children), leaf("a", leaf("b"), leaf("d"), leaf("c"))],
      [(root) => void root.tree.children.fill(root.tree.children[0].children[0]), leaf("a", leaf("c"), leaf("c"))],
      [(root) => assert.throws(() => root.tree.children.append(root.tree.children), /to itself/), start],
      [(root) => assert.throws(() => root.tree.children[0].children.append(root.tree.children), /descendants/), start],
    ];
    for (const [change, expected] of cases) {
      store.transaction((root, tx) => tx.assign(root, { tree: start }));
      store.transaction(change);
      assert.deepEqual(contents(store).tree, expected, String(change));
      assertStoreSound(store);
    }
  });

  it("knows a recursive layout wherever it is entered, and so moves, appends and shares", () => {
    using folder = freshFolder();
    const Shared = t.recursive((self) => t.struct({ all: t.rc(t.vec(self)) }));
    const store = folder.open(t.struct({ trees: t.vec(Tree), one: Shared, all: t.rc(t.vec(Shared)) }));
    store.transaction((root, tx) => {
      root.trees.push(leaf("a", leaf("b", leaf("c"))));
      const b = root.trees[0].children[0];
      root.trees = root.trees[0].children;
      root.trees.append(b.children);
      assert.throws(() => b.children.append(root.trees), /descendants/);
      root.all = root.one.all;
      assert.equal(tx.counts(root.all).strong, 2);
    });
    assert.deepEqual(contents(store).trees, [leaf("b"), leaf("c")]);
    assertStoreSound(store);
  });

  it("moves what it would otherwise free, and references follow", () => {
    using folder = freshFolder();
    const store = folder.open(t.struct({ head: t.optional(List) }));
    store.transaction((root, { same }) => {
      root.head = { value: 1, next: { value: 2, next: null } };
      const [first, second] = [root.head, root.head.next];
      root.head = { value: 0, next: first };
      assert.ok(same(root.head.next, first));
      root.head = second;
      assert.equal(second.value, 2);
      assert.throws(() => first.value, STALE);
    });
  });
});

describe("a reference to something removed", () => {
  it("is stale, even when its space is in use again", () => {
    using folder = freshFolder();
    const Item = t.struct({ name: t.text, tags: t.vec(t.u8) });
    const store = folder.open(
      t.struct({
        vec: t.vec(Item),
        map: t.map(t.u8, Item),
        box: t.box(Item),
        maybe: t.optional(Item),
        rc: t.rc(Item),
        weak: t.weak(Item),
      }),
    );
    const item = { name: "item", tags: [1] };
    store.transaction((root, tx) => {
      const fill = () =>
        tx.assign(root, { vec: [item], map: [[1, item]], box: item, maybe: item, rc: { value: item } });
      fill();
      root.weak = root.rc;
      const popped = root.vec[0];
      root.vec.pop();
      root.vec.push(item);
      const references = [popped, root.vec[0], root.map.get(1), root.box, root.maybe, root.rc.value];
      const inner = references.slice(1).map(({ tags }) => tags);
      fill();
      fill();
      for (const reference of references) {
        assert.throws(() => reference.name, STALE);
        assert.throws(() => reference.name = "x", STALE);
        assert.throws(() => root.box = reference, STALE);
      }
      for (const tags of inner) assert.throws(() => tags.push(1), STALE);
    });
    assertStoreSound(store);
  });
});

describe("blocks whose stamps are the same, as after 2^30 allocations,", () => {
  /** Gives the next block the stamp that the root has. */
  const wrap = (root) => root[PLACE].scope.memory.setU32(StoreHead.serial, 1);

  it("are not taken for one another when a vector's elements move", () => {
    using folder = freshFolder();
    const store = folder.open(t.struct({ count: t.u32, a: t.vec(Counter), b: t.vec(Counter) }));
    const counters = (...counts) => counts.map((count) => ({ count }));
    store.transaction((root) => {
      for (const name of ["a", "b"]) wrap(root), root[name] = counters(1, 2, 3);
      assert.deepEqual([root.a[0][PLACE].stamp, root.b[0][PLACE].stamp], [root[PLACE].stamp, root[PLACE].stamp]);
    });
    store.transaction((root) => {
      const [a, b] = [root.a[1], root.b[1]];
      root.a.insert(0, { count: 0 });
      root.a.truncate(3);
      [root.count, a.count, b.count] = [7, 8, 9];
    });
    assert.deepEqual(contents(store), { count: 7, a: counters(0, 1, 8), b: counters(1, 9, 3) });
    assertStoreSound(store);
  });

  it("are not taken for one another when they are deleted from a map that is iterated", () => {
    using folder = freshFolder();
    folder.open(t.map(t.u8, t.u8)).transaction((map) => {
      for (const key of [1, 2, 3, 4, 5]) wrap(map), map.set(key, 0);
      const met = [];
      for (const key of map.keys()) if (met.push(key) === 2) map.delete(2), map.delete(5);
      assert.deepEqual(met, [1, 2, 3, 4]);
    });
  });

  it("are not merged by a migration", () => {
    using folder = freshFolder();
    const [Old, New] = [t.u8, t.u32].map((id) => t.struct({ all: t.vec(t.rc(id)) }));
    const all = [{ value: 1 }, { value: 2 }];
    folder.open(Old, { init: (root) => all.forEach((one) => (root.all.reserve(2), wrap(root), root.all.push(one))) })
      .close();
    const migrate = { 1: { layout: Old, run: (old, root) => root.all = old.all } };
    assert.deepEqual(contents(folder.open(New, { version: 2, migrate })), { all });
  });
});
