// What a pool does when hooks are stuck or objects go bad, and when more is asked of it than it has.

import { AsyncLocalStorage } from "node:async_hooks";
import { ObjectPool } from "../../mod.ts";
import { assert, describe, isPending, it, shmError, sleep, until } from "../support/harness.ts";
import { assertCounts, fail, manual, recorded, settle } from "./support.ts";

/** A pool of ten whose first `create` never settles. */
function stuckOnce(options = {}) {
  let calls = 0;
  const create = () => ++calls === 1 ? new Promise(() => {}) : Promise.resolve(calls);
  return recorded({ create, maxObjects: 10, ...options }).pool;
}

describe("an ObjectPool whose create never settles", () => {
  it("fails the request that started it, and gives the other nine places to later ones", async () => {
    const pool = stuckOnce();
    await assert.rejects(pool.acquire({ timeout: 5 }), shmError("TIMEOUT"));
    for (let count = 0; count < 9; count++) await pool.acquire({ timeout: 0 });
    assertCounts(pool, { capacity: 10, inUse: 9, creating: 1 });
    await assert.rejects(pool.acquire({ timeout: 5 }), shmError("TIMEOUT"));
  });

  it("fails nobody if it was started ahead of need, by polling, or by a request that waits on", async () => {
    const starts = [() => {}, (pool) => pool.tryAcquire(), (pool) => void pool.acquire()];
    await Promise.all(starts.map(async (start, index) => {
      const pool = stuckOnce({ initial: index === 0 ? 1 : 0 });
      start(pool);
      for (let count = 0; count < 8; count++) await pool.acquire({ timeout: 800 });
      assert.equal(pool.stats().waiting, 0);
    }));
  });

  it("does not strand a request whose own object, slow to come, went to the one ahead of it", async () => {
    const create = manual();
    const { pool } = recorded({ create, maxObjects: 10 });
    const [first, second] = [pool.acquire(), pool.acquire()];
    await sleep(1100);
    create.calls[1].resolve("slow");
    assert.equal((await first).value, "slow");
    assert.equal(create.calls.length, 3);
    create.calls[2].resolve("another");
    assert.equal((await second).value, "another");
  });

  it("makes no more objects than requests when creations are merely slow", async () => {
    const create = manual();
    const { pool } = recorded({ create });
    const requests = Array.from({ length: 5 }, () => pool.acquire({ timeout: 60_000 }));
    for (const call of create.calls.toReversed()) call.resolve({});
    await Promise.all(requests);
    assertCounts(pool, { capacity: 5, inUse: 5 });
  });

  it("does not charge a later request with the failure of a creation that was given up on", async () => {
    const create = manual();
    const { pool, reported } = recorded({ create, maxObjects: 1 });
    await assert.rejects(pool.acquire({ timeout: 1 }), shmError("TIMEOUT"));
    const later = pool.acquire();
    create.calls[0].reject(new Error("old"));
    await settle();
    create.calls[1].resolve("new");
    assert.deepEqual([(await later).value, reported], ["new", ["create: old"]]);
  });
});

describe("ObjectPool's createTimeout", () => {
  it("fails the request, aborts the signal, frees the place and destroys what comes late", async () => {
    const calls = manual();
    const signals = [];
    const create = (_, signal) => (signals.push(signal), calls());
    const { pool, destroyed, reported } = recorded({ create, maxObjects: 1, createTimeout: 20 });
    await assert.rejects(pool.acquire(), shmError("TIMEOUT", /createTimeout of 20 ms/));
    assertCounts(pool, { capacity: 1 });
    const next = pool.acquire();
    calls.calls[0].resolve("late");
    calls.calls[1].resolve("prompt");
    assert.equal((await next).value, "prompt");
    await sleep(30);
    assert.deepEqual([signals.map(({ aborted }) => aborted), destroyed, reported], [[true, false], ["late"], []]);
  });

  it("reports a timeout that no request gets, once, and lets `await using` end", async () => {
    const create = (_, signal) => new Promise((_, reject) => signal.onabort = () => reject(signal.reason));
    const { reported } = recorded({ create, initial: 1, createTimeout: 1 });
    await until(() => reported.length > 0, "it is reported");
    await settle();
    assert.match(reported.join("|"), /^create: [^|]*createTimeout[^|]*$/);
    await stuckOnce({ initial: 1, createTimeout: 5 })[Symbol.asyncDispose]();
  });
});

describe("ObjectPool's hooks and AsyncLocalStorage", () => {
  it("run create and validate in the context of the request that needs the object", async () => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const note = (hook) => () => (seen.push(`${hook} ${storage.getStore()}`), {});
    const pool = new ObjectPool({ create: note("create"), validate: note("validate"), maxObjects: 1 });
    const first = await storage.run("a", () => pool.acquire());
    const [second, third] = ["b", "c"].map((name) => storage.run(name, () => pool.acquire()));
    const outside = pool.acquire();
    storage.run("a", () => first.discard());
    await second.then((lease) => storage.run("b", () => lease.release()));
    await third.then((lease) => storage.run("c", () => lease.detach()));
    await outside;
    assert.deepEqual(seen, ["create a", "create b", "validate c", "create undefined"]);
  });

  it("give each of several creations its own request, also one that jumped the queue", async () => {
    const storage = new AsyncLocalStorage();
    const create = () => Promise.resolve(storage.getStore());
    const pool = new ObjectPool({ create, maxObjects: 3 });
    const held = await Promise.all([pool.acquire(), pool.acquire(), pool.acquire()]);
    const requests = [0, 0, 1].map((priority, index) => storage.run(index, () => pool.acquire({ priority })));
    storage.run("other", () => held.forEach((lease) => lease.discard()));
    assert.deepEqual((await Promise.all(requests)).map(({ value }) => value), [0, 1, 2]);
  });
});

describe("ObjectPool's validate", () => {
  it("destroys what it refuses or fails on, until one passes, and skips what is new", async () => {
    const verdicts = { 1: () => {}, 2: () => null, 3: () => fail("broken"), 4: () => false };
    for (const wrap of [(hook) => hook, (hook) => (value) => Promise.try(hook, value)]) {
      const { pool, destroyed, reported } = recorded({ initial: 4, validate: wrap(({ id }) => verdicts[id]()) });
      assert.deepEqual([(await pool.acquire()).value.id, (await pool.acquire()).value.id], [1, 5]);
      assert.deepEqual([destroyed, reported], [[4, 3, 2], ["validate: broken"]]);
    }
  });

  it("checks an object that goes straight from one lease to the next, even with maxIdle: 0", async () => {
    const { pool, destroyed } = recorded({ maxObjects: 1, maxIdle: 0, validate: (value) => !value.isBad });
    const [first, second, third] = [pool.acquire(), pool.acquire(), pool.acquire()];
    (await first).release();
    (await second).value.isBad = true;
    (await second).release();
    assert.deepEqual([(await third).value.id, destroyed], [2, [1]]);
  });

  it("serves tryAcquire if it is synchronous, and otherwise throws and loses nothing", async () => {
    assert.equal(recorded({ initial: 3, validate: ({ id }) => id === 1 }).pool.tryAcquire().value.id, 1);
    const { pool } = recorded({ capacity: 1, validate: () => Promise.resolve(true) });
    assert.throws(() => pool.acquireSync(), { name: "TypeError", message: /validate is asynchronous/ });
    await settle();
    assertCounts(pool, { capacity: 1, idle: 1 });
  });

  it("that never settles holds up no later request", async () => {
    const { pool } = recorded({ initial: 2, validate: ({ id }) => id === 1 || new Promise(() => {}) });
    await assert.rejects(pool.acquire({ timeout: 1 }), shmError("TIMEOUT"));
    assert.equal((await pool.acquire({ timeout: 0 })).value.id, 1);
  });

  it("lets timers run while a loop acquires and releases", async () => {
    const { pool } = recorded({ capacity: 1, validate: () => true });
    let hasFired = false;
    setTimeout(() => hasFired = true, 1);
    for (let count = 0; count < 1e7 && !hasFired; count++) (await pool.acquire()).release();
    assert.ok(hasFired);
  });
});

describe("ObjectPool's idleTimeout", () => {
  it("destroys what has been idle that long, and not what is leased", async () => {
    const { pool, destroyed } = recorded({ initial: 3, idleTimeout: 10 });
    const lease = pool.acquireSync();
    await until(() => destroyed.length === 2, "two have expired");
    assertCounts(pool, { capacity: 3, inUse: 1 });
    lease.release();
    await until(() => destroyed.length === 3, "the third has expired");
    assert.deepEqual([destroyed, pool.acquireSync().value.id], [[1, 2, 3], 4]);
  });
});

describe("ObjectPool's maxWaiters", () => {
  it("refuses a request beyond it at once, and takes one again when there is room", async () => {
    const { pool } = recorded({ maxObjects: 1, maxWaiters: 1 });
    const lease = await pool.acquire();
    const waiting = pool.acquire();
    await assert.rejects(pool.acquire({ priority: 9 }), shmError("EXHAUSTED", /maxWaiters is 1/));
    lease.release();
    await waiting;
    assert.ok(await isPending(pool.acquire()));
  });

  it("does not count those whose object is being made", async () => {
    const { pool } = recorded({ create: () => Promise.resolve({}), maxObjects: 2, maxWaiters: 0 });
    const outcomes = await Promise.allSettled([pool.acquire(), pool.acquire(), pool.acquire()]);
    assert.deepEqual(outcomes.map(({ reason }) => reason?.code), [undefined, undefined, "EXHAUSTED"]);
  });
});

describe("ObjectPool.acquire with a priority", () => {
  it("serves the highest first and equals in order, whoever gives up", async () => {
    const { pool } = recorded({ capacity: 1 });
    const held = pool.acquireSync();
    const served = [];
    const requests = Array.from({ length: 500 }, (_, index) => {
      const request = { index, priority: (index * 7919) % 13 - 6.5, controller: new AbortController() };
      request.done = pool.acquire({ priority: request.priority, signal: request.controller.signal })
        .then((lease) => (served.push(index), lease.release()), () => {});
      if (index % 3 === 0) request.controller.abort();
      return request;
    });
    for (const { index, controller } of requests) if (index % 5 === 0) controller.abort();
    held.release();
    await Promise.all(requests.map(({ done }) => done));
    const kept = requests.filter(({ controller }) => !controller.signal.aborted);
    assert.deepEqual(served, kept.sort((left, right) => right.priority - left.priority).map(({ index }) => index));
  });

  it("refuses bad values of it and of the pool's limits", async () => {
    await assert.rejects(recorded().pool.acquire({ priority: NaN }), RangeError);
    await assert.rejects(recorded().pool.acquire({ priority: "1" }), TypeError);
    for (const name of ["idleTimeout", "createTimeout", "maxWaiters"]) {
      assert.throws(() => recorded({ [name]: -1 }), RangeError);
      assert.throws(() => recorded({ [name]: "1" }), TypeError);
    }
    assert.throws(() => recorded({ validate: true }), TypeError);
  });
});
