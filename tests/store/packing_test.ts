// What backups and compaction keep, and what they leave out.

import { readFileSync, statSync } from "node:fs";
import fc from "fast-check";
import { nodeOf } from "../../lib/layout/layout.ts";
import { Store, t } from "../../mod.ts";
import { assert, describe, it, KiB, MiB, shmError } from "../support/harness.ts";
import { FIXTURE_CONTENTS, FIXTURE_LAYOUT } from "./fixture.ts";
import { recipe } from "./recipes.ts";
import { assertStoreSound, contents, freshFolder, IN_MEMORY, List } from "./support.ts";

/** Each returns a store with the packed contents. */
const WAYS = {
  "Store.backup"(store, folder) {
    store.backup(folder.file("backup"));
    return folder.open(store.layout, {}, "backup");
  },
  "Store.compact"(store) {
    store.compact();
    return store;
  },
};

/** A value of any layout. Every byte of its numbers, texts and keys is `byte`, and its collections shrink with the depth. */
function sample(node, byte, depth = 0) {
  const inner = (index = 0) => sample(node.parts()[index][1], byte, depth + 1);
  const count = Math.max(0, 2 - (depth >> 1));
  const data = new DataView(new Uint8Array(8).fill(byte).buffer);
  const text = (length) => String.fromCharCode(byte).repeat(length);
  const makers = {
    struct: () => Object.fromEntries(node.fields.map((field) => [field.name, sample(field.node, byte, depth)])),
    array: () => Array.from({ length: node.length }, () => sample(node.element, byte, depth)),
    vec: () => Array.from({ length: count }, () => inner()),
    map: () => new Map(Array.from({ length: count }, (_, index) => [text(9 + index), inner(1)])),
    optional: () => count === 0 ? null : inner(),
    box: () => inner(),
    transient: () => inner(),
    rc: () => ({ value: inner() }),
    weak: () => null,
    text: () => text(byte),
    string: () => text(node.length),
    blob: () => new Uint8Array(byte).fill(byte),
    bytes: () => new Uint8Array(node.length).fill(byte),
    bool: () => true,
    f64: () => data.getFloat64(0),
    i16: () => data.getInt16(0),
    u32: () => data.getUint32(0),
    u8: () => byte,
    handle: () => 0,
  };
  return makers[node.kind]();
}

for (const [name, pack] of Object.entries(WAYS)) {
  const isBackup = name === "Store.backup";

  describe(name, () => {
    it("keeps a value of any layout, and nothing of the one before it", () => {
      const [OLD, NEW] = [0x7e, 0x41];
      fc.assert(
        fc.property(recipe, (make) => {
          using folder = freshFolder(IN_MEMORY);
          const layout = t.struct({ value: t.recursive(make) });
          const store = folder.open(layout);
          for (const byte of [OLD, NEW]) store.transaction((root, tx) => tx.assign(root, sample(nodeOf(layout), byte)));
          const packed = pack(store, folder);
          assertStoreSound(packed);
          assert.ok(!readFileSync(packed.path).includes(Buffer.alloc(6, OLD)));
          // Transient values end with the session.
          if (isBackup) store.close();
          assert.deepEqual(contents(packed), isBackup ? contents(folder.open(layout)) : sample(nodeOf(layout), NEW));
        }),
        { numRuns: Number(process.env.STORE_RUNS ?? 1) * 100 },
      );
    });

    it("leaves out what is in spare capacity, slack, free blocks, dead values and old sessions", () => {
      using folder = freshFolder();
      const SECRET = "secret!!";
      const number = Buffer.from(SECRET).readBigUInt64LE();
      const layout = t.struct({
        numbers: t.vec(t.u64),
        padded: t.vec(t.struct({ a: t.u8, b: t.u64 })),
        text: t.text,
        map: t.map(t.text, t.text),
        strong: t.optional(t.rc(t.array(t.u64, 2))),
        weak: t.weak(t.array(t.u64, 2)),
        transient: t.transient(t.u64),
        raw: t.u32,
      });
      let store = folder.open(layout);
      store.transaction((root, tx) => {
        tx.assign(root, { numbers: [1n, number, number], text: `k${SECRET}`, strong: { value: [number, number] } });
        tx.assign(root, { weak: root.strong, transient: number, map: new Map([[SECRET, SECRET], ["key", "value"]]) });
        root.padded.push({ a: 1, b: 2n }, { a: 3, b: number });
        root.raw = tx.raw.alloc(16);
        tx.raw.write(root.raw, Buffer.from(`r${SECRET}`));
      });
      store.transaction((root, tx) => {
        root.numbers.truncate(1);
        root.padded.pop();
        root.map.delete(SECRET);
        tx.assign(root, { text: "k", strong: null, raw: tx.raw.realloc(root.raw, 1) });
      });
      store.close();
      store = folder.open(layout);
      const count = (path) => readFileSync(path, "latin1").split(SECRET).length - 1;
      assert.ok(count(store.path) >= 6, `${count(store.path)} copies before`);
      const before = contents(store);
      const packed = pack(store, folder);
      assert.deepEqual([count(packed.path), contents(packed)], [0, before]);
      assertStoreSound(packed);
    });

    it("keeps what is shared shared, a weak reference's target, and the order and lookup of a map", () => {
      using folder = freshFolder();
      const store = folder.open(FIXTURE_LAYOUT);
      store.transaction((root, tx) => {
        tx.assign(root, { ...FIXTURE_CONTENTS, weak: null, transient: 9 });
        root.weak = root.shared[0];
        for (let key = 0; key < 1000; key++) root.map.set(`${key}`, 0n);
        for (let key = 0; key < 1000; key++) root.map.delete(`${key}`);
      });
      const packed = pack(store, folder);
      assert.deepEqual(contents(packed), { ...FIXTURE_CONTENTS, transient: isBackup ? 0 : 9 });
      packed.transaction((root, tx) => {
        assert.deepEqual([[...root.map.keys()], root.map.get("two")], [["one", "two", "three"], 2n]);
        assert.deepEqual(tx.counts(root.weak), { strong: 2, weak: 1 });
        root.shared[0].value = "changed";
        assert.deepEqual([root.shared[1].value, root.weak.value], ["changed", "changed"]);
      });
      assertStoreSound(packed);
    });

    it("drops a cycle that cannot be reached, but not one that a weak reference leads to", () => {
      using folder = freshFolder();
      const Ring = t.recursive((self) => t.struct({ name: t.text, next: t.optional(t.rc(self)) }));
      const store = folder.open(t.struct({ strong: t.optional(t.rc(Ring)), weak: t.weak(Ring) }));
      for (const name of ["unreachable", "watched"]) {
        store.transaction((root) => {
          root.strong = { value: { name, next: null } };
          root.weak = root.strong.value.next = root.strong;
          root.strong = null;
        });
      }
      const packed = pack(store, folder);
      assert.equal(packed.read((root) => root.weak.value.next.value.name), "watched");
      assert.ok(!readFileSync(packed.path).includes("unreachable"));
    });

    it("leaves raw blocks at their offsets, and fills the gaps between them", () => {
      using folder = freshFolder();
      const store = folder.open(t.struct({ raws: t.vec(t.u32), texts: t.vec(t.text) }));
      const freed = store.transaction((root, { raw }) => {
        const gaps = [];
        for (let index = 0; index < 50; index++) {
          gaps.push(raw.alloc(2000));
          root.raws.push(raw.alloc(index));
          raw.write(root.raws.at(-1), new Uint8Array(index).fill(index));
        }
        root.texts.extend(Array.from({ length: 50 }, (_, index) => `${index}`.repeat(500)));
        gaps.forEach((gap) => raw.free(gap));
        return gaps;
      });
      const before = contents(store);
      const packed = pack(store, folder);
      assert.deepEqual(contents(packed), before);
      assert.ok(packed.stats().size < 110 * KiB, `${packed.stats().size}`);
      packed.read((root, { raw }) => {
        root.raws.toArray().forEach((at, index) => assert.deepEqual(raw.read(at), new Uint8Array(index).fill(index)));
        for (const gap of freed) assert.throws(() => raw.size(gap), shmError("STALE_HANDLE"));
      });
      assertStoreSound(packed);
    });

    it("takes a list of any depth, and gives a file of the size of the live data", () => {
      using folder = freshFolder();
      const store = folder.open(t.struct({ bytes: t.vec(t.u8), list: t.optional(t.box(List)) }));
      store.transaction((root) => {
        root.bytes.extend(new Uint8Array(8 * MiB));
        for (let value = 0; value < 100_000; value++) root.list = { value, next: root.list };
      });
      store.transaction((root) => root.bytes.truncate(1));
      const packed = pack(store, folder);
      assert.ok(statSync(packed.path).size < 100_000 * 24 + 32 * KiB, `${statSync(packed.path).size}`);
      packed.read((root) => {
        let value = 100_000;
        for (let item = root.list; item !== null; item = item.next) assert.equal(item.value, --value);
        assert.equal(value, 0);
      });
    });

    it("follows the layout that another handle has migrated to", () => {
      using folder = freshFolder();
      const [Old, New] = [t.struct({ name: t.text }), t.struct({ id: t.u64, names: t.vec(t.text) })];
      const old = folder.open(Old, { init: (root) => root.name = "Ada" });
      folder.open(New, {
        version: 2,
        migrate: { 1: { layout: Old, run: (old, root) => void root.names.push(old.name) } },
      });
      if (isBackup) old.backup(folder.file("backup"));
      else old.compact();
      using packed = Store.open(isBackup ? folder.file("backup") : old.path, New);
      assert.deepEqual([packed.version, contents(packed)], [2, { id: 0n, names: ["Ada"] }]);
      assert.throws(() => contents(old), shmError("INCOMPATIBLE"));
    });
  });
}

describe("a large deletion", () => {
  it("logs little, and still makes the offsets of raw blocks stale", () => {
    using folder = freshFolder(IN_MEMORY);
    const store = folder.open(t.vec(t.text));
    const offsets = store.transaction((texts, { raw }) =>
      Array.from({ length: 20_000 }, (_, index) => (texts.push("x".repeat(50)), index % 1000 === 0 ? raw.alloc(8) : 0))
        .filter(Boolean)
    );
    const size = statSync(store.path).size;
    store.transaction((texts, { raw }) => [texts.clear(), offsets.forEach((offset) => raw.free(offset))]);
    assert.ok(statSync(store.path).size <= size + 64 * KiB, `${statSync(store.path).size - size}`);
    // Offsets beyond the last block are refused anyway, so the space is taken again, and left unwritten.
    store.transaction((texts) => texts.reserve(MiB / 2));
    for (const offset of offsets) {
      assert.throws(() => store.read((_, { raw }) => raw.size(offset)), shmError("STALE_HANDLE"));
    }
    assertStoreSound(store);
  });
});
