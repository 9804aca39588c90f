// The other process of the benchmarks. It ends when its standard input does.

import { BufferPool, Segment } from "shmpool";
import { serveCalls, serveIpc, serveJson } from "./calls.ts";
import { digestStreams } from "./digests.ts";
import { answerAmongIdle, lockAmongIdle } from "./gateway.ts";
import { dieWithParent } from "./libc.ts";
import { answerBlocks, answerSocket, callOnRequest, echoBlocks } from "./link.ts";
import { workBullmq, workIpc, workQueue } from "./queues.ts";
import { sumBatches, sumBlocks, sumMessages } from "./stream.ts";

const roles: Record<string, (...args: string[]) => void | Promise<void>> = {
  answerAmongIdle,
  answerBlocks,
  answerSocket,
  callOnRequest,
  digestStreams,
  echoBlocks,
  lockAmongIdle,
  serveCalls,
  serveIpc,
  serveJson,
  sumBatches,
  sumBlocks,
  sumMessages,
  workBullmq,
  workIpc,
  workQueue,

  /** Repeats an operation on a cache for as long as it lives. */
  async useCache(kind, location, operation, keyCount) {
    const { drawKeys, makeKeys, OPENERS } = await import("./caches.ts");
    const { operations } = await OPENERS[kind](location);
    const keys = drawKeys(Number(keyCount), makeKeys(Number(keyCount)));
    const batches = Array.from({ length: 10 }, (_, part) => keys.filter((_, index) => index % 10 === part));
    const repeat = async (turn: number): Promise<void> => {
      await operations[operation](batches[turn % batches.length]);
      setImmediate(repeat, turn + 1);
    };
    await repeat(0);
  },

  async serveSessions(kind, url) {
    await (await import("./sessions.ts")).serveSessions(kind, url);
  },

  hoardBlocks(name, count) {
    const { raw } = Segment.open(name);
    for (let index = 0; index < Number(count); index++) {
      if (raw.alloc(32 + index % 512) === 0) throw new Error(`No room for block ${index}`);
    }
  },

  hoardBuffer(name) {
    BufferPool.open(Segment.open(name), "scarce").acquireSync(1);
  },
};

dieWithParent();
const [role, ...args] = process.argv.slice(2);
await roles[role](...args);
process.stdin.on("end", () => process.exit(0)).resume();
console.log("ready");
