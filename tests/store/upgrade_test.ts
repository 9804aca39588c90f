// This release and the released commit on one store.

import { statSync } from "node:fs";
import { assert, describe, it, KiB, MiB } from "../support/harness.ts";
import { needs, RELEASE } from "../support/needs.ts";
import { THIS_RUNTIME } from "../support/processes.ts";
import { importReleased } from "../support/released.ts";
import { itWith } from "../survival/support.ts";
import { startInjected, tracing } from "./injecting.ts";
import { runKills } from "./kills.ts";
import { assertStoreSound, bloat, contents, Files, freshFolder, KEPT, Note } from "./support.ts";

const { Store: OldStore, t: old } = RELEASE.isMet ? await importReleased() : {};
const OldFiles = old?.map(old.text, old.blob);

describe(needs(RELEASE, "a handle of the released commit"), () => {
  it("reads, writes and grows a store that is compacted under it, and opens its backups", () => {
    using folder = freshFolder();
    using writer = OldStore.open(folder.file(), OldFiles, { durable: false });
    using reader = OldStore.open(folder.file(), OldFiles, { readOnly: true });
    const store = folder.open(Files);
    for (let round = 0; round < 3; round++) {
      bloat(writer, 5 * MiB);
      assert.deepEqual(contents(reader), KEPT);
      store.compact();
      assert.ok(statSync(store.path).size <= 40 * KiB);
      assert.deepEqual([contents(writer), contents(reader)], [KEPT, KEPT]);
    }
    store.backup(folder.file("backup"));
    using backup = OldStore.open(folder.file("backup"), OldFiles);
    bloat(backup);
    for (const handle of [writer, reader, backup]) assertStoreSound(handle);
  });

  itWith(tracing, "takes over from a compaction that is killed at any write or sync", async () => {
    const sizes = [];
    for (const call of ["pwrite64", "fdatasync", "ftruncate"]) {
      for (let when = 1;; when++) {
        using folder = freshFolder();
        const open = () => OldStore.open(folder.file(), OldFiles, { durable: false });
        let store = open();
        bloat(store, 200 * KiB);
        store.close();
        // Every other time it has the store open, and otherwise it recovers the file.
        store = when % 2 === 0 ? open() : null;
        await using peer = startInjected("bun", "compact", { path: folder.file() }, `${call}:signal=KILL:when=${when}`);
        const isKilled = await peer.result().then(() => false, () => true);
        using survivor = store ?? open();
        if (!isKilled) break;
        assert.equal((await peer.exited).signal, "SIGKILL", peer.stderr);
        assert.deepEqual(contents(survivor), KEPT, `${call} ${when}`);
        sizes.push(survivor.stats().size);
        // Enough for a checkpoint that shrinks the file, and then growth into what was cut off.
        for (let step = 0; step < 220; step++) {
          survivor.transaction((files) => files.set("a", new Uint8Array(20_000).fill(step)));
        }
        bloat(survivor, 200 * KiB);
        assert.deepEqual([contents(survivor), survivor.verify()], [KEPT, []], `${call} ${when}`);
      }
    }
    assert.ok(sizes.some((size) => size > 200 * KiB) && sizes.some((size) => size < 40 * KiB), `${sizes}`);
  });

  itWith(tracing, "follows a log that has been rebuilt after a failed sync", async () => {
    using folder = freshFolder();
    for (const name of ["test.store", "test.store.other"]) folder.open(Note, {}, name).close();
    using store = OldStore.open(folder.file(), old.struct({ count: old.u32, text: old.text }));
    const input = { path: store.path, then: "commit" };
    await using peer = startInjected(THIS_RUNTIME, "loseAPage", input, "msync:error=EIO:when=2");
    assert.equal(await peer.next(), "IO");
    peer.go();
    assert.equal(await peer.next(), null);
    await peer.kill();
    store.transaction((root) => root.count++);
    assert.deepEqual([contents(store), store.verify()], [{ count: 12, text: "9".repeat(3000) }, []]);
  });

  it("shares two stores with this release through kill -9, Store.atomic and compaction", async () => {
    const { kills } = await runKills({ rounds: 3, across: true, roles: ["compacting", "released", "released"] });
    assert.equal(kills, 9);
  });
});
