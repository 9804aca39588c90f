import { MixedPool, Segment, SlotPool, StableArray, Store, t } from "../../mod.ts";
import { freshFolder } from "../store/support.ts";
import { assert, describe, it } from "../support/harness.ts";
import { needs, RELEASE } from "../support/needs.ts";
import { importReleased } from "../support/released.ts";

const Pair = t.struct({ tag: t.u8, id: t.u128, balance: t.i128 });
const EDGES = [
  { tag: 1, id: 2n ** 128n - 1n, balance: -(2n ** 127n) },
  { tag: 2, id: 2n ** 63n, balance: 2n ** 127n - 1n },
  { tag: 3, id: 2n ** 64n, balance: -1n },
];

describe("t.u128 and t.i128", () => {
  it("lie as __int128 does in C, and go through views and whole values", () => {
    assert.deepEqual([Pair.size, Pair.align, Pair.offsets], [48, 16, { tag: 0, id: 16, balance: 32 }]);
    using segment = Segment.temp();
    using block = segment.alloc(2 * Pair.size);
    block.write(t.u128, 0x0f0e0d0c0b0a09080706050403020100n);
    assert.deepEqual([...block.bytes.subarray(0, 16)], [...Array(16).keys()]);
    for (const offset of [0, Pair.size]) {
      const view = block.as(Pair, offset);
      for (const value of EDGES) {
        Object.assign(view, value);
        assert.deepEqual([block.read(Pair, offset), view.id, view.balance], [value, value.id, value.balance]);
      }
      for (const id of [-1n, 2n ** 128n]) assert.throws(() => view.id = id, /id must be a bigint from 0 to 3402/);
      assert.throws(() => view.balance = 2n ** 127n, RangeError);
      assert.throws(() => view.id = 1, TypeError);
      assert.throws(() => t.atomic(view, "id"), /up to 64 bits/);
      assert.deepEqual(t.read(view), EDGES[2]);
    }
  });

  it(needs(RELEASE, "are items and elements, which the first release refuses"), async () => {
    const old = await importReleased();
    using segment = Segment.temp();
    using slots = SlotPool.open(segment, "slots", Pair, { header: t.u8 });
    using mixed = MixedPool.open(segment, "mixed");
    using array = StableArray.open(segment, "array", Pair);
    for (const value of EDGES) assert.deepEqual(array.get(array.push(value).index), value);
    assert.deepEqual(slots.take(slots.store(EDGES[0])), EDGES[0]);
    const token = mixed.store(t.i128, -5n);

    using other = old.Segment.open(segment.name);
    const Same = old.t.bytes(Pair.size);
    assert.throws(() => old.SlotPool.open(other, "slots", Same), { code: "INCOMPATIBLE" });
    assert.throws(() => old.StableArray.open(other, "array", Same), { code: "INCOMPATIBLE" });
    assert.throws(() => old.MixedPool.open(other, "mixed").read(old.t.bytes(16), token), /layout/);
    assert.deepEqual([other.verify(), mixed.take(t.i128, token)], [[], -5n]);
  });

  it(needs(RELEASE, "are fields, keys and optional values of a store, which the first release refuses"), async () => {
    const old = await importReleased();
    const Root = t.struct({ pairs: t.vec(Pair), byId: t.map(t.u128, t.i128), maybe: t.optional(t.u128), last: t.u128 });
    using folder = freshFolder();
    const path = folder.file();
    {
      using store = Store.open(path, Root, { version: 1 });
      store.transaction((root) => {
        for (const value of EDGES) root.pairs.push(value), root.byId.set(value.id, value.balance);
        root.maybe = root.last = root.pairs[0].id;
      });
      assert.throws(() => store.transaction((root) => root.last = -1n), RangeError);
      store.compact();
    }
    const migrate = { 1: { layout: old.t.bytes(Root.size), run: () => assert.fail("it cannot know this layout") } };
    for (const options of [{ version: 1 }, { version: 1, readOnly: true }, { version: 2, migrate }]) {
      assert.throws(() => old.Store.open(path, old.t.bytes(Root.size), options), { code: "INCOMPATIBLE" });
    }
    using store = Store.open(path, Root, { version: 1 });
    assert.deepEqual(store.read((root, tx) => tx.copy(root)), {
      pairs: EDGES,
      byId: new Map(EDGES.map(({ id, balance }) => [id, balance])),
      maybe: EDGES[0].id,
      last: EDGES[0].id,
    });
    assert.deepEqual(store.verify(), []);
  });
});
