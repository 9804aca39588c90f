// Particular cases of the rule that programs_test.ts checks at random, and those that it cannot reach.

import { inspect } from "node:util";
import { StoreHead } from "../../lib/ffi/symbols.ts";
import { PLACE } from "../../lib/store/references/reference.ts";
import { Store, t } from "../../mod.ts";
import { assert, describe, it, MiB, shmError } from "../support/harness.ts";
import { after, assertStoreSound, contents, Counter, freshFolder, IN_MEMORY, warningsOf } from "./support.ts";

const STALE = shmError("STALE_HANDLE");
const counters = (...counts) => counts.map((count) => ({ count }));

describe("a reference", () => {
  const fields = {
    a: t.struct({ place: t.u8, view: t.text }),
    list: t.vec(Counter),
    map: t.map(t.u8, t.map(t.text, t.u8)),
  };
  const initial = { a: { place: 1, view: "v" }, list: counters(1), map: new Map([[2, new Map([["x", 3]])]]) };

  it("looks like the plain value to comparisons and to printing", () => {
    after(fields, initial, (root) => {
      assert.deepEqual(root.a, initial.a);
      for (const key in initial) assert.equal(inspect(root[key]), inspect(initial[key]));
    });
  });

  it("gives a map's entries to JSON as pairs, which can be assigned back", () => {
    const result = after(fields, initial, (root) => {
      const text = JSON.stringify(root);
      assert.equal(text, '{"a":{"place":1,"view":"v"},"list":[{"count":1}],"map":[[2,[["x",3]]]]}');
      root.map.clear();
      Object.assign(root, JSON.parse(text));
    });
    assert.deepEqual(result, initial);
  });

  it("is refused by structuredClone, which would otherwise give an empty object", () => {
    after(fields, initial, (root) => {
      for (const key in root) assert.throws(() => structuredClone(root[key]), { name: "DataCloneError" });
    });
  });

  it("is the same object in a joined transaction, in a read inside, and for a raw block", () => {
    after(fields, initial, (root, { raw }, store) => {
      assert.ok(store.transaction((inner) => inner.a === root.a));
      assert.equal(store.read(({ list }) => list.indexOf(root.list[0])), 0);
      const offset = raw.alloc(8);
      const pair = () => raw.as(offset, Pair);
      pair().first.count = 1;
      [pair().first, pair().second] = [pair().second, pair().first];
      assert.deepEqual({ ...pair() }, { first: { count: 0 }, second: { count: 1 } });
    });
  });

  it("can be the result of transactionAsync, and is CLOSED to spreading afterwards", async () => {
    using folder = freshFolder();
    const store = folder.open(t.struct(fields));
    for (const key of ["a", "list"]) {
      const ended = await store.transactionAsync((root) => root[key]);
      assert.throws(() => ({ ...ended }), shmError("CLOSED"));
    }
  });
});

const Pair = t.struct({ first: Counter, second: Counter });

describe("a reference whose place was overwritten", () => {
  const fields = { a: Counter, b: Counter, c: Counter };
  const initial = { a: { count: 1 } };

  it("gives the value it had however often it is assigned, and being printed or compared changes nothing", () => {
    const result = after(fields, initial, (root, tx) => {
      const held = root.a;
      root.a = { count: 2 };
      root.a = { count: 3 };
      assert.deepEqual([inspect(held), tx.same(held, root.a), held === root.a], [inspect({ count: 3 }), true, false]);
      root.b = held;
      tx.assign(root.c, held);
    });
    assert.deepEqual(Object.values(result), counters(3, 1, 1));
  });

  it("names its place again once it is read or written through, until that is overwritten again", () => {
    for (const use of [(held) => assert.equal(held.count, 2), (held) => held.count = 2]) {
      const result = after(fields, initial, (root) => {
        const held = root.a;
        root.a = { count: 2 };
        use(held);
        root.a.count = 3;
        root.b = held;
        root.a = { count: 4 };
        root.c = held;
      });
      assert.deepEqual(Object.values(result), counters(4, 3, 3));
    }
  });

  it("is unaffected by an assignment that fails, or that leaves its part where it is", () => {
    const result = after({ pair: Pair, b: Counter }, {}, (root) => {
      const { first } = root.pair;
      assert.throws(() => root.pair = { first: { count: 1 }, second: { count: -1 } }, RangeError);
      root.pair = { ...root.pair, second: { count: 2 } };
      root.pair.first.count = 5;
      assert.equal(first, root.pair.first);
      root.b = first;
    });
    assert.deepEqual(result.b, { count: 5 });
  });

  it("finds a vector that the assignment moved, wherever that went and whatever happens to it there", () => {
    const Tree = t.recursive((self) =>
      t.struct({
        log: t.vec(t.u8),
        pair: t.array(t.vec(t.u8), 2),
        boxed: t.optional(self),
        listed: t.vec(self),
        named: t.map(t.u8, self),
        shared: t.optional(t.rc(self)),
      })
    );
    const node = (fields) => ({ log: [], pair: [[], []], boxed: null, listed: [], named: [], shared: null, ...fields });
    const moves = [
      [(log) => ({ pair: [[], log] }), (top) => top.pair[1]],
      [(log) => ({ boxed: node({ log }) }), (top) => top.boxed.log],
      [(log) => ({ listed: [node(), node({ log })] }), (top) => (top.listed.unshift(node()), top.listed[2].log)],
      [(log) => ({ named: [[1, node({ log })]] }), (top) => top.named.get(1).log],
      [(log) => ({ shared: { value: node({ log }) } }), (top) => top.shared.value.log],
    ];
    for (const [place, find] of moves) {
      const { copy } = after({ top: Tree, copy: t.vec(t.u8) }, { top: node({ log: [1] }) }, (root) => {
        const { log } = root.top;
        root.top = node(place(log));
        find(root.top).push(2);
        root.copy = log;
      });
      assert.deepEqual(copy, [1, 2], `${place}`);
    }
  });

  it("gives its elements to append", () => {
    const result = after({ x: t.vec(t.text), y: t.vec(t.text) }, { x: ["a"] }, (root) => {
      const batch = root.x;
      root.x = ["b"];
      root.y.append(batch);
      root.y.append(batch);
    });
    assert.deepEqual(result, { x: ["b"], y: ["a"] });
  });

  it("lets tx.assign take the fields of what the first of them frees", () => {
    const Link = t.recursive((self) => t.struct({ next: t.optional(self), tags: t.vec(t.u8) }));
    const head = { next: { next: null, tags: [2] }, tags: [1] };
    assert.deepEqual(after({ head: Link }, { head }, ({ head }, tx) => tx.assign(head, head.next)).head, head.next);
  });
});

describe("an element that is removed and put back", () => {
  const User = t.struct({ name: t.text });
  const fields = {
    jobs: t.vec(t.struct({ owner: t.rc(User), watcher: t.weak(User) })),
    boss: t.rc(User),
    last: t.weak(User),
  };
  const [boss, temp] = [{ value: { name: "boss" } }, { value: { name: "temp" } }];
  const initial = { jobs: [{ owner: boss, watcher: temp }, { owner: temp, watcher: boss }], boss, last: temp };

  it("keeps its links, also when the first attempt is refused", () => {
    const result = after(fields, initial, (root, tx) => {
      const job = root.jobs.remove(1);
      assert.deepEqual([root.last, job.watcher === root.boss, tx.counts(root.boss).weak], [null, true, 0]);
      assert.throws(() => root.jobs.push(job, { owner: 5, watcher: null }), TypeError);
      job.owner.value.name = "hired";
      root.jobs.insert(0, job);
      assert.deepEqual([tx.counts(root.boss), tx.counts(root.last)], [{ strong: 2, weak: 1 }, { strong: 1, weak: 2 }]);
    });
    assert.ok(result.last === result.jobs[0].owner && result.jobs[0].watcher === result.boss);
    assert.equal(result.last.value.name, "hired");
  });

  it("keeps a weak link to a value that is removed after it, and put back after it", () => {
    const { jobs } = after(fields, { jobs: initial.jobs, boss }, ({ jobs }) => {
      const [first, second] = [jobs.shift(), jobs.shift()];
      jobs.push(first);
      jobs.push(second);
    });
    assert.equal(jobs[0].watcher, jobs[1].owner);
  });

  it("outlives the transaction as a plain value, and leaves nothing behind", () => {
    using folder = freshFolder();
    const store = folder.open(t.struct(fields), { init: () => initial });
    assert.deepEqual(store.transaction((root) => root.jobs.pop()), { owner: temp, watcher: null });
    assertStoreSound(store);
    store.transaction((root) => void (root.jobs.clear(), root.last = null));
    const empty = folder.open(store.layout, { init: () => ({ boss }) }, "empty");
    assert.equal(store.stats().used, empty.stats().used);
  });

  it("cannot change a value that others hold, since it has only a copy", () => {
    for (const putBack of [true, false]) {
      assert.throws(() =>
        after(fields, initial, (root) => {
          const job = root.jobs.remove(0);
          job.owner.value.name = "lost";
          if (putBack) root.jobs.push(job);
        }), /^TypeError: .* a t\.rc in a removed element has been changed/);
    }
  });

  it("is a new value once it has been put back and changed again", () => {
    const { cells } = after({ cells: t.vec(t.rc(t.u8)) }, { cells: [{ value: 1 }] }, ({ cells }) => {
      const cell = cells.pop();
      for (cell.value of [2, 3]) cells.push(cell);
    });
    assert.deepEqual(cells, [{ value: 2 }, { value: 3 }]);
  });
});

describe("an iterator that is assigned", () => {
  it("gives its values to each place, but only once to extend", () => {
    const Row = t.struct({ cells: t.vec(t.u8), names: t.map(t.u8, t.u8) });
    const result = after({ rows: t.array(Row, 2), a: t.vec(t.u8), b: t.vec(t.u8) }, {}, (root) => {
      root.rows.fill({ cells: [1].values(), names: new Map([[2, 3]]).entries() });
      root.a = root.b = [4].values();
      const once = [5].values();
      root.a.extend(once);
      root.b.extend(once);
    });
    const row = { cells: [1], names: new Map([[2, 3]]) };
    assert.deepEqual(result, { rows: [row, row], a: [4, 5], b: [4] });
  });
});

describe("two blocks with the same stamp, 32 MiB apart,", () => {
  it("are not taken for one another", () => {
    using folder = freshFolder(IN_MEMORY);
    const store = folder.open(t.struct({ a: t.vec(Counter), gap: t.blob, b: t.vec(Counter) }));
    store.transaction((root) => {
      const wrap = () => root[PLACE].scope.memory.setU32(StoreHead.serial, 7);
      wrap(), root.a = counters(1, 2, 3, 4);
      root.gap = new Uint8Array(32 * MiB - 32);
      wrap(), root.b = counters(1, 2, 3, 4);
    });
    store.transaction((root) => {
      const [a, b] = [root.a[1], root.b[1]];
      assert.deepEqual([b[PLACE].block - a[PLACE].block, b[PLACE].stamp], [32 * MiB, a[PLACE].stamp]);
      root.a.remove(0);
      [a.count, b.count] = [8, 9];
    });
    assert.deepEqual(store.read(({ a, b }) => [a.toArray(), b.toArray()]), [counters(8, 3, 4), counters(1, 9, 3, 4)]);
  });
});

describe("a vector", () => {
  it("carries references along when it is sorted, reversed and spliced, however far apart they are", () => {
    const list = counters(...Array(1000).keys());
    after({ list: t.vec(Counter) }, { list }, ({ list }) => {
      const [low, gone, high] = [list[3], list[500], list[998]];
      list.reverse().sort((a, b) => a.count % 2 - b.count % 2);
      assert.deepEqual(list.splice(list.indexOf(gone), 1, low, low), counters(500));
      assert.deepEqual([low.count, list.indexOf(low), high.count, list.indexOf(high)], [3, 999, 998, 0]);
      assert.throws(() => gone.count, STALE);
    });
  });

  it("sorts as an array does, and is unchanged by a sort or a splice that fails", () => {
    const { list } = after({ list: t.vec(t.u8) }, { list: [9, 10, 1] }, ({ list }) => {
      assert.deepEqual([...list.sort()], [1, 10, 9]);
      assert.throws(() => list.sort(() => list.pop()), /from the comparison of a sort/);
      assert.throws(() => list.sort("up"), TypeError);
      assert.throws(() => list.splice(0, 2, 5, 256), RangeError);
      assert.throws(() => list.splice(0.5), RangeError);
      assert.throws(() => list.splice("1"), TypeError);
      assert.deepEqual([list.splice(), list.splice(1, undefined), list.splice(-1, Infinity)], [[], [], [9]]);
    });
    assert.deepEqual(list, [1, 10]);
  });

  it("shrinks to its length or to the capacity that is asked for, and never grows by it", () => {
    after({ list: t.vec(t.u8) }, { list: [1, 2] }, ({ list }) => {
      list.reserve(98);
      assert.deepEqual([200, 50, 1].map((min) => (list.shrink(min), list.capacity)), [100, 50, 2]);
      assert.throws(() => list.shrink(-1), RangeError);
    });
  });

  it("retains bytes by identity", () => {
    const list = [Uint8Array.of(1), Uint8Array.of(1), Uint8Array.of(2)];
    const result = after({ list: t.vec(t.blob) }, { list }, ({ list }) => {
      const gone = list[1];
      list.retain((bytes) => bytes !== gone);
    });
    assert.deepEqual(result.list, list.slice(1));
  });
});

describe("getOrInsert", () => {
  it("gives the stored value, adds nothing if the value is refused, and is a write", () => {
    const result = after({ map: t.map(t.text, Counter), sums: t.map(t.u8, t.f32) }, {}, ({ map, sums }, _, store) => {
      for (const key of "aba") map.getOrInsert(key, { count: 10 }).count++;
      assert.deepEqual([sums.getOrInsert(1, 0.1), sums.getOrInsert(1, 5)], [Math.fround(0.1), Math.fround(0.1)]);
      assert.throws(() => map.getOrInsert("c", { count: -1 }), RangeError);
      assert.throws(() => store.read((root) => root.map.getOrInsert("d", { count: 0 })), /inside read/);
    });
    assert.deepEqual([...result.map], [["a", { count: 12 }], ["b", { count: 11 }]]);
  });
});

describe("a property that the layout lacks", () => {
  const fields = { flat: Counter, pair: Pair, owning: t.vec(t.struct({ name: t.text })) };
  const writes = [
    (root) => root.flat = { count: 1, typo: 0 },
    (root) => root.pair = { first: { count: 1 }, second: { count: 1, typo: 1 } },
    (root) => root.owning.push({ name: "", typo: 1 }),
  ];

  it("is warned of once, and is an error with checked", () => {
    for (const write of writes) {
      const warnings = warningsOf(() => after(fields, {}, (root) => [write(root), write(root)]));
      assert.deepEqual(warnings.map((text) => /the field "typo" is dropped/.test(text)), [true]);
      const result = after(fields, {}, (root) => assert.throws(() => write(root), /^TypeError.*"typo"/), {
        checked: true,
      });
      assert.deepEqual(result, after(fields, {}, () => {}));
    }
  });

  it("is no loss if it is undefined or a method", () => {
    after(fields, {}, (root) => root.flat = { unset: undefined, count: 1, print() {} }, { checked: true });
  });
});

describe("checked: true", () => {
  const Link = t.recursive((self) => t.struct({ name: t.text, next: t.optional(t.rc(self)), back: t.weak(self) }));
  const fields = {
    one: t.optional(Counter),
    list: t.vec(Counter),
    rows: t.array(t.vec(t.u8), 1),
    map: t.map(t.text, Counter),
    data: t.blob,
    link: t.rc(Link),
  };
  const changing = (value, write, change) => (root, tx) => [write(root, value, tx), change(value)];
  const link = (next = null) => ({ value: { name: "", next, back: null } });
  const lossy = () => [
    (root) => (root.one ??= { count: 0 }).count++,
    changing({ count: 0 }, (root, one) => root.list.push(one), (one) => one.count++),
    changing(counters(0), (root, all) => root.list.extend(all), (all) => all[0].count++),
    changing({ count: 0 }, (root, one) => root.map.getOrInsert("a", one), (one) => one.count++),
    changing(counters(0), (root, list, tx) => tx.assign(root, { list }), (list) => list.push({ count: 0 })),
    changing([[1]], (root, rows) => root.rows = rows, (rows) => rows[0].pop()),
    changing(new Set([1]), (root, set) => root.rows[0] = set, (set) => set.add(2)),
    changing(
      new Map([["a", { count: 0 }]]),
      (root, map) => root.map = map,
      (map) => map.set("b", map.get("a")).delete("a"),
    ),
    changing(Uint8Array.of(1), (root, data) => root.data = data, (data) => data[0]++),
    changing(link(link()), (root, top) => root.link = top, (top) => top.value.next.value.name = "deep"),
    (root) => {
      root.list.push({ count: 0 });
      const one = root.list.pop();
      root.list.push(one);
      one.count++;
    },
  ];

  it("refuses a commit if an object was changed after it was assigned, which is allowed otherwise", () => {
    for (const change of lossy()) after(fields, {}, change);
    using folder = freshFolder();
    const store = folder.open(t.struct(fields), { checked: true });
    const before = contents(store);
    lossy().forEach((change, index) =>
      assert.throws(() => store.transaction(change), /^TypeError: .* changed after it was assigned/, `case ${index}`)
    );
    assert.deepEqual(contents(store), before);
  });

  it("applies to init, and to one store of several", () => {
    using folder = freshFolder();
    const [change] = lossy();
    assert.throws(() => folder.open(t.struct(fields), { checked: true, init: change }), /changed after/);
    const stores = [false, true].map((checked) => folder.open(t.struct(fields), { checked }, `${checked}`));
    assert.throws(() => Store.atomic(stores, (roots) => roots.forEach(change)), /changed after/);
    assert.deepEqual(stores.map((store) => contents(store).one), [null, null]);
    assert.throws(() => folder.open(Counter, { checked: 1 }), TypeError);
  });

  it("lets through what loses nothing", () => {
    after(fields, {}, (root) => {
      const [batch, top] = [counters(1, 2), link(link())];
      top.value.next.value.back = top;
      root.list.extend(batch);
      batch.length = 0;
      root.link = top;
      root.map = [["a", root.list[0]]].values();
      root.list[0].count++;
      root.rows = {
        length: 1,
        get 0() {
          return [1];
        },
      };
    }, { checked: true });
  });
});
