import { execFileSync } from "node:child_process";
import {
  closeSync,
  copyFileSync,
  openSync,
  readFileSync,
  statSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import fc from "fast-check";
import { ShmError, Store, t } from "../../mod.ts";
import { assert, describe, it, KiB, MiB, shmError } from "../support/harness.ts";
import { CUTTING, needs, SPECIAL_FILES } from "../support/needs.ts";
import { FIXTURE_CONTENTS, FIXTURE_LAYOUT, FIXTURES } from "./fixture.ts";
import { assertStoreSound, contents, Counter, digest, freshFolder, IN_MEMORY } from "./support.ts";

const CORRUPT = shmError("CORRUPT");
const HEAP = 8192;
const RECORD_LENGTH = 16;
const RECORD_UNSYNCED = 32;

function overwrite(path, offset, bytes) {
  const file = openSync(path, "r+");
  writeSync(file, bytes, 0, bytes.length, offset);
  closeSync(file);
}

const logOffsetOf = (bytes) => Number(bytes.readBigUInt64LE(512 + 16));

/** Where each record of the log starts, and where the last ends. */
function recordsOf(bytes) {
  const starts = [logOffsetOf(bytes)];
  for (let length; (length = bytes.readUInt32LE(starts.at(-1) + RECORD_LENGTH)) > 0;) {
    starts.push(starts.at(-1) + length);
  }
  return starts;
}

/** The bytes of a store that has counted to 3 in its log. */
function countedToThree(folder, durable) {
  const store = folder.open(Counter, { durable }, `source-${durable}`);
  for (let count = 1; count <= 3; count++) store.transaction((root) => root.count = count);
  return readFileSync(store.path);
}

describe("a foreign file", () => {
  it("is CORRUPT and stays as it is", () => {
    using folder = freshFolder();
    const store = readFileSync(FIXTURES.closed);
    const asText = Buffer.from(store.toString("latin1").replaceAll("\r\n", "\n"), "latin1");
    for (const bytes of ["", "hello", Buffer.alloc(MiB), crypto.getRandomValues(new Uint8Array(60_000)), asText]) {
      writeFileSync(folder.file(), bytes);
      const before = digest(folder.file());
      for (const readOnly of [false, true]) assert.throws(() => folder.open(Counter, { readOnly }), CORRUPT);
      assert.equal(digest(folder.file()), before);
    }
  });

  it(needs(SPECIAL_FILES, "is CORRUPT if it is a FIFO"), () => {
    using folder = freshFolder();
    execFileSync("mkfifo", [folder.file("pipe")]);
    for (const readOnly of [false, true]) assert.throws(() => folder.open(Counter, { readOnly }, "pipe"), CORRUPT);
  });
});

describe("a file of a later format", () => {
  it("is INCOMPATIBLE", () => {
    using folder = freshFolder();
    const bytes = readFileSync(FIXTURES.closed);
    bytes.writeUInt32LE(2, 16);
    // The identity's checksum, for that version.
    bytes.writeBigUInt64LE(0x82d22268db79d382n, 40);
    writeFileSync(folder.file(), bytes);
    assert.throws(
      () => folder.open(FIXTURE_LAYOUT),
      shmError("INCOMPATIBLE", /format version 2 and this library reads version 1/),
    );
  });
});

describe("a store that is not durable", () => {
  it("syncs on flush(), and for a durable transaction even if that only joins or changes nothing", () => {
    using folder = freshFolder();
    const store = folder.open(Counter);
    const other = folder.open(Counter, {}, "other");
    const rewrite = (root) => root.count += 0;
    const count = (options) => store.transaction((root) => root.count++, options);
    function unsynced() {
      count();
      const bytes = readFileSync(store.path);
      return bytes.readUInt32LE(recordsOf(bytes).at(-2) + RECORD_UNSYNCED);
    }
    assert.deepEqual([unsynced(), unsynced(), unsynced()], [0, 1, 2]);
    for (
      const sync of [
        () => store.flush(),
        () => count({ durable: true }),
        () => store.transaction(() => count({ durable: true })),
        () => store.transaction(rewrite, { durable: true }),
        () => Store.atomic([store, other], ([root, changed]) => (rewrite(root), changed.count++), { durable: true }),
      ]
    ) {
      sync();
      assert.deepEqual([unsynced(), unsynced()], [0, 1]);
    }
  });
});

describe("a damaged file", () => {
  it("is CORRUPT and stays as it is, unless the damage is to bytes that nothing depends on", () => {
    using folder = freshFolder(IN_MEMORY);
    const sound = readFileSync(FIXTURES.closed);
    const extent = sound.readUInt32LE(HEAP + 4);
    const checksums = HEAP + sound.readUInt32LE(HEAP);
    const isAnchor = (at) => at >= 512 && at < 1536 && at % 512 < 40;
    const matters = (at) =>
      (at < 4096 && !isAnchor(at)) || (at >= HEAP && at < HEAP + extent) ||
      (at >= checksums && at < checksums + extent / 1024);
    const places = [
      0,
      16,
      24,
      47,
      512,
      540,
      1024,
      4096,
      4104,
      4120,
      HEAP,
      HEAP + 1,
      HEAP + 5,
      checksums,
      checksums + 7,
    ];
    for (let at = 3; at < sound.length; at += 61) places.push(at);
    for (const at of places) {
      const damaged = Buffer.from(sound);
      damaged[at] ^= 1 << at % 8;
      writeFileSync(folder.file(), damaged);
      if (matters(at)) {
        assert.throws(() => Store.open(folder.file(), FIXTURE_LAYOUT), CORRUPT, `byte ${at}`);
        assert.ok(damaged.equals(readFileSync(folder.file())), `byte ${at}`);
      } else {
        using store = Store.open(folder.file(), FIXTURE_LAYOUT);
        assert.deepEqual(store.transaction((root, { copy }) => copy(root)), FIXTURE_CONTENTS, `byte ${at}`);
      }
    }
    for (const length of [10, 100, 4096, HEAP, HEAP + 5000, sound.length - 1]) {
      writeFileSync(folder.file(), sound.subarray(0, length));
      assert.throws(() => Store.open(folder.file(), FIXTURE_LAYOUT), CORRUPT);
      assert.equal(statSync(folder.file()).size, length);
    }
  });

  it("is found out when a far page is first used, and is then only read", () => {
    using folder = freshFolder();
    folder.open(t.vec(t.u8), { init: (vec) => vec.extend(new Uint8Array(2 * MiB).fill(1)) }).close();
    overwrite(folder.file(), 2 * MiB, Uint8Array.of(2));
    const before = digest(folder.file());
    const store = folder.open(t.vec(t.u8));
    const swallowing = (vec) => {
      vec[0] = 5;
      assert.throws(() => vec.toArray(), CORRUPT);
    };
    assert.throws(() => store.transaction(swallowing), shmError("CORRUPT", /page at byte 2097152/));
    assert.throws(() => store.transaction((vec) => vec[0] = 5), CORRUPT);
    assert.throws(() => store.backup(folder.file("backup")), CORRUPT);
    assert.equal(store.read((vec) => vec[0]), 1);
    assert.match(store.verify().join(), /page at byte 2097152/);
    store.close();
    assert.equal(digest(folder.file()), before);
  });

  it("is found out within a large struct or array, by whoever uses that part", () => {
    using folder = freshFolder();
    const Large = t.struct({ values: t.array(t.u8, 2 * MiB), last: t.u8 });
    folder.open(Large).close();
    overwrite(folder.file(), 2 * MiB, new Uint8Array(16 * KiB).fill(1));
    folder.open(Large).read((root, { copy }) => {
      assert.equal(root.values[1.5 * MiB], 0);
      for (const use of [() => root.values.at(-1), () => root.last, () => copy(root)]) assert.throws(use, CORRUPT);
    });
  });

  it("loses a torn last record and no more", () => {
    using folder = freshFolder(IN_MEMORY);
    const bytes = countedToThree(folder, true);
    const [start, end] = recordsOf(bytes).slice(-2);
    for (let at = start; at < end; at += 3) {
      const flipped = Buffer.from(bytes);
      flipped[at] ^= 0x80;
      for (const torn of [flipped, bytes.subarray(0, at)]) {
        writeFileSync(folder.file(), torn);
        using store = Store.open(folder.file(), Counter);
        assert.equal(store.transaction((root) => root.count++), 2);
      }
    }
  });

  it("is CORRUPT if a record is missing that a later one knows was on disk", () => {
    using folder = freshFolder(IN_MEMORY);
    for (const durable of [true, false]) {
      const bytes = countedToThree(folder, durable);
      bytes[recordsOf(bytes).at(-3) + 50] ^= 1;
      writeFileSync(folder.file(), bytes);
      if (durable) assert.throws(() => folder.open(Counter), shmError("CORRUPT", /of its log/));
      else assert.equal(contents(folder.open(Counter)).count, 1);
    }
  });
});

describe("a file that is damaged while it is open", () => {
  const Numbers = t.vec(t.u32);
  const init = (vec) => vec.extend(new Uint32Array(50_000).fill(1));

  it(needs(CUTTING, "gives CORRUPT if it is cut short, before or during a callback, and is not written to"), () => {
    for (const length of [0, 5000, 12 * KiB, 100 * KiB]) {
      for (
        const [use, durable, inside] of [["read", true, true], ["transaction", true, true], [
          "transaction",
          false,
          true,
        ], ["transaction", true, false]]
      ) {
        using folder = freshFolder();
        folder.open(Numbers, { init }).close();
        const store = folder.open(Numbers, { durable });
        const cut = () => truncateSync(store.path, length);
        if (!inside) cut();
        assert.throws(
          () =>
            store[use]((vec) => {
              if (use === "transaction") vec[0] = 2;
              if (inside) cut();
              return use === "read" ? vec.toArray().length : 0;
            }),
          CORRUPT,
          `${use} at ${length}`,
        );
        assert.throws(() => store.transaction((vec) => vec.push(1)), CORRUPT);
        assert.equal(store.verify().length, 1);
        store.close();
        assert.equal(statSync(store.path).size, length);
      }
    }
  });

  it(needs(CUTTING, "gives CORRUPT if another store is copied over it"), () => {
    using folder = freshFolder();
    const store = folder.open(Numbers, { init });
    store.backup(folder.file("backup"));
    // On macOS, `copyFileSync` may put a new file in its place.
    writeFileSync(store.path, readFileSync(folder.file("backup")));
    for (const use of ["read", "transaction"]) assert.throws(() => store[use]((vec) => vec.length), CORRUPT);
    store.close();
    assert.equal(digest(store.path), digest(folder.file("backup")));
    assertStoreSound(folder.open(Numbers));
  });

  it("gives CORRUPT if a pointer leads to a block of another layout that has been reached", () => {
    using folder = freshFolder(IN_MEMORY);
    copyFileSync(FIXTURES.closed, folder.file());
    using store = Store.open(folder.file(), FIXTURE_LAYOUT, { durable: false });
    // Together these make the list's second node the root.
    overwrite(store.path, 3224 * 4, Uint8Array.of(16, 0, 0, 0));
    overwrite(store.path, 2051 * 4, new Uint8Array(4));
    assert.throws(() => store.read((root) => root.list.next === root), shmError("CORRUPT", /two layouts/));
  });

  it("neither crashes nor hangs, whatever is scribbled on it", () => {
    using folder = freshFolder(IN_MEMORY);
    // Pages are checked once, so these get past the checksums.
    const where = fc.oneof(
      fc.integer({ min: 1024, max: 1064 }),
      fc.integer({ min: 2048, max: 2100 }),
      fc.integer({ min: 3072, max: 3420 }),
    );
    const word = fc.oneof(
      fc.integer({ min: 512, max: 720 }).map((index) => index * 8),
      fc.nat(40),
      fc.integer().map((value) => value >>> 0),
    );
    const uses = [
      (store) => contents(store),
      (store) => store.read((root) => [[...root.map].length, root.map.get("one"), root.text]),
      (store) =>
        store.transaction((root) => [root.map.delete("two"), root.map.set("four", 4n), root.vec.push(1)], {
          timeout: 20,
        }),
      (store) =>
        store.transaction((root, tx) => tx.assign(root, { ...FIXTURE_CONTENTS, list: root.list?.next, weak: null }), {
          timeout: 20,
        }),
      (store) => store.verify(),
    ];
    fc.assert(
      fc.property(fc.array(fc.tuple(where, word), { minLength: 1, maxLength: 12 }), (scribbles) => {
        copyFileSync(FIXTURES.closed, folder.file());
        using store = Store.open(folder.file(), FIXTURE_LAYOUT, { durable: false, maxSize: MiB });
        for (const [index, value] of scribbles) {
          overwrite(store.path, index * 4, new Uint8Array(Uint32Array.of(value).buffer));
        }
        for (const use of uses) {
          try {
            use(store);
          } catch (error) {
            if (!(error instanceof ShmError)) throw error;
          }
        }
      }),
      { numRuns: Number(process.env.STORE_RUNS ?? 1) * 400 },
    );
  });
});
