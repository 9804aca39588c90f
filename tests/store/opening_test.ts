import {
  copyFileSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  renameSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { relative } from "node:path";
import { pathToFileURL } from "node:url";
import { describeStore } from "../../lib/store/maintenance/inspect.ts";
import { Store, t } from "../../mod.ts";
import { assert, describe, it, KiB, leavesOut, shmError } from "../support/harness.ts";
import { MODES, needs, SPECIAL_FILES } from "../support/needs.ts";
import { FIXTURE_CONTENTS, FIXTURE_LAYOUT, FIXTURES } from "./fixture.ts";
import { assertStoreSound, contents, Counter, digest, freshFolder } from "./support.ts";

describe("Store.open", () => {
  leavesOut(MODES, "the mode of a new or reformatted store's file");

  it("creates, joins or refuses as the options say", () => {
    using folder = freshFolder();
    for (const options of [{ create: false }, { readOnly: true }]) {
      assert.throws(() => folder.open(Counter, options), shmError("NOT_FOUND"));
    }
    assert.throws(() => folder.open(Counter, {}, "no/folder"), shmError("NOT_FOUND"));
    assert.deepEqual(readdirSync(folder.path), []);
    let runs = 0;
    const init = (root) => root.count = ++runs;
    const stores = [{ createNew: true, mode: 0o640 }, {}, { create: false }].map((options) =>
      folder.open(Counter, { init, ...options })
    );
    assert.deepEqual(stores.map((store) => [store.created, contents(store).count]), [[true, 1], [false, 1], [
      false,
      1,
    ]]);
    assert.throws(() => folder.open(Counter, { createNew: true }), shmError("ALREADY_EXISTS"));
    assert.deepEqual(readdirSync(folder.path), ["test.store"]);
    if (MODES.isMet) assert.equal(statSync(folder.file()).mode & 0o777, 0o640);
  });

  it("refuses misuse before it touches the disk", () => {
    using folder = freshFolder();
    const step = { layout: Counter, run() {} };
    const types = [null, { durable: 1 }, { init: 5 }, { init: async () => {} }, { readOnly: true, reformat: true }];
    types.push({ create: false, createNew: true }, { migrate: { 1: step } }, { version: 2, migrate: { 1: {} } });
    for (const options of types) {
      assert.throws(() => Store.open(folder.file(), Counter, options), TypeError, JSON.stringify(options));
    }
    for (
      const options of [{ mode: 0o1000 }, { maxSize: 1 }, { version: 0 }, { timeout: NaN }, {
        version: 2,
        migrate: { 2: step },
      }]
    ) {
      assert.throws(() => folder.open(Counter, options), RangeError, JSON.stringify(options));
    }
    for (const path of ["", "a\0b", 5, new URL("http://localhost/a")]) {
      assert.throws(() => Store.open(path, Counter), TypeError);
    }
    assert.throws(() => folder.open(Counter, {}, "x".repeat(5000)), /too long/);
    assert.throws(() => folder.open({}), TypeError);
    assert.deepEqual(readdirSync(folder.path), []);
  });

  it("leaves no file if the initialiser throws, and runs it again next time", () => {
    using folder = freshFolder();
    assert.throws(() => folder.open(Counter, { init: (root) => root.count = -1 }), RangeError);
    assert.equal(existsSync(folder.file()), false);
    assert.equal(contents(folder.open(Counter, { init: (root) => root.count = 2 })).count, 2);
  });

  it(
    needs(SPECIAL_FILES, "finds one store through relative paths, URLs, symbolic links, hard links and renames"),
    () => {
      using folder = freshFolder();
      mkdirSync(folder.file("dé p"));
      symlinkSync("dé p/../dé p/real", folder.file("link"));
      const first = folder.open(Counter, {}, "link");
      assert.equal(first.path, folder.file("dé p/real"));
      linkSync(first.path, folder.file("hard"));
      for (const path of [relative(process.cwd(), first.path), pathToFileURL(first.path), folder.file("hard")]) {
        using other = Store.open(path, Counter, { create: false });
        other.transaction((root) => root.count++);
      }
      renameSync(first.path, folder.file("moved"));
      first.transaction((root) => root.count++);
      assert.equal(contents(folder.open(Counter, {}, "moved")).count, 4);
      symlinkSync("loop", folder.file("loop"));
      assert.throws(() => folder.open(Counter, {}, "loop"), shmError("IO", /ELOOP/));
      assert.throws(() => folder.open(Counter, {}, "dé p"), shmError("CORRUPT", /regular file/));
    },
  );

  it("needs only the one file, after a clean close or not, and changes nothing by reading it", () => {
    using folder = freshFolder();
    const store = folder.open(Counter);
    store.transaction((root) => root.count = 7);
    copyFileSync(store.path, folder.file("unclosed"));
    store.close();
    renameSync(store.path, folder.file("closed"));
    assert.ok(statSync(folder.file("closed")).size <= 32 * KiB);
    for (const [name, options] of [["unclosed", { readOnly: true }], ["closed", { readOnly: true }], ["closed", {}]]) {
      const before = digest(folder.file(name));
      const copy = folder.open(Counter, options, name);
      assert.equal(contents(copy).count, 7);
      if (options.readOnly) assert.throws(() => copy.transaction(() => {}), shmError("PERMISSION_DENIED", /readOnly/));
      copy.close();
      assert.equal(digest(folder.file(name)), before);
    }
  });

  it("keeps a read-only handle up to date while writers come and go", () => {
    using folder = freshFolder();
    folder.open(t.vec(t.f64)).close();
    const onlooker = folder.open(t.vec(t.f64), { readOnly: true });
    for (let round = 1; round <= 6; round++) {
      const writer = folder.open(t.vec(t.f64));
      writer.transaction((vec) => vec.extend(new Float64Array(5000).fill(round)));
      if (round % 2 === 0) assert.equal(onlooker.read((vec) => vec.at(-1)), round);
      writer.close();
      if (round % 3 === 0) assert.equal(onlooker.read((vec) => vec.length), round * 5000);
    }
    onlooker.read(() => {
      using writer = Store.open(onlooker.path, t.vec(t.f64));
      writer.transaction((vec) => vec.push(7));
    });
    assert.equal(onlooker.read((vec) => vec.at(-1)), 7);
    assertStoreSound(onlooker);
  });

  it("reformats anything, but not while it is open", () => {
    using folder = freshFolder();
    writeFileSync(folder.file(), "not a store", { mode: 0o604 });
    assert.throws(() => folder.open(Counter, { createNew: true }), shmError("ALREADY_EXISTS"));
    const store = folder.open(Counter, { reformat: true, init: (root) => root.count = 1 });
    assert.throws(() => folder.open(t.text, { reformat: true }), shmError("BORROWED"));
    assert.equal(contents(store).count, 1);
    store.close();
    const again = folder.open(t.text, { reformat: true });
    assert.deepEqual([again.created, contents(again), readdirSync(folder.path)], [true, { value: "" }, ["test.store"]]);
    if (MODES.isMet) assert.equal(statSync(folder.file()).mode & 0o777, 0o604);
  });

  it("reads the files of format version 1", () => {
    using folder = freshFolder();
    for (const fixture of Object.values(FIXTURES)) {
      copyFileSync(fixture, folder.file());
      for (const readOnly of [true, false]) {
        const store = folder.open(FIXTURE_LAYOUT, { readOnly });
        assert.deepEqual([store.version, contents(store)], [3, FIXTURE_CONTENTS]);
        assert.equal(store.read((root) => root.map.get("two")), 2n);
        assertStoreSound(store);
        store.close();
      }
    }
  });
});

describe("another layout", () => {
  const V1 = t.struct({ users: t.vec(t.rc(t.struct({ name: t.text, age: t.u8 }))), notes: t.map(t.u32, t.text) });
  const V2 = t.struct({
    users: t.vec(t.rc(t.struct({ name: t.text, age: t.u16 }))),
    notes: t.map(t.u32, t.text),
    count: t.u32,
  });

  function openV1(folder) {
    const ada = { value: { name: "Ada", age: 36 } };
    return folder.open(V1, { init: (root, tx) => tx.assign(root, { users: [ada, ada], notes: [[1, "one"]] }) });
  }

  it("is INCOMPATIBLE, with the difference named and the file unchanged", () => {
    using folder = freshFolder();
    openV1(folder).close();
    const before = digest(folder.file());
    const run = () => assert.fail("must not run");
    const cases = [
      [{}, /field "users\[\]\*\.age" is u16 here but u8 in the existing one/],
      [{ version: 2 }, /version is 2 here but 1 .* is u16 here/],
      [{ version: 2, migrate: { 1: { layout: Counter, run } } }, /in migrate\[1\]\.layout, field "count"/],
      [{ version: 2, readOnly: true, migrate: { 1: { layout: V1, run } } }, /without readOnly/],
    ];
    for (const [options, message] of cases) {
      assert.throws(() => folder.open(V2, options), shmError("INCOMPATIBLE", message));
    }
    assert.equal(digest(folder.file()), before);
  });

  it("keeps what was shared, and its weak references, from one assignment of a migration to the next", () => {
    using folder = freshFolder();
    const [Old, New] = [t.u8, t.u32].map((id) => t.struct({ all: t.vec(t.rc(id)), best: t.rc(id), last: t.weak(id) }));
    const one = { value: 1 };
    folder.open(Old, { init: (root) => (root.all.push(one), root.best = root.last = root.all[0]) }).close();
    function run(old, root, tx) {
      assert.throws(() => root.last = old.last, /Assign a t\.rc that holds it first/);
      root.all = old.all;
      root.all.clear();
      tx.assign(root, old);
    }
    const store = folder.open(New, { version: 2, migrate: { 1: { layout: Old, run } } });
    assert.deepEqual(contents(store), { all: [one], best: one, last: one });
    assert.deepEqual(store.read((root, { counts }) => counts(root.best)), { strong: 2, weak: 1 });
    assertStoreSound(store);
  });

  it("is migrated to once, as one transaction that leaks nothing", () => {
    using folder = freshFolder();
    const old = openV1(folder);
    const before = contents(old);
    let runs = 0;
    const migrating = (count) => ({
      version: 2,
      migrate: {
        1: {
          layout: V1,
          run(old, root) {
            runs++;
            root.users = old.users;
            root.notes = old.notes;
            old.notes.clear();
            root.count = count;
          },
        },
      },
    });
    assert.throws(() => folder.open(V2, migrating(-1)), RangeError);
    assert.deepEqual(contents(old), before);
    const [store] = [folder.open(V2, migrating(5)), folder.open(V2, migrating(6)), folder.open(V2)];
    assert.deepEqual([runs, store.version, store.created, contents(store)], [2, 2, false, { ...before, count: 5 }]);
    assert.equal(store.read((root, { counts }) => counts(root.users[0]).strong), 2);
    assertStoreSound(store);
    for (const use of ["read", "transaction"]) {
      assert.throws(() => old[use](() => {}), shmError("INCOMPATIBLE", /has been migrated/));
    }
    assert.throws(() => folder.open(V1, { version: 1 }), shmError("INCOMPATIBLE", /newer program/));
  });
});

describe("describeStore", () => {
  it("gives the sizes that Store.stats does", () => {
    using folder = freshFolder();
    const store = folder.open(t.text, { version: 3, init: (root) => root.value = "x".repeat(64 * KiB) });
    const expected = { path: store.path, version: 3, ...store.stats(), layout: [{ path: "", type: "text" }] };
    assert.deepEqual(describeStore(store.path), expected);
  });
});

describe("Store.backup", () => {
  it("writes the last commit to a store of its own, and overwrites nothing", () => {
    using folder = freshFolder();
    const [writer, other] = [folder.open(t.vec(t.text)), folder.open(t.vec(t.text), { readOnly: true })];
    writer.transaction((vec) => vec.push("kept", "x".repeat(100_000)));
    const before = contents(writer);
    writer.transaction((vec) => {
      vec.clear();
      other.backup(folder.file("backup"));
    });
    const backup = folder.open(t.vec(t.text), {}, "backup");
    assert.deepEqual([contents(backup), contents(writer)], [before, []]);
    assertStoreSound(backup);
    for (const path of [backup.path, writer.path]) assert.throws(() => writer.backup(path), shmError("ALREADY_EXISTS"));
  });
});

describe("a store's URL", () => {
  it("is refused if its escapes name no file", () => {
    using folder = freshFolder();
    for (const name of ["100%.store", "a%2Fb"]) {
      assert.throws(() => Store.open(new URL(`${pathToFileURL(folder.path)}/${name}`), Counter), TypeError);
    }
    using store = Store.open(new URL(`${pathToFileURL(folder.path)}/100%25.store`), Counter);
    assert.equal(store.path, folder.file("100%.store"));
  });
});
