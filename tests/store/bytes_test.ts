// Bytes read as copies, and a change to one is never lost in silence.

import { Buffer } from "node:buffer";
import { t } from "../../mod.ts";
import { assert, describe, it, KiB, MiB } from "../support/harness.ts";
import { after, assertStoreSound, contents, freshFolder, IN_MEMORY } from "./support.ts";

describe("a copy of bytes that is changed", () => {
  it("is noticed whatever its size, and however many others were read", () => {
    using folder = freshFolder(IN_MEMORY);
    const store = folder.open(t.struct({ data: t.blob, hashes: t.vec(t.bytes(3)) }));
    store.transaction((root) => root.hashes.extend(Array(3000).fill(new Uint8Array(3))));
    for (const size of [1, 511, 513, MiB, MiB + 1, 40 * MiB]) {
      store.transaction((root) => root.data = new Uint8Array(size));
      for (const index of [0, size - 1]) {
        assert.throws(() => store.transaction((root) => root.data[index] = 7), /they are a copy/, `${size}`);
      }
    }
    assert.throws(() => store.transaction(({ hashes }) => [...hashes].at(-1)[2] = 7), /they are a copy/);
    store.transaction(({ hashes }) => [...hashes].length);
  });

  it("is noticed among reads in a loop, which do not each keep a copy", () => {
    assert.throws(() =>
      after({ data: t.blob }, { data: new Uint8Array(256 * KiB) }, (root) => {
        assert.ok(new Set(Array.from({ length: 400 }, () => root.data)).size < 200);
        root.data[0] = 7;
      }), /they are a copy/);
  });

  it("leaves another copy of the same bytes alone", () => {
    const result = after({ now: t.blob, before: t.blob }, { now: Uint8Array.of(1) }, (root) => {
      const [before, now] = [root.now, root.now];
      now[0]++;
      Object.assign(root, { now, before });
    });
    assert.deepEqual(result, { now: Uint8Array.of(2), before: Uint8Array.of(1) });
  });

  it("is refused in a read of a checked store, and otherwise changes only the copy", () => {
    using folder = freshFolder(IN_MEMORY);
    const Root = t.struct({ data: t.blob, hash: t.bytes(1) });
    const initial = { data: Uint8Array.of(1), hash: Uint8Array.of(2) };
    const [plain, checked] = [false, true].map((checked) => folder.open(Root, { checked, init: () => initial }));
    for (const name of ["data", "hash"]) {
      const change = (root) => root[name].fill(7);
      assert.deepEqual(plain.read(change), Uint8Array.of(7));
      assert.throws(() => checked.read(change), /Cannot write .* they are a copy/);
      assert.throws(() => checked.transaction(() => checked.read(change)), /Cannot write .* they are a copy/);
      assert.throws(() => checked.transaction((root) => [change(root), checked.read(() => 0)]), /Cannot commit/);
      checked.transaction(() => checked.read((root) => root[name]).fill(7));
    }
    assert.deepEqual(contents(checked), initial);
  });
});

describe("bytes that have been read so often that they give the same array", () => {
  const SIZE = 256 * KiB;
  for (const [kind, layout] of [["blob", t.blob], ["bytes", t.bytes(SIZE)]]) {
    const zeros = new Uint8Array(SIZE);
    const afterManyReads = (change) =>
      after({ data: layout, other: layout }, { data: zeros, other: zeros }, (root) => {
        for (let count = 0; count < 200; count++) root.data[count];
        const [first, second] = [root.data, root.data];
        assert.ok(first === second);
        change(root, first, second);
      });

    it(`can be changed and assigned back, with no further copies (${kind})`, () => {
      const { data } = afterManyReads((root, first) => {
        for (let index = 1; index < 5; index++) {
          const bytes = root.data;
          bytes[index] = root.data[index - 1] + 1;
          root.data = bytes;
        }
        assert.ok(root.data === first);
      });
      assert.deepEqual([...data.subarray(0, 6)], [0, 1, 2, 3, 4, 0]);
    });

    it(`are still watched once they have been assigned (${kind})`, () => {
      assert.throws(() => afterManyReads((root) => root.data[0] = 7), /they are a copy/);
      for (const name of ["data", "other"]) {
        const change = (root, first, second) => [root[name] = first, second[0] = 7];
        assert.throws(() => afterManyReads(change), /they are a copy/);
      }
    });

    it(`do not carry a change that was meant for one copy to another place (${kind})`, () => {
      const refusal = /several reads gave the same array/;
      assert.throws(() => afterManyReads((root, first, second) => [first[0]++, root.other = second]), refusal);
      const keepOld = (root, now, before) => [now[0]++, root.data = now, root.other = before];
      assert.throws(() => afterManyReads(keepOld), refusal);
      const { data, other } = afterManyReads((root, now, before) => keepOld(root, now.slice(), before));
      assert.deepEqual([data[0], other[0]], [1, 0]);
    });
  }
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
