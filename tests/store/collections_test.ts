// Vectors, arrays and maps.

import fc from "fast-check";
import { t } from "../../mod.ts";
import { assert, describe, it, shmError } from "../support/harness.ts";
import { assertStoreSound, contents, Counter, freshFolder, List } from "./support.ts";

const STALE = shmError("STALE_HANDLE");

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
