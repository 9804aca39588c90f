// Compaction among other handles and processes. packing_test.ts has what it keeps.

import { statSync } from "node:fs";
import { t } from "../../mod.ts";
import { assert, describe, it, KiB, MiB, shmError, until } from "../support/harness.ts";
import { CUTTING, needs, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, THIS_RUNTIME } from "../support/processes.ts";
import { isStopped, itWith, starter } from "../survival/support.ts";
import { startFilePeer, startInjected, tracing } from "./injecting.ts";
import { runKills } from "./kills.ts";
import { assertStoreSound, bloat, contents, Files, freshFolder, KEPT } from "./support.ts";

const start = starter(new URL("./peers.ts", import.meta.url));
const sizeOf = (store) => statSync(store.path).size;

describe("Store.compact", () => {
  it("shrinks the file of a lone handle, and otherwise once the last has closed", () => {
    using folder = freshFolder();
    const store = folder.open(Files);
    bloat(store, 20 * MiB);
    store.compact();
    assert.deepEqual([contents(store), sizeOf(store) <= 40 * KiB], [KEPT, true]);
    const other = folder.open(Files);
    bloat(store, 20 * MiB);
    store.compact();
    store.close();
    assert.deepEqual(contents(other), KEPT);
    other.close();
    assert.ok(sizeOf(other) <= 40 * KiB, `${sizeOf(other)}`);
    assertStoreSound(folder.open(Files));
  });

  it("shrinks the file under other handles, which go on reading, writing and growing it", () => {
    using folder = freshFolder();
    const [store, writer, reader] = [false, false, true].map((readOnly) => folder.open(Files, { readOnly }));
    for (const [bloater, compacter] of [[store, store], [writer, store], [writer, writer]]) {
      bloat(bloater, 20 * MiB);
      assert.deepEqual([contents(reader), sizeOf(store) > 20 * MiB], [KEPT, true]);
      compacter.compact();
      const isSmall = sizeOf(store) <= 40 * KiB && statSync(store.path).blocks * 512 < 200 * KiB;
      assert.equal(isSmall, CUTTING.isMet, `${sizeOf(store)}`);
      for (const handle of [store, writer, reader]) assert.deepEqual(contents(handle), KEPT);
    }
    assertStoreSound(reader);
  });

  it("takes a new store, a fresh backup and one that is compact already", () => {
    using folder = freshFolder();
    folder.open(Files, { init: (files) => files.set("b", KEPT.get("b")) }).backup(folder.file("backup"));
    for (const store of [folder.open(Files), folder.open(Files, {}, "backup")]) {
      store.compact();
      store.compact();
      assert.deepEqual([...contents(store).keys()], ["b"]);
      assertStoreSound(store);
    }
  });

  it("is refused where it could only wait for itself, and on a handle that cannot write", () => {
    using folder = freshFolder();
    const [store, twin, reader] = [false, false, true].map((readOnly) => folder.open(Files, { readOnly }));
    for (const outer of [store, twin]) {
      for (const how of ["read", "transaction"]) assert.throws(() => outer[how](() => store.compact()), TypeError);
    }
    assert.throws(() => reader.compact(), shmError("PERMISSION_DENIED"));
    assert.throws(() => store.compact({ timeout: -1 }), RangeError);
    store.close();
    assert.throws(() => store.compact(), shmError("CLOSED"));
  });

  for (const readOnly of [false, true]) {
    it(
      needs(SIGNALS, `leaves a stopped reader its snapshot${readOnly ? ", if read-only too" : ""}, and times out`),
      async () => {
        using folder = freshFolder();
        const Numbers = t.vec(t.u32);
        const first = folder.open(Numbers, { init: (vec) => vec.extend(new Uint32Array(MiB).fill(1)) });
        first.transaction((vec) => vec.truncate(10_000));
        first.close();
        await using reader = start(OTHER_RUNTIME, "hold", { path: folder.file(), how: "read", readOnly });
        await reader.next();
        await until(() => isStopped(reader.pid), "the reader has stopped");
        const store = folder.open(Numbers);
        // The first try packs the heap and cannot write it back. The second cannot start.
        for (const value of [2, 3]) {
          assert.throws(() => store.compact({ timeout: 30 }), shmError("TIMEOUT", /still reading/));
          store.transaction((vec) => void vec.fill(value));
        }
        reader.signal("SIGCONT");
        store.compact({ timeout: 20_000 });
        assert.deepEqual([await reader.result(), new Set(contents(store)), sizeOf(store) < 64 * KiB], [
          [1],
          new Set([3]),
          true,
        ]);
      },
    );
  }

  it("lets writers in while it waits for a reader", async () => {
    using folder = freshFolder();
    const store = folder.open(Files);
    bloat(store);
    await using cleanup = new AsyncDisposableStack();
    const compacter = folder.open(Files, { readOnly: true }).read(() => {
      const peer = cleanup.use(startFilePeer("bun", "compact", { path: store.path }));
      // The peer has packed the heap once the store's size has fallen, and then waits for this read.
      const deadline = performance.now() + 30_000;
      while (store.stats().size > MiB) assert.ok(performance.now() < deadline);
      for (let step = 0; step < 5; step++) {
        store.transaction((files) => files.set("c", Uint8Array.of(step)), { timeout: 20_000 });
      }
      return peer;
    });
    assert.deepEqual([await compacter.result(), contents(store).get("c"), sizeOf(store) < MiB], [
      null,
      Uint8Array.of(4),
      CUTTING.isMet,
    ]);
  });

  itWith(tracing, "changes nothing when a write or sync fails, and can be tried again", async () => {
    for (
      const injection of ["pwrite64:error=ENOSPC:when=1", "fdatasync:error=EIO:when=2", "fdatasync:error=EIO:when=3"]
    ) {
      using folder = freshFolder();
      bloat(folder.open(Files));
      const store = folder.open(Files);
      store.flush();
      await using peer = startInjected(THIS_RUNTIME, "compact", { path: store.path }, injection);
      assert.equal(await peer.result(), injection.includes("ENOSPC") ? "OUT_OF_MEMORY" : "IO");
      assert.deepEqual(contents(store), KEPT);
      store.compact();
      assert.deepEqual([contents(store), sizeOf(store) <= 40 * KiB], [KEPT, true]);
    }
  });

  it("keeps the sum and every acknowledged commit through kill -9", async () => {
    const { kills } = await runKills({ rounds: 3, across: true, roles: ["compacting", "compacting"] });
    assert.equal(kills, 9);
  });
});
