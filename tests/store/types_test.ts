import { Buffer } from "node:buffer";
import { inspect } from "node:util";
import fc from "fast-check";
import { StoreHead } from "../../lib/ffi/symbols.ts";
import { PLACE } from "../../lib/store/shape.ts";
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

describe("t.vec and t.array", () => {
  it("are copied when they hold little but null pointers", () => {
    using folder = freshFolder();
    const rows = Array(20_000).fill([[null], [null]]);
    const store = folder.open(t.vec(t.array(t.array(t.optional(List), 1), 2)), { init: (root) => root.extend(rows) });
    assert.deepEqual(contents(store), rows);
  });

  it("check indices, and keep or give back their capacity as asked", () => {
    using folder = freshFolder();
    const store = folder.open(t.struct({ vec: t.vec(t.u8), array: t.array(t.text, 2) }));
    store.transaction(({ vec, array }) => {
      vec.extend(new Set([1, 2, 3]));
      array[1] = "b";
      assert.deepEqual([vec.at(-1), vec.at(3), [...array]], [3, undefined, ["", "b"]]);
      const misuses = [() => vec[3], () => vec[-1] = 0, () => vec.insert(4, 0), () => vec.remove(3), () => vec.at(0.5)];
      misuses.push(
        () => vec.swapRemove(NaN),
        () => vec.truncate(-1),
        () => vec.splitOff(4),
        () => array[2] = "",
        () => vec.reserve(2 ** 40),
      );
      for (const misuse of misuses) assert.throws(misuse, RangeError, String(misuse));
      assert.throws(() => vec.length = 0, TypeError);
      assert.throws(() => vec.retain(() => vec.pop()), /changed the vector's length/);
      vec.reserve(100);
      vec.truncate(1);
      assert.ok(vec.capacity >= 102);
      vec.shrink();
      assert.equal(vec.capacity, 1);
    });
    assert.deepEqual(contents(store), { vec: [1], array: ["", "b"] });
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

describe("t.map", () => {
  it("tells keys apart as a Map does, whatever a remote client chose", () => {
    using folder = freshFolder();
    const store = folder.open(
      t.struct({ text: t.map(t.text, t.u32), float: t.map(t.f64, t.u8), blob: t.map(t.blob, t.u8) }),
    );
    const keys = ["", "__proto__", "constructor", "a\0b", "a", "\ufeffa", "é", "e\u0301", "😀", "x".repeat(100_000)];
    store.transaction((root) => {
      keys.forEach((key, index) => root.text.set(key, index));
      assert.throws(() => root.text.set("\udc00", 1), /lone surrogates/);
      assert.throws(() => root.text.get(5), TypeError);
      for (const key of [-0, 0, NaN, -NaN]) root.float.set(key, 1);
      for (const key of [[], [0], [0, 0], [0]]) root.blob.set(Uint8Array.from(key), key.length);
    });
    const { text, float, blob } = contents(store);
    assert.deepEqual([[...text.keys()], [...float.keys()], [...blob.values()]], [keys, [0, NaN], [0, 1, 2]]);
    assert.throws(() => t.map(Counter, t.u8), /key must be/);
    assertStoreSound(store);
  });

  it("can be changed while it is iterated", () => {
    using folder = freshFolder();
    folder.open(t.map(t.u32, t.u32)).transaction((map) => {
      for (let key = 0; key < 6; key++) map.set(key, key);
      const seen = [];
      for (const [key] of map) {
        seen.push(key);
        if (key === 0) map.set(9, 9);
        map.delete(key === 2 ? 3 : key);
      }
      assert.deepEqual([seen, [...map.keys()]], [[0, 1, 2, 4, 5, 9], [2]]);
    });
  });

  it("is iterated as a Map is, whatever is added and deleted meanwhile", () => {
    using folder = freshFolder();
    const store = folder.open(t.map(t.u32, t.u32));
    const changes = fc.array(fc.tuple(fc.constantFrom("set", "delete"), fc.nat(7)), { maxLength: 6 });
    fc.assert(
      fc.property(fc.nat(8), fc.array(changes), (size, steps) => {
        function walk(map) {
          map.clear();
          for (let key = 0; key < size; key++) map.set(key, key);
          return Array.from(map.keys(), (key, step) => {
            for (const [method, other] of steps[step] ?? []) map[method](other, step);
            return key;
          });
        }
        assert.deepEqual(store.transaction(walk), walk(new Map()));
      }),
      { examples: [[1, [[["delete", 0], ["set", 1]]]], [3, [[["delete", 0], ["delete", 1]]]]] },
    );
  });

  it("ends an iteration with STALE_HANDLE if it is overwritten, even if its entries live on elsewhere", () => {
    using folder = freshFolder();
    folder.open(t.struct({ pair: t.array(t.map(t.u8, t.u8), 2) })).transaction((root) => {
      for (const second of [() => [], () => root.pair[0]]) {
        root.pair[0] = [[0, 0], [1, 1], [2, 2]];
        const keys = root.pair[0].keys();
        keys.next();
        root.pair = [[[0, 9]], second()];
        assert.throws(() => keys.next(), STALE);
      }
    });
  });
});

describe("bytes of a subclass", () => {
  it("are taken at their true length, and copied by copy()", () => {
    using folder = freshFolder();
    const store = folder.open(t.struct({ map: t.map(t.blob, t.blob) }));
    const plain = new Uint8Array(100).fill(7);
    for (const length of [1, 2 ** 30]) {
      const bytes = Object.defineProperty(plain.slice(), "length", { value: length });
      store.transaction((root, { raw }) => {
        root.map.set(bytes, bytes);
        assert.throws(() => raw.write(raw.alloc(99), bytes), RangeError);
      });
      assert.deepEqual([...contents(store).map], [[plain, plain]]);
    }
    const buffer = Buffer.from([1]);
    store.read((_, { copy }) => copy(buffer).fill(2));
    assert.equal(buffer[0], 1);
    assertStoreSound(store);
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
