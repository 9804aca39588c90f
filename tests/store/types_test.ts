// Roots, pointers, large values, transient fields and raw blocks.

import { inspect } from "node:util";
import { Segment, t } from "../../mod.ts";
import { assert, describe, it, shmError } from "../support/harness.ts";
import { assertStoreSound, contents, Counter, freshFolder, List } from "./support.ts";

const STALE = shmError("STALE_HANDLE");
const Tree = t.recursive((self) => t.struct({ name: t.text, children: t.vec(self) }));
const leaf = (name, ...children) => ({ name, children });

describe("a new root", () => {
  it("starts as zeros, nulls and empty collections, with boxes filled", () => {
    using folder = freshFolder();
    const store = folder.open(t.struct({
      box: t.box(t.struct({ text: t.text })),
      rcs: t.array(t.rc(t.i64), 2),
      weak: t.weak(t.u8),
      optional: t.optional(t.f64),
      blob: t.blob,
      map: t.map(t.u8, t.u8),
      transient: t.transient(t.bool),
    }));
    const expected = { box: { text: "" }, rcs: [{ value: 0n }, { value: 0n }], weak: null, optional: null };
    assert.deepEqual(contents(store), { ...expected, blob: new Uint8Array(0), map: new Map(), transient: false });
    store.read((root, { same }) =>
      assert.deepEqual([same(root.rcs[0], root.rcs[1]), same(root.box, root.box)], [false, true])
    );
  });

  it("is { value } if its layout gives no reference, and prints as its contents", () => {
    using folder = freshFolder();
    const store = folder.open(t.optional(Tree), { init: (root) => root.value = leaf("a") });
    assert.equal(store.read((root) => JSON.stringify(root)), '{"value":{"name":"a","children":[]}}');
    assert.match(store.read((root) => inspect(root.value)), /name: ['"]a['"]/);
  });
});

describe("t.recursive", () => {
  it("builds, copies, checks and frees a list a million deep", () => {
    using folder = freshFolder();
    const store = folder.open(t.struct({ head: t.optional(List), other: t.optional(List) }));
    const { used } = store.stats();
    store.transaction((root) => {
      for (let value = 1; value <= 1_000_000; value++) root.head = { value, next: root.head };
    });
    assertStoreSound(store);
    store.transaction((root) => root.other = root.head);
    let count = 0;
    for (let link = store.read((root, { copy }) => copy(root.other)); link !== null; link = link.next) count++;
    assert.equal(count, 1_000_000);
    store.transaction((root) => root.head = root.other = null);
    assert.equal(store.stats().used, used);
  });

  it("refuses layouts without an end, and values that contain themselves", () => {
    for (
      const define of [(self) => self, (self) => t.struct({ self }), (self) => t.struct({ next: t.box(self) }), t.rc]
    ) {
      assert.throws(() => t.recursive(define), /must have an end/);
    }
    using folder = freshFolder();
    const store = folder.open(Tree);
    const loop = leaf("a", leaf("b", leaf("c", leaf("d"))));
    loop.children[0].children[0].children.push(loop.children[0], leaf("e"));
    store.transaction((root) => assert.throws(() => root.children.push(loop), /contains itself/));
    assertStoreSound(store);
  });
});

describe("a struct or an array that is larger than a page", () => {
  it("is read, overwritten and freed like a small one", () => {
    using folder = freshFolder();
    const Large = t.struct({ names: t.array(t.text, 1000), last: t.u8 });
    const store = folder.open(t.struct({ inline: Large, all: t.vec(Large) }));
    const large = { names: Array.from({ length: 1000 }, (_, index) => `${index}`), last: 3 };
    store.transaction((root) =>
      [root.inline = large, root.all.push(root.inline, large), root.inline = root.all[1]].length
    );
    const other = folder.open(store.layout);
    assert.deepEqual(other.transaction((root) => [root.all[1].names[999], root.inline.last, root.all.pop()]), [
      "999",
      3,
      large,
    ]);
    assertStoreSound(store);
  });
});

describe("a value that lies far into the file", () => {
  it("can be written by a handle that has read nothing near it", () => {
    using folder = freshFolder();
    const Root = t.struct({ gap: t.array(t.u8, 100_000), text: t.text, blob: t.blob });
    const Far = t.struct({ gap: t.blob, list: t.vec(Counter) });
    const list = [{ count: 1 }, { count: 2 }];
    folder.open(Root);
    folder.open(Root).transaction((root) => root.text = "far");
    folder.open(Root).transaction((root) => root.blob = Uint8Array.of(1));
    assert.deepEqual(folder.open(Root).read((root) => [root.text, root.blob]), ["far", Uint8Array.of(1)]);
    folder.open(Far, { init: (root, tx) => tx.assign(root, { gap: new Uint8Array(100_000), list }) }, "far.store");
    const store = folder.open(Far, {}, "far.store");
    store.transaction((root) => root.list.truncate(1));
    assert.deepEqual(contents(store).list, [list[0]]);
  });
});

describe("t.rc and t.weak", () => {
  const Node = t.recursive((self) => t.struct({ name: t.text, parent: t.weak(self), children: t.vec(t.rc(self)) }));

  it("free a tree with weak links to parents, and keep its sharing in a copy", () => {
    using folder = freshFolder();
    const store = folder.open(t.vec(t.rc(Node)));
    const { used } = store.stats();
    store.transaction((all, tx) => {
      all.push({ value: { name: "top", parent: null, children: [] } });
      all[0].value.children.push({ value: { name: "child", parent: all[0], children: [] } });
      all[0].value.children.push(all[0].value.children[0]);
      all.push(all.pop());
      const [child, again] = all[0].value.children;
      assert.ok(tx.same(child, again) && tx.same(child.value.parent, all[0]));
      assert.deepEqual([tx.counts(all[0]), tx.counts(child)], [{ strong: 1, weak: 1 }, { strong: 2, weak: 0 }]);
      assert.equal(tx.copy(child).value.parent, null);
      assert.throws(
        () => child.value.parent = { value: tx.copy(child.value) },
        /counted reference that the store holds/,
      );
    });
    assertStoreSound(store);
    store.transaction((all) => all.clear());
    assert.equal(store.stats().used, used);
  });

  it("leak a cycle of strong references, and verify says so", () => {
    using folder = freshFolder();
    const store = folder.open(t.vec(t.rc(Node)));
    store.transaction((all) => {
      for (const name of ["broken", "left"]) all.push({ value: { name, parent: null, children: [] } });
      for (const node of all) node.value.children.push(node);
      const { children } = all[0].value;
      all.clear();
      children.pop();
      assert.throws(() => children.length, STALE);
    });
    assert.match(store.verify().join(), /^3 blocks cannot be reached/);
  });
});

describe("t.transient", () => {
  it("lasts while any writer has the store open, and is zeros afterwards", () => {
    using folder = freshFolder();
    const Root = t.struct({ kept: t.u8, flag: t.transient(t.u32), all: t.vec(t.transient(Counter)) });
    const first = folder.open(Root);
    first.transaction((root) => [root.kept = root.flag = 5, root.all.push({ count: 6 })]);
    const [second, onlooker] = [folder.open(Root), folder.open(Root, { readOnly: true })];
    first.close();
    for (const store of [second, onlooker]) {
      assert.deepEqual(contents(store), { kept: 5, flag: 5, all: [{ count: 6 }] });
    }
    second.close();
    assert.deepEqual(contents(onlooker), { kept: 5, flag: 0, all: [{ count: 0 }] });
    const third = folder.open(Root);
    assert.deepEqual(third.read((root) => [root.flag, root.all[0].count]), [0, 0]);
    assert.equal(third.transaction((root) => ++root.all[0].count), 1);
    assert.deepEqual(contents(onlooker).all, [{ count: 1 }]);
    assertStoreSound(third);
    assert.throws(() => t.transient(t.text), /cannot own/);
    assert.throws(() => t.transient(t.bytes(1025)), RangeError);
  });
});

describe("raw blocks", () => {
  it("are allocated, resized, viewed and freed by offset", () => {
    using folder = freshFolder();
    const store = folder.open(t.struct({ offset: t.u32, typed: t.text }));
    const { used } = store.stats();
    store.transaction((root, { raw }) => {
      const small = raw.alloc(5);
      root.typed = "in the way";
      raw.write(small, Uint8Array.of(1, 2, 3), 2);
      const old = raw.as(small, t.u8, 2);
      root.offset = raw.realloc(small, 100);
      raw.as(root.offset, Counter, 96).count = 7;
      assert.throws(() => old.value, STALE);
      assert.throws(() => raw.write(root.offset, new Uint8Array(2), 99), RangeError);
      assert.throws(() => raw.as(root.offset, t.f64, 96), RangeError);
      assert.throws(() => raw.as(root.offset, t.text), /only a Store can hold/);
      for (let offset = 0; offset < 20_000; offset += 4) {
        if (offset !== root.offset) assert.throws(() => raw.free(offset), STALE);
      }
    });
    store.read((root, { raw }) => {
      assert.deepEqual([raw.size(root.offset), [...raw.read(root.offset, 1, 7)], raw.read(root.offset)[96]], [100, [
        0,
        1,
        2,
        3,
        0,
        0,
      ], 7]);
    });
    assertStoreSound(store);
    store.transaction((root, { raw }) => {
      root.typed = "";
      raw.free(root.offset);
      assert.throws(() => raw.free(root.offset), STALE);
    });
    assert.equal(store.stats().used, used);
  });
});

describe("a store's layouts", () => {
  it("are refused in a segment", () => {
    using segment = Segment.temp();
    using block = segment.alloc(64);
    for (const layout of [t.text, t.struct({ list: t.vec(t.u8) }), List]) {
      assert.throws(() => block.as(layout), /only a Store can hold/);
    }
  });
});
