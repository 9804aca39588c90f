import { Store } from "../../mod.ts";
import { assert, describe, it, shmError } from "../support/harness.ts";
import { RUNTIMES } from "../support/processes.ts";
import { startFilePeer } from "./injecting.ts";
import { contents, Counter, freshFolder, IN_MEMORY } from "./support.ts";

const increment = (root) => ++root.count;
const countsOf = (stores) => stores.map((store) => contents(store).count);
const openAll = (folder, names) => [...names].map((name) => folder.open(Counter, {}, name));

describe("Store.join", () => {
  it("commits or rolls back with the Store.atomic or the transaction that it is called in", async () => {
    using folder = freshFolder();
    const [a, b, c] = openAll(folder, "abc");
    const outers = [
      (body) => Store.atomic([a], ([root]) => body(root)),
      (body) => Store.atomic([a, b], ([root]) => body(root)),
      (body) => a.transaction(body),
      (body) => a.transactionAsync(body),
    ];
    for (const [index, outer] of outers.entries()) {
      const body = (root) => {
        increment(root);
        assert.equal(c.join((root) => (b.join(increment), increment(root))), index + 1);
      };
      await assert.rejects(async () => await outer((root) => (body(root), assert.fail("never mind"))), /never mind/);
      assert.deepEqual(countsOf([a, b, c]), [index, index, index]);
      await outer(body);
      assert.deepEqual(countsOf([a, b, c]), [index + 1, index + 1, index + 1]);
    }
  });

  it("keeps the store's write lock and its references to the end, and later calls join too", () => {
    using folder = freshFolder();
    const [a, b, twin] = openAll(folder, "abb");
    let kept;
    a.transaction(() => {
      b.join((root) => void (kept = root));
      kept.count++;
      b.transaction(increment);
      Store.atomic([a, b], (roots) => roots.forEach(increment));
      assert.deepEqual([contents(b).count, contents(twin).count, twin.tryTransaction(increment)], [3, 0, null]);
    });
    assert.deepEqual(countsOf([a, twin]), [1, 3]);
    assert.throws(() => kept.count, shmError("CLOSED"));
  });

  it("poisons the whole transaction if its callback throws", () => {
    using folder = freshFolder();
    const [a, b] = openAll(folder, "ab");
    const swallowing = (root) => {
      increment(root);
      assert.throws(() => b.join((root) => (increment(root), assert.fail())));
    };
    assert.throws(() => a.transaction(swallowing), shmError("POISONED"));
    assert.deepEqual(countsOf([a, b]), [0, 0]);
  });

  it("belongs to the innermost of two separate transactions, or is refused", () => {
    using folder = freshFolder();
    const [a, b, c] = openAll(folder, "abc");
    assert.throws(() =>
      a.transaction((root) => {
        increment(root);
        b.transaction(() => {
          assert.throws(() => a.join(increment), /separate transactions/);
          a.transaction(() => assert.throws(() => c.join(increment), /separate transactions/));
          c.join(increment);
        });
        b.join(increment);
        throw new Error("never mind");
      }), /never mind/);
    assert.deepEqual(countsOf([a, b, c]), [0, 0, 1]);
  });

  it("refuses misuse and leaves the transaction sound", () => {
    using folder = freshFolder(IN_MEMORY);
    const [a, twin, closed, ...rest] = openAll(folder, [
      "a",
      "a",
      ...Array.from({ length: 65 }, (_, index) => `${index}`),
    ]);
    const reader = folder.open(Counter, { readOnly: true }, "1");
    closed.close();
    assert.throws(() => a.join(increment), /none is running/);
    assert.throws(() => a.read(() => rest[0].join(increment)), /none is running/);
    a.transaction((root) => {
      increment(root);
      assert.throws(() => twin.join(increment), /would wait for itself/);
      assert.throws(() => closed.join(increment), shmError("CLOSED"));
      assert.throws(() => reader.join(increment), shmError("PERMISSION_DENIED"));
      assert.throws(() => rest[0].join(async () => {}), TypeError);
      assert.throws(() => rest[0].read(() => rest[0].join(increment)), /inside read/);
      for (const store of rest.slice(0, 63)) store.join(increment);
      assert.throws(() => rest[63].join(increment), RangeError);
    });
    assert.deepEqual(countsOf([a, ...rest]), [...Array(64).fill(1), 0]);
  });

  it("gives TIMEOUT and not a deadlock if two processes join in opposite orders", async () => {
    using folder = freshFolder();
    const stores = openAll(folder, "ab");
    await using cleanup = new AsyncDisposableStack();
    const peers = [stores, stores.toReversed()].map((order, index) =>
      cleanup.use(startFilePeer(RUNTIMES[index], "join", { paths: order.map(({ path }) => path) }))
    );
    const codes = await Promise.all(peers.map((peer) => peer.result()));
    assert.deepEqual([new Set(codes), countsOf(stores)], [new Set([null, "TIMEOUT"]), [1, 1]]);
  });
});
