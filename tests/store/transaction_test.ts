import { inspect } from "node:util";
import { Store, t } from "../../mod.ts";
import { assert, describe, it, MiB, shmError, sleep } from "../support/harness.ts";
import { assertStoreSound, contents, Counter, freshFolder, IN_MEMORY, List } from "./support.ts";

const Journal = t.struct({ count: t.u32, log: t.vec(t.f64), notes: t.map(t.text, t.text), inner: Counter });
const EMPTY = { count: 0, log: [], notes: new Map(), inner: { count: 0 } };

describe("Store.transaction", () => {
  it("commits, returns the callback's result and survives reopening", () => {
    using folder = freshFolder();
    const store = folder.open(Journal, { durable: true });
    const length = store.transaction((root) => {
      root.count++;
      return root.log.push(1.5);
    });
    assert.equal(length, 1);
    store.close();
    assert.deepEqual(contents(folder.open(Journal)), { ...EMPTY, count: 1, log: [1.5] });
  });

  it("rolls back writes, allocations, frees and growth, and rethrows", () => {
    using folder = freshFolder();
    const store = folder.open(Journal);
    store.transaction((root) => root.notes.set("kept", "yes"));
    const [before, stats] = [contents(store), store.stats()];
    for (const size of [10, 3000, MiB]) {
      const error = new Error("never mind");
      assert.throws(() =>
        store.transaction((root) => {
          root.count = 9;
          root.notes.clear();
          root.log.extend(new Float64Array(size).fill(1));
          throw error;
        }), (thrown) => thrown === error);
      assert.deepEqual([contents(store), store.stats()], [before, stats]);
      assertStoreSound(store);
    }
  });

  it("joins a nested call to the outer one", () => {
    using folder = freshFolder();
    const store = folder.open(Counter);
    const other = folder.open(Counter);
    store.transaction((root) => {
      root.count = 1;
      assert.equal(store.transaction((inner) => ++inner.count), 2);
      assert.deepEqual(store.tryTransaction((inner) => ++inner.count), { value: 3 });
      assert.equal(store.read((inner) => inner.count), 3);
      assert.equal(other.read((inner) => inner.count), 0);
    });
    assert.equal(other.read((root) => root.count), 3);
    assert.throws(() =>
      store.transaction(() => {
        store.transaction((inner) => inner.count = 50);
        throw new Error("outer");
      }), /outer/);
    assert.equal(contents(store).count, 3);
  });

  it("is doomed by an inner failure that is swallowed", () => {
    using folder = freshFolder();
    const store = folder.open(Counter);
    const cause = new Error("inner");
    assert.throws(() =>
      store.transaction((root) => {
        assert.throws(() =>
          store.transaction(() => {
            throw cause;
          })
        );
        root.count = 1;
      }), (error) => shmError("POISONED")(error) && error.cause === cause);
    assert.equal(store.transaction((root) => ++root.count), 1);
  });

  it("goes on after a refused value, which changes and leaks nothing", () => {
    using folder = freshFolder();
    const Item = t.struct({ name: t.text, parts: t.vec(t.box(t.text)), shared: t.rc(t.text), size: t.u8 });
    const store = folder.open(t.struct({ one: t.optional(Item), many: t.vec(Item), named: t.map(t.u8, Item) }));
    const good = { name: "a", parts: ["b"], shared: { value: "c" }, size: 1 };
    store.transaction((root) => {
      root.one = good;
      root.many.push(good);
      const kept = { parts: root.one.parts, shared: root.one.shared };
      for (const bad of [{ ...good, ...kept, size: 256 }, { ...good, parts: ["x", 5] }, { name: "x" }, 7]) {
        assert.throws(() => root.one = bad, /must (be|have)/);
        assert.throws(() => root.many.push(good, bad), /must (be|have)/);
        assert.throws(() => root.many[0] = bad, /must (be|have)/);
        assert.throws(() => root.named.set(1, bad), /must (be|have)/);
      }
      assert.throws(() => root.one.size = -1, {
        name: "RangeError",
        message: /^size must be an integer from 0 to 255/,
      });
      assert.throws(() => root.one.name = "\ud800", /lone surrogates/);
      assert.throws(() => root.one.nmae = "typo", /no such field/);
    });
    assert.deepEqual(contents(store), { one: good, many: [good], named: new Map() });
    assertStoreSound(store);
  });

  it("refuses to outgrow maxSize, and can still free", () => {
    using folder = freshFolder();
    const store = folder.open(t.map(t.u32, t.blob), { maxSize: MiB });
    let count = 0;
    assert.throws(() => {
      while (count < 2000) store.transaction((map) => map.set(count++, new Uint8Array(1000)));
    }, shmError("OUT_OF_MEMORY", /maxSize/));
    assert.ok(count > 950 && store.stats().size <= MiB, `${count} entries`);
    store.transaction((map) => [...map.keys()].forEach((key) => map.delete(key)));
    assertStoreSound(store);
  });

  it("reports size, used and available as the file grows", () => {
    using folder = freshFolder();
    const store = folder.open(t.blob);
    const before = store.stats();
    store.transaction((root) => root.value = new Uint8Array(5 * MiB).fill(3));
    const { size, used, available } = store.stats();
    assert.equal(used - before.used, 5 * MiB + 8);
    assert.ok(before.size < MiB && size >= used && available === size - used);
    store.transaction((root) => root.value = new Uint8Array(0));
    assert.equal(store.stats().used, before.used);
  });
});

describe("a store's rules", () => {
  it("forbid writing in read(), also through an outer transaction's references", () => {
    using folder = freshFolder();
    const store = folder.open(Journal);
    const refusal = { name: "TypeError", message: /inside read\(\)/ };
    store.read((root, snapshot) => {
      const writes = [
        () => root.count = 1,
        () => root.inner = { count: 1 },
        () => root.log.push(1),
        () => root.log.pop(),
        () => root.log.clear(),
        () => root.log.reserve(1),
        () => root.notes.set("a", "b"),
        () => root.notes.delete("a"),
        () => snapshot.raw.alloc(8),
        () => store.transaction(() => {}),
      ];
      for (const write of writes) assert.throws(write, refusal);
    });
    store.transaction((root) => store.read(() => assert.throws(() => root.count = 1, refusal)));
    assert.deepEqual(contents(store), EMPTY);
  });

  it("end every reference with its callback, also when the store is closed or in another transaction", () => {
    using folder = freshFolder();
    const store = folder.open(Journal);
    const uses = store.transaction((root, tx) => {
      root.log.push(1, 2);
      root.notes.set("a", "b");
      const { log, notes, inner } = root;
      const [elements, keys, offset] = [log[Symbol.iterator](), notes.keys(), tx.raw.alloc(8)];
      const cell = tx.raw.as(offset, t.u32);
      elements.next();
      return [
        () => root.count,
        () => root.count = 1,
        () => inner.count,
        () => log.length,
        () => log[0],
        () => log.push(1),
        () => notes.get("a"),
        () => tx.copy(root),
        () => tx.raw.read(offset),
        () => tx.raw.alloc(1),
        () => cell.value,
        () => JSON.stringify(inner),
        () => elements.next().done && log.length,
        () => keys.next().done && notes.size,
      ];
    });
    const checkAll = () => uses.forEach((use) => assert.throws(use, shmError("CLOSED", /transaction has ended/)));
    checkAll();
    store.transaction(checkAll);
    const old = store.read((root) => root.inner);
    assert.throws(() => store.transaction((root) => root.inner = old), shmError("CLOSED", /read has ended/));
    store.close();
    checkAll();
    assert.equal(inspect(old), "[stale reference]");
  });

  it("forbid async callbacks", async () => {
    using folder = freshFolder();
    const store = folder.open(Counter);
    let ran = false;
    // deno-lint-ignore require-await
    const declared = async () => ran = true;
    const disguised = (root) => {
      root.count = 1;
      return sleep(1).then(() => root.count = 2);
    };
    for (const callback of [declared, disguised, function* () {}]) {
      assert.throws(() => store.transaction(callback), { name: "TypeError", message: /synchronous/ });
      assert.throws(() => Store.atomic([store], callback), /synchronous/);
      await assert.rejects(store.transactionAsync(callback), /synchronous/);
    }
    assert.throws(() => store.read(() => Promise.resolve()), /synchronous/);
    await sleep(10);
    assert.deepEqual([ran, contents(store).count], [false, 0]);
  });

  it("forbid pointing from one store into another", () => {
    using folder = freshFolder();
    const Root = t.struct({ box: t.box(Counter), shared: t.rc(t.u8), weak: t.weak(t.u8), all: t.vec(t.rc(t.u8)) });
    const stores = [folder.open(Root, {}, "a"), folder.open(Root, {}, "b")];
    Store.atomic(stores, ([a, b], [tx]) => {
      a.box.count = 4;
      const writes = [
        () => b.box = a.box,
        () => b.shared = a.shared,
        () => b.weak = a.shared,
        () => b.all = [b.shared, a.shared],
        () => b.all.append(a.all),
        () => b.all.extend(a.all),
      ];
      for (const write of writes) assert.throws(write, { name: "TypeError", message: /must not point from store/ });
      b.box = tx.copy(a.box);
    });
    assert.equal(contents(stores[1]).box.count, 4);
    stores.forEach(assertStoreSound);
  });

  it("forbid writes from a getter of the value that is being written", () => {
    using folder = freshFolder();
    const store = folder.open(t.struct({ flat: t.vec(Counter), deep: t.vec(t.box(Counter)) }));
    store.transaction((root) => {
      for (const vec of [root.flat, root.deep]) {
        const value = {
          get count() {
            vec.clear();
            return 1;
          },
        };
        assert.throws(() => vec.push(value), /from a getter/);
      }
    });
    assertStoreSound(store);
  });

  it("notice a change to a copy of bytes that is not assigned back", () => {
    using folder = freshFolder();
    const store = folder.open(t.struct({ hash: t.bytes(2), body: t.blob }), {
      init: (root) => root.body = Uint8Array.of(0),
    });
    assert.throws(() => store.transaction((root) => root.hash[0] = 1), /they are a copy/);
    assert.throws(() => store.transaction((root) => void root.body.fill(1)), /they are a copy/);
    store.transaction((root) => {
      root.hash = root.hash.fill(7);
      root.body = root.body.fill(8).subarray(0);
    });
    assert.deepEqual(contents(store), { hash: Uint8Array.of(7, 7), body: Uint8Array.of(8) });
  });

  it("keep a store's layouts out of segments, and refuse other misuse", () => {
    using folder = freshFolder();
    const store = folder.open(Counter);
    assert.equal(t.struct({ list: t.array(t.vec(t.u8), 2) }).fixed, false);
    assert.throws(() => store.transaction(5), TypeError);
    assert.throws(() => store.transaction(() => {}, { timeout: -1 }), RangeError);
    assert.throws(() => store.transaction(() => {}, { durable: 1 }), TypeError);
    for (const use of ["close", "verify", "flush"]) {
      assert.throws(() => store.transaction(() => store[use]()), /inside one of/);
    }
    store.close();
    store.close();
    for (const use of ["transaction", "tryTransaction", "read"]) {
      assert.throws(() => store[use](() => {}), shmError("CLOSED"));
    }
    for (const use of ["stats", "verify", "flush"]) assert.throws(() => store[use](), shmError("CLOSED"));
  });
});

describe("Store.atomic", () => {
  it("commits in all or in none, and hands the roots over in the order given", async () => {
    using folder = freshFolder();
    const stores = ["a", "b", "c"].map((name) => folder.open(Counter, {}, name));
    const counts = () => stores.map((store) => contents(store).count);
    const used = stores.map((store) => store.stats().used);
    Store.atomic(stores.toReversed(), (roots) => roots.forEach((root, index) => root.count = index + 1));
    assert.deepEqual(counts(), [3, 2, 1]);
    assert.throws(() => Store.atomic(stores, ([a, b, c]) => [a.count++, b.count++, c.count -= 2]), RangeError);
    assert.deepEqual(counts(), [3, 2, 1]);
    assert.deepEqual(Store.tryAtomic(stores, ([a]) => ++a.count), { value: 4 });
    assert.equal(
      await Store.atomicAsync([stores[1], stores[1], stores[2]], ([b, again, c]) => c.count = b.count++ + again.count),
      5,
    );
    assert.deepEqual(counts(), [4, 3, 5]);
    assert.deepEqual(stores.map((store) => store.stats().used), used);
    stores.forEach(assertStoreSound);
  });

  it("does not lift maxSize, and can still free", () => {
    using folder = freshFolder(IN_MEMORY);
    const maxSize = 65536;
    const stores = ["a", "b"].map((name) =>
      folder.open(t.struct({ count: t.u32, head: t.optional(List) }), { maxSize }, name)
    );
    const push = (root) => void (root.head = { value: 0, next: root.head });
    function fill(store) {
      assert.throws(() => {
        while (true) store.transaction(push);
      }, shmError("OUT_OF_MEMORY", /maxSize/));
    }
    for (const store of stores) fill(store);
    const used = stores.map((store) => store.stats().used);
    for (let round = 0; round < 2; round++) {
      Store.atomic(stores, (roots) => roots.forEach((root) => root.count++));
      for (const store of stores) fill(store);
    }
    assert.deepEqual(stores.map((store) => store.stats().used), used);
    assert.ok(stores.every((store) => store.stats().size <= 2 * maxSize));
    Store.atomic(stores, (roots) => roots.forEach((root) => root.head = null));
    for (const store of stores) assertStoreSound(store);
  });

  it("is joined by its stores' transactions, and doomed by them", () => {
    using folder = freshFolder();
    const [a, b] = ["a", "b"].map((name) => folder.open(Counter, {}, name));
    assert.throws(() =>
      Store.atomic([a, b], () => {
        a.transaction((root) => root.count++);
        assert.throws(() => b.transaction((root) => root.count--), RangeError);
      }), shmError("POISONED"));
    assert.equal(contents(a).count, 0);
    assert.throws(() => a.transaction(() => Store.atomic([a, b], () => {})), /only some of the stores/);
    assert.throws(() => Store.atomic([], () => {}), RangeError);
    assert.throws(() => Store.atomic([a, {}], () => {}), TypeError);
  });
});

describe("two Stores on one file in one thread", () => {
  it("get an error and not a deadlock", async () => {
    using folder = freshFolder();
    const [first, second] = [folder.open(Counter), folder.open(Counter)];
    let later;
    first.transaction((root) => {
      root.count = 1;
      assert.throws(() => second.transaction(() => {}), /would wait for itself/);
      assert.equal(second.tryTransaction(() => {}), null);
      later = second.transactionAsync((root) => ++root.count);
    });
    assert.equal(await later, 2);
    assert.throws(() => Store.atomic([first, second], () => {}), /two Stores on the file/);
  });

  it("keep a reader's snapshot while the other commits far past a checkpoint", () => {
    using folder = freshFolder();
    const Pages = t.vec(t.u32);
    const writer = folder.open(Pages, { init: (vec) => vec.extend(new Uint32Array(100_000)) });
    for (const readOnly of [false, true]) {
      const reader = folder.open(Pages, { readOnly });
      reader.read((vec) => {
        const seen = vec[0];
        for (let round = 1; round <= 15; round++) writer.transaction((live) => void live.fill(seen + round));
        assert.ok(vec.toArray().every((value) => value === seen));
      });
      assert.deepEqual(contents(reader), contents(writer));
    }
    assertStoreSound(writer);
  });
});

describe("a write through a reference", () => {
  it("takes effect or throws, by whatever means it is made", () => {
    using folder = freshFolder();
    const Point = t.struct({ x: t.u32, y: t.u32 });
    const store = folder.open(t.struct({ a: Point, b: Point, list: t.vec(t.u8), names: t.map(t.text, t.u8) }));
    store.transaction((root, tx) => {
      Object.assign(root, { b: { x: 7, y: 8 }, list: [3, 1, 2] });
      Object.assign(root.b, { x: 9 });
      tx.assign(root.a, root.b);
      const mistakes = [
        () => Object.assign(root.a, { z: 1 }),
        () => root.a = { x: 1 },
        () => root.names.one = 1,
        () => tx.assign(root.names, new Map([["one", 1]])),
        () => tx.assign(root.list, []),
        () => root.list.retain((element) => void element),
        () => root.list.retain(() => Promise.resolve(false)),
        () => root.list.length = 0,
        () => root.list[""] = 1,
        () => delete root.a.x,
        () => delete root.list[0],
        () => delete root.names.one,
        () => Object.freeze(root.a),
        () => Object.defineProperty(root.a, "x", { get: () => 1 }),
      ];
      for (const mistake of mistakes) assert.throws(mistake, TypeError, `${mistake}`);
    });
    assert.deepEqual(contents(store), { a: { x: 9, y: 8 }, b: { x: 9, y: 8 }, list: [3, 1, 2], names: new Map() });
  });
});
