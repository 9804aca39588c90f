import {
  copyFileSync,
  existsSync,
  linkSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { Store } from "../../mod.ts";
import { assert, describe, it, shmError, until } from "../support/harness.ts";
import { DELETING, needs } from "../support/needs.ts";
import { OTHER_RUNTIME, THIS_RUNTIME } from "../support/processes.ts";
import { itWith, smallShm } from "../survival/support.ts";
import { startFilePeer, startInjected, tracing } from "./injecting.ts";
import { assertStoreSound, contents, Counter, freshFolder, Note } from "./support.ts";

const LOST = shmError("IO", /failed to store commits that were not yet durable/);

describe("a page that the kernel drops after a failed sync", () => {
  function prepare(folder) {
    for (const name of ["test.store", "test.store.other"]) folder.open(Note, {}, name).close();
  }

  async function losePage(folder, then) {
    const peer = startInjected(THIS_RUNTIME, "loseAPage", { path: folder.file(), then }, "msync:error=EIO:when=2");
    assert.equal(await peer.next(), "IO");
    return peer;
  }

  for (const [then, count] of [["commit", 11], ["atomic", 11], ["flush", 9], ["compact", 9], ["close", 9]]) {
    itWith(tracing, `is restored by ${then}, for a handle in another process too`, async () => {
      using folder = freshFolder();
      prepare(folder);
      const behind = folder.open(Note);
      await using peer = await losePage(folder, then);
      assert.throws(() => contents(behind), LOST);
      assert.throws(() => behind.transaction((root) => root.count++), LOST);
      peer.go();
      assert.equal(await peer.next(), null);
      await peer.kill();
      const expected = { count, text: "9".repeat(3000) };
      assert.deepEqual([contents(behind), contents(folder.open(Note))], [expected, expected]);
      behind.transaction((root) => root.count++, { durable: true });
      assertStoreSound(behind);
    });
  }

  itWith(tracing, "stops all commits if no handle has its contents, until the store is opened afresh", async () => {
    using folder = freshFolder();
    prepare(folder);
    const behind = folder.open(Note);
    await (await losePage(folder, "commit")).kill();
    assert.throws(() => behind.flush(), LOST);
    assert.throws(() => behind.close(), shmError("IO", /lost a write/));
    const store = folder.open(Note);
    const { count, text } = contents(store);
    assert.ok(count >= 1 && count < 9 && text === `${count}`.repeat(3000), `commit ${count}`);
    assertStoreSound(store);
  });
});

describe("a read-only Store that has seen a commit which the file then loses", () => {
  for (const texts of [[], ["kept"], ["kept", "last"]]) {
    it(`forgets it after a session that made ${texts.length} other commits and died`, () => {
      using folder = freshFolder();
      const note = (store, text) => store.transaction((root) => void (root.text = text));
      // A copy of an open store is what a kill would leave.
      const first = folder.open(Note, {}, "first");
      note(first, "base");
      copyFileSync(first.path, folder.file("second"));
      first.transaction((root, tx) => tx.assign(root, { count: 1, text: "lost" }));
      copyFileSync(first.path, folder.file());
      const reader = folder.open(Note, { readOnly: true });
      assert.deepEqual(contents(reader), { count: 1, text: "lost" });

      const second = folder.open(Note, {}, "second");
      for (const text of texts) note(second, text);
      const [before, after] = [reader, second].map(({ path }) => readFileSync(path));
      assert.deepEqual(after.subarray(0, 4096), before.subarray(0, 4096), "the anchor is the same");
      writeFileSync(reader.path, after, { flag: "r+" });
      assert.deepEqual(contents(reader), { count: 0, text: texts.at(-1) ?? "base" });
    });
  }
});

describe("Store.close", () => {
  for (const injection of ["msync,fdatasync:error=EIO", "msync:error=ENOSPC", "fdatasync:error=EIO:when=2"]) {
    itWith(tracing, `throws IO and closes after ${injection}`, async () => {
      using folder = freshFolder();
      folder.open(Note).close();
      const injections = injection.includes("ENOSPC") ? [injection, "fdatasync:error=ENOSPC"] : [injection];
      await using peer = startInjected(THIS_RUNTIME, "close", { path: folder.file() }, ...injections);
      assert.deepEqual(await peer.result(), ["IO", null, "CLOSED"]);
      assert.equal(contents(folder.open(Note)).count, 1);
    });
  }
});

describe("Store.backup", () => {
  for (const call of ["fdatasync", "fsync"]) {
    itWith(tracing, `leaves no file if its ${call} fails`, async () => {
      using folder = freshFolder();
      folder.open(Counter).close();
      await using peer = startInjected(THIS_RUNTIME, "backUp", { path: folder.file() }, `${call}:error=EIO`);
      assert.deepEqual([await peer.result(), readdirSync(folder.path)], ["IO", ["test.store"]]);
    });
  }
});

describe(needs(DELETING, "a store whose file has no name left"), () => {
  const GONE = shmError("NOT_FOUND", /deleted or replaced/);
  const ways = {
    deleted: (store) => rmSync(store.path),
    replaced(store) {
      store.backup(`${store.path}.backup`);
      renameSync(`${store.path}.backup`, store.path);
    },
  };

  for (const [way, lose] of Object.entries(ways)) {
    it(`refuses all that promises durability once it is ${way}, and can still be backed up and closed`, () => {
      using folder = freshFolder();
      const [store, other] = ["a", "b"].map((name) => folder.open(Counter, { durable: true }, name));
      const second = folder.open(Counter, { durable: true }, "a");
      lose(store);
      store.transaction((root) => root.count = 1, { durable: false });
      const increment = (root) => root.count++;
      for (const handle of [store, second]) {
        assert.throws(() => handle.transaction(increment), GONE);
        assert.throws(() => handle.transaction(() => {}), GONE);
        assert.throws(() => handle.flush(), GONE);
        assert.throws(() => handle.compact(), GONE);
      }
      // A store that joins comes last, so each of the two is once the one that decides.
      for (const [first, last] of [[store, other], [other, store]]) {
        assert.throws(() => first.transaction((root) => [increment(root), last.join(increment)]), GONE);
      }
      assert.deepEqual([contents(store).count, contents(other).count], [1, 0]);
      store.backup(folder.file("rescued"));
      store.close();
      second.close();
      assert.equal(contents(folder.open(Counter, {}, "rescued")).count, 1);
      assert.equal(existsSync(store.path), way === "replaced");
    });
  }

  it("is not one that has been renamed, or that has another link", () => {
    using folder = freshFolder();
    const store = folder.open(Counter, { durable: true });
    renameSync(store.path, folder.file("renamed"));
    store.transaction((root) => root.count++);
    linkSync(folder.file("renamed"), folder.file("linked"));
    rmSync(folder.file("renamed"));
    store.transaction((root) => root.count++);
    store.compact();
    store.close();
    using reopened = Store.open(folder.file("linked"), Counter);
    assert.equal(contents(reopened).count, 2);
  });
});

describe("a full disk", () => {
  for (const [reopen, fillFirst, durable] of [[false, false, true], [true, false, false], [true, true, true]]) {
    const when = !reopen
      ? "while it stays open"
      : `after it was closed ${fillFirst ? "on a full disk" : "with room left"}`;
    itWith(smallShm(), `lets a store delete, clear and compact ${when}`, async (options) => {
      await using peer = startFilePeer(OTHER_RUNTIME, "deleteOnFullDisk", { durable, reopen, fillFirst }, options);
      assert.deepEqual(await peer.result(), { refusal: "OUT_OF_MEMORY", left: 11_000, problems: [], isSmall: true });
    });
  }
});

describe("a filesystem without unnamed files and RENAME_NOREPLACE", () => {
  for (const hasLinks of [true, false]) {
    /** The runtimes use `openat`, so `when` counts only the library's calls of `open`, less one that it makes in Deno. */
    const start = (runtime, role, path, when, atRename = "") => {
      const refusals = [`renameat2:error=EINVAL${atRename}`, ...hasLinks ? [] : ["link,linkat:error=EPERM"]];
      if (runtime === "deno") when++;
      return startInjected(runtime, role, { path }, `open:error=EOPNOTSUPP:when=${when}`, ...refusals);
    };

    itWith(tracing, `takes new stores and backups, ${hasLinks ? "with" : "without"} hard links`, async () => {
      using folder = freshFolder();
      await using first = start(THIS_RUNTIME, "create", folder.file(), 2);
      first.go();
      await first.next();
      assert.equal(await first.result(), true);
      await using second = start(OTHER_RUNTIME, "backUp", folder.file(), 4);
      assert.equal(await second.result(), null);
      for (const { stderr } of [first, second]) assert.match(stderr, /RENAME_NOREPLACE.*INJECTED/);
      assert.deepEqual(readdirSync(folder.path).sort(), ["test.store", "test.store.backup"]);
      assert.equal(contents(folder.open(Counter, {}, "test.store.backup")).count, 1);
    });

    itWith(tracing, `keeps a store that appears meanwhile, ${hasLinks ? "with" : "without"} hard links`, async () => {
      using folder = freshFolder();
      await using peer = start(THIS_RUNTIME, "create", folder.file(), 2, ":signal=STOP");
      const pid = await peer.next();
      peer.go();
      await until(() => peer.stderr.includes("stopped by SIGSTOP"), "the peer is about to name its file");
      const store = folder.open(Counter, { init: (root) => root.count = 10 });
      process.kill(pid, "SIGCONT");
      assert.deepEqual([await peer.result(), contents(store).count], [false, 11]);
      assert.deepEqual(readdirSync(folder.path), ["test.store"]);
    });
  }
});
