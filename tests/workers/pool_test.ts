import { existsSync } from "node:fs";
import { Segment, WorkerPool } from "../../mod.ts";
import { assert, assertSound, describe, isPending, it, shmError, until } from "../support/harness.ts";
import { needs, SHELL, SIGNALS } from "../support/needs.ts";
import { commandFor, OTHER_RUNTIME, THIS_RUNTIME } from "../support/processes.ts";
import { IS_WINDOWS, segmentPath } from "../support/system.ts";
import { clearFlag, flag, isRunning, LIBRARY, scratchFolder, TASKS } from "./support.ts";

const commandOf = (runtime) => commandFor(runtime, "").slice(0, -1);

describe("WorkerPool", () => {
  it("warns of a call that waits behind the stream whose loop made it", async () => {
    await using pool = await WorkerPool.start(TASKS, { size: 1 });
    const [warn, lines] = [console.warn, []];
    console.warn = (_, line) => lines.push(line);
    let sum;
    try {
      for await (const a of pool.stream("count", 100)) {
        sum = pool.call("add", { a, b: 2 });
        await until(() => lines.length > 0, "the pool warns");
        break;
      }
    } finally {
      console.warn = warn;
    }
    assert.match(lines.join(), /every worker is held by a stream.*higher concurrency/);
    assert.equal(await sum, 2);
  });

  it("runs a module's exports in one process for each core, and leaves nothing behind", async () => {
    const pool = await WorkerPool.start(TASKS);
    const { pids } = pool;
    assert.equal(new Set(pids).size, navigator.hardwareConcurrency);
    assert.equal(await pool.call("add", { a: 1, b: 2 }), 3);
    const { pid, ...rest } = await pool.call("whoami");
    assert.ok(pids.includes(pid));
    assert.deepEqual(rest, { isBun: THIS_RUNTIME === "bun", isMain: false });
    assert.deepEqual(await Array.fromAsync(pool.stream("count", 20)), [...Array(20).keys()]);
    // On Windows the runtime keeps the pool's pipe as its standard input.
    if (!IS_WINDOWS) assert.equal(await pool.call("readInput"), "");

    const image = pool.segment.allocFrom(Uint8Array.of(1, 2));
    const { handle } = image;
    {
      using inverted = await pool.call("invert", { image });
      assert.deepEqual([inverted.handle, ...inverted.bytes], [handle, 254, 253]);
    }
    await assert.rejects(pool.call("fail"), { name: "RangeError", code: "E_FAR", stack: /tasks\.ts/ });
    await assert.rejects(pool.call("notAHandler"), shmError("NOT_FOUND"));
    await assert.rejects(pool.call("nest"), shmError("UNSUPPORTED", /itself a worker/));
    assert.deepEqual(pool.stats(), { queued: 0, running: 0, failed: 3, restarts: 0 });
    assertSound(pool.segment);

    await pool.close();
    assert.deepEqual(pids.filter(isRunning), []);
    assert.ok(!existsSync(segmentPath(pool.segment.name)));
    await assert.rejects(pool.call("whoami"), shmError("CLOSED", /the pool is closed/));
    await assert.rejects(pool.stream("count", 1).next(), shmError("CLOSED"));
  });

  it("runs another runtime by command, on a segment of the caller's, which it leaves as it was", async () => {
    using segment = Segment.temp();
    {
      await using pool = await WorkerPool.start(TASKS, { size: 1, segment, command: commandOf(OTHER_RUNTIME) });
      const { isBun, isMain } = await pool.call("whoami");
      assert.deepEqual([isBun, isMain], [OTHER_RUNTIME === "bun", false]);
      (await pool.call("invert", { image: segment.alloc(8) })).release();
    }
    assert.deepEqual(segment.names(), []);
    assert.equal(Segment.list().find(({ name }) => name === segment.name).attachments, 1);
    assertSound(segment);
  });

  it("refuses bad arguments", async () => {
    await assert.rejects(WorkerPool.start(new URL("gone.ts", TASKS), { size: 1 }), { message: /gone\.ts['"]\.?$/ });
    await assert.rejects(WorkerPool.start("./tasks.ts"), /^TypeError: module must be a URL/);
    for (const options of [{ size: 0 }, { size: 501 }, { concurrency: 0 }, { killAfter: -1 }, { loadTimeout: NaN }]) {
      await assert.rejects(WorkerPool.start(TASKS, options), RangeError);
    }
    for (const options of [{ command: "bun" }, { command: [] }, { segment: "name" }, null]) {
      await assert.rejects(WorkerPool.start(TASKS, options), TypeError);
    }
    await assert.rejects(WorkerPool.start(TASKS, { command: ["/no/such"] }), shmError("NOT_FOUND", /"\/no\/such"/));
  });
});

describe("WorkerPool.start", () => {
  const cases = {
    "throws": ['throw Object.assign(new RangeError("no"), { code: "E_NO" });', { name: "RangeError", code: "E_NO" }],
    "has a syntax error": ["export const = ;", /SyntaxError[^]*tasks\.ts:1/],
    "imports a missing file": ['import "./gone.ts";', /gone\.ts/],
    "exports no function": ["export const one = 1;", /TypeError.*exports no function/],
    "exits": ["process.exit(3);", shmError("PEER_DIED", /exited with status 3 while loading/)],
    "never finishes": ["while (true);", shmError("TIMEOUT", /did not load within 300 ms/), 300],
    "starts the pool again": [
      `import { WorkerPool } from ${LIBRARY}; await WorkerPool.start(import.meta.url);`,
      shmError("UNSUPPORTED", /itself a worker/),
    ],
  };
  for (const [what, [code, expected, loadTimeout]] of Object.entries(cases)) {
    it(`rejects if the module ${what}`, async () => {
      using folder = scratchFolder();
      using segment = Segment.temp();
      const options = { size: 1, segment, loadTimeout };
      await assert.rejects(WorkerPool.start(folder.write("tasks.ts", code), options), expected);
      assert.deepEqual(segment.names(), []);
    });
  }
});

describe("a worker that dies", () => {
  it("is replaced, and its call is tried again if it has attempts", async () => {
    await using pool = await WorkerPool.start(TASKS, { size: 1 });
    const [fatal, next] = [pool.call("dieBefore", 2), pool.call("add", { a: 1, b: 1 })];
    await assert.rejects(fatal, shmError("PEER_DIED"));
    assert.equal(await next, 2);
    assert.equal(await pool.call("dieBefore", 2, { attempts: 2 }), 2);
    await assert.rejects(pool.call("closeSegment"), shmError("PEER_DIED"));
    assert.equal(await pool.call("add", { a: 2, b: 2 }), 4);
    assert.deepEqual(pool.stats(), { queued: 0, running: 0, failed: 2, restarts: 3 });
  });

  it("fails the queued calls while its module no longer loads, and serves again once it does", async () => {
    using folder = scratchFolder();
    const good = "export const ping = () => 'pong';";
    await using pool = await WorkerPool.start(folder.write("tasks.ts", good), { size: 1 });
    folder.write("tasks.ts", "throw new Error('broken by a deploy');");
    const [pid] = pool.pids;
    process.kill(pid, "SIGKILL");
    await until(() => !isRunning(pid), "the worker is dead");
    await assert.rejects(pool.call("ping"), (error) => {
      assert.equal(error.cause.message, "broken by a deploy");
      return shmError("PEER_DIED", /has no worker.*broken by a deploy/)(error);
    });
    assert.deepEqual([pool.pids, pool.stats().restarts], [[], 3]);
    folder.write("tasks.ts", good);
    assert.equal(await pool.call("ping"), "pong");
  });

  it(needs(SIGNALS, "finishes its call first if the signal is SIGTERM"), async () => {
    await using pool = await WorkerPool.start(TASKS, { size: 1 });
    const held = pool.call("hold", "held");
    const pid = await flag(pool.segment, "held");
    process.kill(pid, "SIGTERM");
    assert.ok(await isPending(held));
    clearFlag(pool.segment, "held");
    assert.equal(await held, pid);
    await until(() => !isRunning(pid), "the worker has exited");
    assert.notEqual((await pool.call("whoami")).pid, pid);
  });
});

describe("killAfter", () => {
  it("kills a worker that is stuck after an abort, with its other calls and the processes it started", async () => {
    await using pool = await WorkerPool.start(TASKS, { size: 1, concurrency: 2, killAfter: 30 });
    const other = assert.rejects(pool.call("hold", "held"), shmError("PEER_DIED"));
    await flag(pool.segment, "held");
    const controller = new AbortController();
    const stuck = pool.call("spinWithChild", "child", { signal: controller.signal });
    const child = await flag(pool.segment, "child");
    controller.abort();
    await assert.rejects(stuck, { name: "AbortError" });
    await other;
    await until(() => !isRunning(child), "the worker's child is dead");

    const items = pool.stream("stall");
    const { value: pid } = await items.next();
    await items.return();
    await until(() => !isRunning(pid), "the worker with the stream is dead");
  });

  it(needs(SHELL, "kills one that is stuck after a timeout, also behind a wrapper"), async () => {
    const command = ["sh", "-c", '"$@"; exit', "sh", ...commandOf(THIS_RUNTIME)];
    await using pool = await WorkerPool.start(TASKS, { size: 1, killAfter: 0, command });
    const [pid] = pool.pids;
    await assert.rejects(pool.call("spin", "stuck", { timeout: 300 }), shmError("TIMEOUT"));
    await until(() => !isRunning(pid), "the worker is dead");
    assert.equal(await pool.call("add", { a: 1, b: 2 }), 3);
  });

  it("spares one that heeds the signal, and has gone on to another call", async () => {
    await using pool = await WorkerPool.start(TASKS, { size: 1, killAfter: 400 });
    const controller = new AbortController();
    const first = pool.call("hold", "first", { signal: controller.signal });
    const pid = await flag(pool.segment, "first");
    controller.abort();
    await assert.rejects(first, { name: "AbortError" });
    const second = pool.call("hold", "second");
    await assert.rejects(pool.call("whoami", undefined, { timeout: 500 }), shmError("TIMEOUT"));
    await flag(pool.segment, "second");
    clearFlag(pool.segment, "second");
    assert.equal(await second, pid);
  });
});

describe("WorkerPool.close", () => {
  it("finishes the running and the queued calls, but does not wait for a stream that was never read", async () => {
    const pool = await WorkerPool.start(TASKS, { size: 1 });
    const calls = [pool.call("hold", "held"), pool.call("add", { a: 1, b: 2 })];
    const unread = pool.stream("count", 3);
    const pid = await flag(pool.segment, "held");
    assert.deepEqual(pool.stats(), { queued: 1, running: 1, failed: 0, restarts: 0 });
    const closing = pool.close();
    const image = pool.segment.alloc(1);
    await assert.rejects(pool.call("invert", { image }), shmError("CLOSED"));
    assert.throws(() => image.bytes, shmError("CLOSED"));
    assert.ok(await isPending(closing));
    clearFlag(pool.segment, "held");
    assert.deepEqual(await Promise.all(calls), [pid, 3]);
    await closing;
    await assert.rejects(unread.next(), shmError("CLOSED"));
  });

  it("gives up after its timeout", async () => {
    const pool = await WorkerPool.start(TASKS, { size: 1 });
    const held = assert.rejects(pool.call("hold", "held"), shmError("CLOSED"));
    const pid = await flag(pool.segment, "held");
    await Promise.all([pool.close(), pool.close({ timeout: 10 }), held]);
    assert.ok(!isRunning(pid));
  });
});
