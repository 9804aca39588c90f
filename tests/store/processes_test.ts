import { chmodSync, copyFileSync, mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { Store, t } from "../../mod.ts";
import { assert, describe, isPending, it, KiB, MiB, shmError, until } from "../support/harness.ts";
import { needs, PROC, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, RUNTIMES, THIS_RUNTIME } from "../support/processes.ts";
import { anotherUser, container, isStopped, itWith, smallShm, starter } from "../survival/support.ts";
import { runKills } from "./kills.ts";
import { assertStoreSound, contents, Counter, digest, freshFolder } from "./support.ts";

const start = starter(new URL("./peers.ts", import.meta.url));
const Numbers = t.vec(t.u32);

/** A peer that has stopped itself. */
async function stopped(role, input, runtime = OTHER_RUNTIME) {
  const peer = start(runtime, role, input);
  await peer.next();
  await until(() => isStopped(peer.pid), "the peer has stopped");
  return peer;
}

async function together(peers) {
  await using cleanup = new AsyncDisposableStack();
  await Promise.all(peers.map((peer) => cleanup.use(peer).next()));
  for (const peer of peers) peer.go();
  return await Promise.all(peers.map((peer) => peer.result()));
}

describe("processes that share a store", () => {
  it("initialise it once and lose no update, in both runtimes at once", async () => {
    using folder = freshFolder();
    const created = await together(
      [...RUNTIMES, ...RUNTIMES].map((runtime) => start(runtime, "race", { path: folder.file(), increments: 5000 })),
    );
    assert.deepEqual([created.filter(Boolean).length, readFileSync(`${folder.file()}.inits`, "utf8")], [1, "x"]);
    assert.equal(contents(folder.open(Counter)).count, 20_000);
  });

  itWith(container(), "take turns across containers", async (options) => {
    using folder = freshFolder();
    await together(
      RUNTIMES.map((runtime) => start(runtime, "race", { path: folder.file(), increments: 5000 }, options)),
    );
    assert.equal(contents(folder.open(Counter)).count, 10_000);
  });

  it("do not deadlock in Store.atomic with the stores in opposite orders", async () => {
    using folder = freshFolder();
    const paths = [folder.file("a"), folder.file("b")];
    await together(
      [paths, paths.toReversed()].map((paths, index) => start(RUNTIMES[index], "atomics", { paths, count: 150 })),
    );
    assert.deepEqual(["a", "b"].map((name) => contents(folder.open(Counter, {}, name)).count), [300, 300]);
  });

  it(needs(SIGNALS, "get TIMEOUT and not a deadlock if they nest transactions in opposite orders"), async () => {
    using folder = freshFolder();
    const paths = [folder.file("a"), folder.file("b")];
    await using first = await stopped("nest", { paths }, "bun");
    await using second = await stopped("nest", { paths: paths.toReversed() }, "deno");
    for (const peer of [first, second]) peer.signal("SIGCONT");
    assert.deepEqual(new Set([await first.result(), await second.result()]), new Set([null, "TIMEOUT"]));
  });

  it("get the write lock from a writer that never pauses", async () => {
    using folder = freshFolder();
    const store = folder.open(Counter);
    await using hog = start(OTHER_RUNTIME, "hog", { path: store.path });
    await hog.next();
    for (let step = 0; step < 10; step++) {
      store.transaction((root) => root.count++, { timeout: 20_000 });
      await store.transactionAsync((root) => root.count++, { timeout: 20_000 });
    }
    store.transaction((root) => root.count = 0);
    await hog.result();
  });
});

describe(needs(SIGNALS, "a stopped writer"), () => {
  it("holds up other writers in all three forms, but no reader, opener or backup, and its death frees the write lock", async () => {
    using folder = freshFolder();
    const store = folder.open(Numbers, { init: (vec) => vec.push(1) });
    await using writer = await stopped("hold", { path: store.path, how: "transaction" });
    const push = (value) => (vec) => vec.push(value);
    const leaving = folder.open(Numbers);
    store.backup(folder.file("backup"));
    assert.deepEqual([contents(store), contents(leaving), contents(folder.open(Numbers, {}, "backup"))], [[1], [1], [
      1,
    ]]);
    assert.equal(store.tryTransaction(push(0)), null);
    assert.equal(Store.tryAtomic([folder.open(Numbers, {}, "free"), store], () => {}), null);
    assert.throws(() => store.transaction(push(0), { timeout: 20 }), shmError("TIMEOUT"));
    const controller = new AbortController();
    const waits = [store.transactionAsync(push(2)), Store.atomicAsync([store], ([vec]) => vec.push(3))];
    const failures = [
      assert.rejects(store.transactionAsync(push(0), { timeout: 20 }), shmError("TIMEOUT")),
      assert.rejects(store.transactionAsync(push(0), { signal: controller.signal }), { name: "AbortError" }),
      assert.rejects(leaving.transactionAsync(push(0)), shmError("CLOSED")),
    ];
    waits.push(store.transactionAsync(push(4)));
    controller.abort();
    leaving.close();
    await Promise.all(failures);
    assert.ok(await isPending(Promise.race(waits)));
    await writer.kill();
    assert.deepEqual([await Promise.all(waits), contents(store)], [[2, 3, 4], [1, 2, 3, 4]]);
  });
});

describe(needs(SIGNALS, "a stopped reader"), () => {
  for (const readOnly of [false, true]) {
    it(`keeps its snapshot and holds up only checkpoints${readOnly ? ", if read-only too" : ""}`, async () => {
      using folder = freshFolder();
      folder.open(Numbers, { init: (vec) => vec.extend(new Uint32Array(100_000).fill(1)) }).close();
      await using resumed = await stopped("hold", { path: folder.file(), how: "read", readOnly });
      await using killed = await stopped("hold", { path: folder.file(), how: "read", readOnly }, THIS_RUNTIME);
      const store = folder.open(Numbers);
      let value = 1;
      const overwrite = (times) =>
        Array.from({ length: times }, () => store.transaction((vec) => void vec.fill(++value)));
      overwrite(30);
      assert.ok(statSync(store.path).size > 11 * MiB);
      resumed.signal("SIGCONT");
      assert.deepEqual(await resumed.result(), [1]);
      await killed.kill();
      overwrite(30);
      assert.ok(statSync(store.path).size < 10 * MiB);
      assertStoreSound(store);
    });
  }
});

describe("a Worker that is terminated", () => {
  it("closes its stores", async () => {
    using folder = freshFolder();
    await using host = start(THIS_RUNTIME, "worker", { path: folder.file(), activity: "idle" });
    await host.next();
    assert.throws(() => folder.open(Counter, { reformat: true }), shmError("BORROWED"));
    host.go();
    await until(() => statSync(folder.file()).size < 32 * KiB, "the last writer has emptied the log");
  });

  // Deno ends a Worker only when it returns to its event loop, and so never inside a transaction.
  for (const activity of ["writing", "waiting"]) {
    it(`frees the write lock, if it was ${activity}`, async () => {
      using folder = freshFolder();
      const store = folder.open(Counter);
      await using holder = activity === "waiting"
        ? start("bun", "worker", { path: store.path, activity: "writing" })
        : null;
      await holder?.next();
      await using host = start("bun", "worker", { path: store.path, activity });
      await host.next();
      assert.equal(store.tryTransaction(() => {}), null);
      for (const peer of holder === null ? [host] : [host, holder]) {
        peer.go();
        await peer.next();
      }
      assert.equal(await store.transactionAsync((root) => ++root.count, { timeout: 20_000 }), 1);
    });
  }
});

describe("kill -9 of processes that move money", () => {
  for (const across of [false, true]) {
    it(`keeps the sum and every acknowledged commit, ${across ? "across two stores" : "in one store"}`, async () => {
      const { kills, commits } = await runKills({ rounds: 6, across });
      assert.ok(kills === 18 && commits > 18 * 20, `${commits} commits`);
    });
  }
});

describe("a Store.atomic that was cut off", () => {
  /** The files as they are between the decision and its confirmation, or just before the decision. */
  function cutOff(folder, decided) {
    mkdirSync(folder.file("live"));
    mkdirSync(folder.file("cut"));
    const stores = ["a", "b"].map((name) => folder.open(Counter, {}, `live/${name}`));
    Store.atomic(stores, (roots) => roots.forEach((root) => root.count = 1));
    const names = {};
    for (const [index, store] of stores.entries()) {
      const bytes = readFileSync(store.path);
      const records = [];
      for (
        let at = Number(bytes.readBigUInt64LE(528));
        bytes.readUInt32LE(at + 16) > 0;
        at += bytes.readUInt32LE(at + 16)
      ) records.push(at);
      const role = bytes[records.at(-2) + 36] === 2 ? "asker" : "decider";
      names[role] = "ab"[index];
      writeFileSync(
        folder.file(`cut/${names[role]}`),
        bytes.fill(0, records.at(role === "asker" || decided ? -1 : -2)),
      );
      store.close();
    }
    renameSync(folder.file("live"), folder.file("gone"));
    return names;
  }

  for (const decided of [true, false]) {
    it(`is ${decided ? "finished" : "undone"} wherever the files are moved together, and names a missing one`, () => {
      using folder = freshFolder();
      const { asker, decider } = cutOff(folder, decided);
      const [askerPath, deciderPath] = [asker, decider].map((name) => folder.file(`cut/${name}`));
      renameSync(deciderPath, folder.file("away"));
      const before = digest(askerPath);
      const missing = (error) =>
        shmError("NOT_FOUND")(error) && error.message.includes(`only ${JSON.stringify(deciderPath)} knows`);
      assert.throws(() => Store.open(askerPath, Counter), missing);
      Store.open(deciderPath, Counter).close();
      assert.throws(() => Store.open(askerPath, Counter, { readOnly: true }), missing);
      assert.equal(digest(askerPath), before);

      copyFileSync(folder.file("away"), deciderPath);
      for (const path of [deciderPath, askerPath]) {
        using store = Store.open(path, Counter);
        assert.equal(contents(store).count, Number(decided));
        assertStoreSound(store);
      }
      renameSync(askerPath, folder.file("alone"));
      renameSync(folder.file("cut"), folder.file("gone too"));
      assert.equal(contents(folder.open(Counter, {}, "alone")).count, Number(decided));
    });
  }
});

describe("a store's surroundings", () => {
  itWith(anotherUser(), "may be a folder and a file that can only be read", async (options) => {
    using folder = freshFolder();
    const store = folder.open(Counter, { mode: 0o644 });
    chmodSync(folder.path, 0o755);
    store.transaction((root) => root.count = 5);
    await using reader = start("bun", "readOnly", { path: store.path }, options);
    assert.deepEqual(await reader.result(), { refusal: "PERMISSION_DENIED", count: 5, problems: [] });
  });

  it("need no permission of Deno's but --allow-ffi", async () => {
    using folder = freshFolder();
    folder.open(Counter);
    await using reader = start("deno", "readOnly", { path: folder.file() }, { flags: [] });
    assert.deepEqual(await reader.result(), { refusal: null, count: 0, problems: [] });
  });

  itWith(smallShm(), "may be a full disk, which fails the commit and keeps the last state", async (options) => {
    for (const durable of [true, false]) {
      await using peer = start(THIS_RUNTIME, "fillDisk", { durable }, options);
      const full = "OUT_OF_MEMORY";
      assert.deepEqual(await peer.result(), { tooLarge: full, full, elsewhere: [full, full], lost: 0, problems: [] });
    }
  });

  it(needs(PROC, "do not lose private memory to it in step with what is written"), async () => {
    using folder = freshFolder();
    await using peer = start(THIS_RUNTIME, "churn", { path: folder.file(), megabytes: 200 });
    const { privateMegabytes, fileMegabytes } = await peer.result();
    assert.ok(
      privateMegabytes < 120 && fileMegabytes < 320,
      `${privateMegabytes} MiB private, ${fileMegabytes} MiB of file`,
    );
  });
});
