import { assert, describe, isPending, it, shmError } from "../support/harness.ts";
import { assertCounts, fail, manual, recorded, settle } from "./support.ts";

describe("ObjectPool.acquire", () => {
  it("serves in order, and lets no later call overtake", async () => {
    const { pool } = recorded({ capacity: 1 });
    const lease = pool.acquireSync();
    const order = [];
    const use = (name) => pool.acquire().then((next) => [order.push(name), next.release()]);
    const early = [use("a"), use("b")];
    lease.release();
    assert.equal(pool.tryAcquire(), null);
    await Promise.all([...early, use("c")]);
    assert.deepEqual(order, ["a", "b", "c"]);
  });

  it("rejects bad options and an aborted signal, and takes nothing", async () => {
    const { pool } = recorded({ capacity: 1 });
    for (const method of ["acquire", "refill", "drain"]) {
      await assert.rejects(pool[method]({ timeout: -1 }), RangeError);
      await assert.rejects(pool[method]({ signal: {} }), TypeError);
      await assert.rejects(pool[method](5), TypeError);
      await assert.rejects(pool[method]({ signal: AbortSignal.abort(new Error("stop")) }), /stop/);
    }
    assert.throws(() => pool.acquireSync({ timeout: NaN }), RangeError);
    assertCounts(pool, { capacity: 1, idle: 1 });
  });

  it("times out no sooner than asked, however long that is", async () => {
    const { pool } = recorded({ maxObjects: 1 });
    const lease = await pool.acquire({ timeout: 0 });
    const start = performance.now();
    const [brief, patient] = [pool.acquire({ timeout: 15.5 }), pool.acquire({ timeout: 2 ** 32 })];
    await assert.rejects(brief, shmError("TIMEOUT", /15.5 ms/));
    assert.ok(performance.now() - start >= 15.5);
    lease.release();
    assert.equal((await patient).value.id, 1);
  });

  it("keeps an object whose request gave up while it was being made, and reports a failure", async () => {
    const create = manual();
    const { pool, reported } = recorded({ create });
    const controller = new AbortController();
    const [timed, cancelled] = [pool.acquire({ timeout: 1 }), pool.acquire({ signal: controller.signal })];
    await assert.rejects(timed, shmError("TIMEOUT"));
    controller.abort(new Error("stop"));
    await assert.rejects(cancelled, /stop/);
    create.calls[0].resolve("kept");
    create.calls[1].reject(new Error("unheard"));
    await settle();
    assertCounts(pool, { capacity: 2, idle: 1 });
    assert.deepEqual(reported, ["create: unheard"]);
  });

  it("takes an object that comes back before the one made for it", async () => {
    const create = manual();
    const { pool } = recorded({ create });
    pool.attach("old");
    const lease = pool.acquireSync();
    const next = pool.acquire();
    lease.release();
    assert.equal((await next).value, "old");
    assertCounts(pool, { capacity: 2, inUse: 1, creating: 1 });
  });

  it("skips a request whose signal is aborted but which has not heard yet", async () => {
    const { pool } = recorded({ capacity: 1 });
    const lease = pool.acquireSync();
    const controller = new AbortController();
    controller.signal.addEventListener("abort", () => lease.release());
    const cancelled = pool.acquire({ signal: controller.signal });
    controller.abort(new Error("stop"));
    await assert.rejects(cancelled, /stop/);
    assertCounts(pool, { capacity: 1, idle: 1 });
  });

  it("keeps a lease whose signal is aborted after it was served", async () => {
    const { pool } = recorded({ capacity: 1 });
    const lease = pool.acquireSync();
    const controller = new AbortController();
    const next = pool.acquire({ signal: controller.signal });
    lease.release();
    controller.abort();
    assert.equal((await next).value.id, 1);
    assertCounts(pool, { capacity: 1, inUse: 1 });
  });

  for (const taskCount of [1, 3]) {
    it(`lets timers run while ${taskCount} tasks use one object without pause`, async () => {
      const { pool } = recorded({ capacity: 1 });
      let fired = false;
      setTimeout(() => fired = true, 1);
      await Promise.all(Array.from({ length: taskCount }, async () => {
        for (let step = 0; step < 5e6 && !fired; step++) (await pool.acquire()).release();
      }));
      assert.ok(fired);
    });
  }
});

describe("ObjectPool with 100,000 waiters", () => {
  const COUNT = 100_000;

  it("serves half in order after the other half is cancelled", async () => {
    const { pool } = recorded({ capacity: 1 });
    const lease = pool.acquireSync();
    const controller = new AbortController();
    const [served, cancelled] = [[], []];
    const all = Array.from(
      { length: COUNT },
      (_, index) =>
        pool.acquire(index % 2 ? { signal: controller.signal } : { timeout: 600_000 })
          .then((next) => [served.push(index), next.release()], () => cancelled.push(index)),
    );
    controller.abort();
    assertCounts(pool, { capacity: 1, inUse: 1, waiting: COUNT / 2 });
    lease.release();
    await Promise.all(all);
    assert.deepEqual([served.length, cancelled.length], [COUNT / 2, COUNT / 2]);
    assert.ok(served.every((index, position) => index === 2 * position));
    assertCounts(pool, { capacity: 1, idle: 1 });
  });

  it("fails them all, without recursion, when create starts to throw", async () => {
    const error = new Error("down");
    let calls = 0;
    const create = () => {
      if (calls++ > 0) throw error;
    };
    const { pool } = recorded({ capacity: 1, create });
    const lease = pool.acquireSync();
    const all = Array.from({ length: COUNT }, () => pool.acquire().catch((reason) => reason));
    lease.discard();
    assert.ok((await Promise.all(all)).every((reason) => reason === error));
    assert.equal(calls, COUNT + 1);
    assertCounts(pool, { capacity: 1 });
  });
});

async function assertRefuses(pool, message) {
  const refusal = shmError("CLOSED", message);
  for (const method of ["tryAcquire", "acquireSync", "attach", "tryAttach"]) {
    assert.throws(() => pool[method](), refusal);
  }
  for (const promise of [() => pool.acquire(), () => pool.refill(), () => pool.expand(1)]) {
    await assert.rejects(promise, refusal);
  }
}

describe("ObjectPool.drain", () => {
  it("refuses new requests, serves old ones, and ends when all is destroyed", async () => {
    const destroy = manual();
    const { pool } = recorded({ capacity: 1, destroy });
    const lease = pool.acquireSync();
    const waiting = pool.acquire();
    const drained = pool.drain();
    await assertRefuses(pool, /draining/);
    lease.release();
    (await waiting).release();
    assert.ok(await isPending(drained));
    destroy.calls[0].resolve();
    await drained;
    await assertRefuses(pool, /drained/);
    await pool.drain();
    assertCounts(pool, { capacity: 1 });
  });

  it("is lifted for a listener that hears of the cancellation first", async () => {
    const { pool } = recorded({ capacity: 2 });
    pool.acquireSync();
    const controller = new AbortController();
    let lease;
    controller.signal.addEventListener("abort", () => lease = pool.tryAcquire());
    const cancelled = pool.drain({ signal: controller.signal });
    controller.abort(new Error("stop"));
    await assert.rejects(cancelled, /stop/);
    assert.equal(lease.value.id, 1);
  });

  it("waits for a creation that nobody wants", async () => {
    const create = manual();
    const { pool, destroyed } = recorded({ create, initial: 1 });
    const drained = pool.drain();
    assert.ok(await isPending(drained));
    create.calls[0].resolve("late");
    await drained;
    assert.deepEqual(destroyed, ["late"]);
  });

  it("is lifted, with the idle objects intact, when the last drain gives up", async () => {
    const { pool } = recorded({ capacity: 2 });
    pool.acquireSync();
    const controller = new AbortController();
    const cancelled = pool.drain({ signal: controller.signal });
    await assert.rejects(pool.drain({ timeout: 1 }), shmError("TIMEOUT", /drain/));
    await assertRefuses(pool, /draining/);
    controller.abort(new Error("stop"));
    assert.equal(pool.acquireSync().value.id, 1);
    await assert.rejects(cancelled, /stop/);
  });
});

describe("ObjectPool.close", () => {
  it("destroys the idle now and the leased on return, without a reset", async () => {
    const { pool, destroyed, reported } = recorded({ capacity: 2, reset: () => fail("reset") });
    const lease = pool.acquireSync();
    pool[Symbol.dispose]();
    pool.close();
    assert.deepEqual([destroyed, lease.value.id], [[1], 2]);
    lease.release();
    assert.deepEqual([destroyed, reported], [[1, 2], []]);
    await assertRefuses(pool, /closed/);
    await assert.rejects(pool.drain(), shmError("CLOSED"));
    assert.throws(() => pool.stats(), shmError("CLOSED"));
    assert.throws(() => pool.trim(), shmError("CLOSED"));
  });

  it("rejects all waits and aborts creations, of which only a real failure is reported", async () => {
    const hook = manual();
    let signal;
    const { pool, destroyed, reported } = recorded({ initial: 4, create: (_, given) => (signal = given, hook()) });
    const waits = [pool.acquire(), pool.refill(), pool.drain()];
    assert.equal(signal.aborted, false);
    pool.close();
    await Promise.all(waits.map((wait) => assert.rejects(wait, shmError("CLOSED"))));
    hook.calls[0].resolve("late");
    hook.calls[1].reject(signal.reason);
    hook.calls[2].reject(new Error("aborted", { cause: signal.reason }));
    hook.calls[3].reject(new Error("real"));
    await settle();
    assert.deepEqual([destroyed, reported], [["late"], ["create: real"]]);
  });

  it("leaves alone the signal of an object that has been made", async () => {
    for (const make of [(signal) => ({ signal }), (signal) => Promise.resolve({ signal })]) {
      const { pool } = recorded({ create: (_, signal) => make(signal) });
      const { value } = await pool.acquire();
      pool.close();
      assert.equal(value.signal.aborted, false);
    }
  });

  it("under await using, waits for hooks and not for leases", async () => {
    const [reset, destroy] = [manual(), manual()];
    const { pool } = recorded({ capacity: 2, reset, destroy });
    pool.acquireSync();
    pool.acquireSync().release();
    const disposed = pool[Symbol.asyncDispose]();
    reset.calls[0].resolve();
    assert.ok(await isPending(disposed));
    destroy.calls[0].resolve();
    await disposed;
    await pool[Symbol.asyncDispose]();
    assert.equal(destroy.calls.length, 1);
  });
});
