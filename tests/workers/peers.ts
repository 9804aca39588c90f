// Programs that have a pool, for the tests of how it ends with them.

import { Segment, WorkerPool } from "../../mod.ts";
import { go, play, report } from "../support/peer.ts";

const TASKS = new URL("tasks.ts", import.meta.url);

await play({
  /** It neither closes the pool nor awaits its last call. */
  async leaveOpen({ name }) {
    const segment = name === undefined ? undefined : Segment.open(name);
    const pool = await WorkerPool.start(TASKS, { size: 1, segment });
    await pool.call("sayGoodbyeAtExit");
    await pool.call("print", "printed");
    pool.call("dieBefore", 2, { attempts: 2 }).then(async (attempt) => {
      await pool.call("sayGoodbyeAtExit");
      report(attempt);
    });
    return pool.segment.name;
  },

  async keepBusy({ task, closesOnInterrupt }) {
    const pool = await WorkerPool.start(TASKS, { size: 2 });
    if (closesOnInterrupt) process.once("SIGINT", () => (report("interrupted"), pool.close()));
    report({ name: pool.segment.name, pids: pool.pids });
    return await pool.call(task, "busy");
  },

  async load({ module }) {
    await WorkerPool.start(module, { size: 1 });
  },

  async throwInWorker() {
    await using pool = await WorkerPool.start(TASKS, { size: 2 });
    return await Promise.all(["timer", "promise"].map((how) => pool.call("throwLater", how).catch(({ code }) => code)));
  },

  async permissions() {
    try {
      await using pool = await WorkerPool.start(TASKS, { size: 1 });
      return await pool.call("permissions");
    } catch (error) {
      return `${error.code} ${error.message}`;
    }
  },

  async behindWrapper({ command }) {
    await using pool = await WorkerPool.start(TASKS, { size: 1, command });
    report(pool.pids[0]);
    await go();
    return await pool.call("add", { a: 1, b: 2 });
  },
});
