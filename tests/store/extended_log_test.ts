// A busy writer that is alone with a large store extends its log, and then checkpoints in slices.

import { copyFileSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { t } from "../../mod.ts";
import { assert, describe, it, until } from "../support/harness.ts";
import { needs, PROC, RELEASE } from "../support/needs.ts";
import { THIS_RUNTIME } from "../support/processes.ts";
import { importReleased } from "../support/released.ts";
import { fakeMeminfo, itWith, starter } from "../survival/support.ts";
import { assertScattered, init, layoutIn, saltOf, scatter, scatterIntoSweep } from "./scattered.ts";
import { assertStoreSound, freshFolder } from "./support.ts";

const { Store: OldStore, t: old } = RELEASE.isMet ? await importReleased() : {};
const Layout = layoutIn(t);
const start = starter(new URL("./scattering_peer.ts", import.meta.url));

/** How many KiB of the store's pages this process has copied. */
function copiedSize(store) {
  const mappings = readFileSync("/proc/self/smaps", "utf8").split(/^(?=[0-9a-f]+-)/m);
  return mappings.filter((text) => text.includes(`${store.path}\n`))
    .reduce((sum, text) => sum + Number(text.match(/^Anonymous: +(\d+)/m)[1]), 0);
}

/**
 * Commits until a checkpoint has just ended and kept its copies, and returns the last commit's number. On a loaded
 * machine the writer may never be busy enough for that, and it then stops between two slices.
 */
function scatterThroughCheckpoint(store) {
  for (let count = 0; count < 3; count++) {
    let commits = scatterIntoSweep(store);
    for (const salt = saltOf(store); saltOf(store) === salt;) commits = scatter(store);
    if (copiedSize(store) > 30_000) return commits;
  }
  return scatterIntoSweep(store);
}

// The library learns from /proc how much memory is available.
describe(needs([PROC, RELEASE], "an extended log"), () => {
  it("is recovered by either release after a kill between two slices", async () => {
    using folder = freshFolder();
    await using peer = start(THIS_RUNTIME, "stopInSweep", { path: folder.file() });
    const commits = await peer.next();
    await peer.kill();
    copyFileSync(folder.file(), folder.file("copy"));
    using released = OldStore.open(folder.file("copy"), layoutIn(old), { durable: false });
    for (const store of [folder.open(Layout), released]) {
      assertScattered(store, commits);
      assertScattered(store, scatter(store));
      assertStoreSound(store);
    }
  });

  it("can be joined between two slices by the first release, whose read then stays as it is", () => {
    using folder = freshFolder();
    const store = folder.open(Layout, { init });
    const commits = scatterIntoSweep(store);
    using released = OldStore.open(store.path, layoutIn(old), { durable: false });
    released.read(() => {
      for (let count = 0; count < 25; count++) scatter(store);
      assertScattered(released, commits);
    });
    for (let count = 0; count < 40; count++) scatter(count % 2 === 0 ? released : store);
    for (const handle of [store, released]) assertScattered(handle, commits + 65);
    assertStoreSound(store);
  });

  it("keeps rollbacks out of the file, and leaves nothing behind at the last close", () => {
    using folder = freshFolder();
    let store = folder.open(Layout, { init });
    store.close();
    const size = statSync(store.path).size;
    store = folder.open(Layout);
    scatterIntoSweep(store);
    assert.throws(() => store.transaction(() => assert.fail(`after commit ${scatter(store)}`)), /after commit/);
    const commits = scatterIntoSweep(store);
    store.close();
    assert.equal(statSync(store.path).size, size);
    assertScattered(folder.open(Layout), commits);
  });

  it("ends once the store is idle, which gives its memory back", async () => {
    using folder = freshFolder();
    const store = folder.open(Layout, { init });
    for (const work of [scatterIntoSweep, scatterThroughCheckpoint]) {
      const commits = work(store);
      assert.ok(copiedSize(store) > 30_000);
      // Transactions that change nothing must not keep it busy.
      await until(() => store.transaction(() => copiedSize(store) < 1000), "the copies are gone");
      assertScattered(store, commits);
    }
    assertStoreSound(store);
  });

  it("ends once the store is idle, also if its image has been built again since", async () => {
    using folder = freshFolder();
    const store = folder.open(Layout, { init });
    const commits = scatterIntoSweep(store);
    assertStoreSound(store);
    await until(() => copiedSize(store) < 1000, "the copies are gone");
    assertScattered(store, commits);
  });

  itWith(
    fakeMeminfo(),
    "is not applied by an opener that lacks the memory, which waits for a writer",
    async ({ prefix }) => {
      using folder = freshFolder();
      await using writer = start(THIS_RUNTIME, "stopInSweep", { path: folder.file() });
      const commits = await writer.next();
      await writer.kill();
      writeFileSync(folder.file("meminfo"), "MemTotal: 8000000 kB\nMemFree: 8000000 kB\nMemAvailable: 20000 kB\n");
      const options = { prefix: [...prefix, folder.file("meminfo")] };
      await using opener = start(THIS_RUNTIME, "openThrice", { path: folder.file(), commits }, options);
      assert.equal(await opener.next(), "OUT_OF_MEMORY");
      // A read-only handle runs no checkpoint, so the opener's timeout ends its wait.
      folder.open(Layout, { readOnly: true });
      opener.go();
      assert.equal(await opener.next(), "OUT_OF_MEMORY");
      // A writer runs one without a commit.
      folder.open(Layout);
      opener.go();
      assert.equal(await opener.result(), null);
    },
  );

  it("is not used where the file has little room to grow", async () => {
    using folder = freshFolder();
    folder.open(Layout, { init }).close();
    // That is room for an ordinary log of these commits, but not for an extended one.
    const blocks = Math.ceil((statSync(folder.file()).size + 1.5 * 2 ** 20) / 512);
    const prefix = ["sh", "-c", `ulimit -f ${blocks} && exec "$@"`, "sh"];
    await using peer = start(THIS_RUNTIME, "scatter", { path: folder.file(), count: 80 }, { prefix });
    await peer.result();
    assertScattered(folder.open(Layout), 80);
  });

  it("is not used while another Store has the file open", () => {
    using folder = freshFolder();
    const store = folder.open(Layout, { init });
    const reader = folder.open(Layout, { readOnly: true });
    for (let round = 0; round < 3; round++) {
      const salt = saltOf(store);
      // These change just over 8,192 pages.
      for (let count = 0; count < 17; count++) scatter(store);
      assert.notEqual(saltOf(store), salt);
    }
    assertScattered(reader, 51);
  });
});
