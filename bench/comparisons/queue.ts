// Jobs from this process to a worker in another, beside BullMQ and the IPC of `node:child_process`. The time of a job
// runs from its send to its acknowledgement, which IPC does not have.

import { once } from "node:events";
import { Queue, Segment } from "shmpool";
import { startRedis } from "../support/caches.ts";
import { type Child, startChild, startChildWith } from "../support/child.ts";
import type { Comparison, Contender } from "../support/comparison.ts";
import { connectionTo, QUEUE_BATCH, type SessionJob } from "../support/queues.ts";
import type { Suite } from "../support/suites.ts";

const SESSIONS = Array.from({ length: QUEUE_BATCH }, (_, index): SessionJob => ({
  id: crypto.randomUUID(),
  userId: 100_000 + index,
  name: `User number ${index}`,
  roles: ["reader", "editor"],
  createdAt: Date.now() + index,
  isVerified: index % 2 === 0,
  visits: index,
}));

/** BullMQ's advice for throughput is a concurrency in the hundreds. */
const BULLMQ_CONCURRENCY = 100;

function checked(sum: number): number {
  if (sum !== QUEUE_BATCH * (QUEUE_BATCH - 1) / 2) throw new Error(`The jobs added up to ${sum}`);
  return sum;
}

/** Sends a batch to a child that answers over IPC. */
async function answered(child: Child, send: () => unknown): Promise<number> {
  const [[sum]] = await Promise.all([once(child.process, "message"), send()]);
  return checked(sum);
}

async function bullmq(url: string): Promise<{ contenders: Contender[]; close(): Promise<unknown> }> {
  const { Queue: BullQueue } = await import("bullmq");
  const queue = new BullQueue<SessionJob>("sessions", {
    connection: connectionTo(url),
    defaultJobOptions: { attempts: 3, removeOnComplete: true },
  });
  const child = await startChildWith({ ipc: "json" }, "workBullmq", url, queue.name, BULLMQ_CONCURRENCY);
  const ways = {
    async add() {
      for (const session of SESSIONS) await queue.add("visit", session);
    },
    addBulk: () => queue.addBulk(SESSIONS.map((data) => ({ name: "visit", data }))),
  };
  return {
    contenders: Object.entries(ways).map(([way, send]) => ({
      name: "BullMQ on loopback",
      way,
      target: 50,
      run: () => answered(child, send),
    })),
    close: () => Promise.all([queue.close(), child.end()]),
  };
}

async function jobs(): Promise<Comparison> {
  const segment = Segment.temp();
  const [queue, answers] = [Queue.open<SessionJob>(segment, "jobs"), Queue.open<number>(segment, "answers")];
  const serializations = ["json", "advanced"] as const;
  const worker = await startChild("workQueue", segment.name);
  const children = await Promise.all(serializations.map((ipc) => startChildWith({ ipc }, "workIpc")));
  const server = await startRedis();
  const peer = server === null ? null : await bullmq(server.url);
  return {
    title: "A job of 7 fields to another process",
    batch: QUEUE_BATCH,
    roundTime: 300,
    missing: server === null ? "BullMQ: apt-get install redis-server" : undefined,
    contenders: [
      {
        name: "Queue",
        async run() {
          for (const session of SESSIONS) await queue.send(session);
          using answer = (await answers.receive())!;
          answer.ack();
          return checked(answer.value);
        },
      },
      ...children.map((child, index): Contender => ({
        name: "child-process IPC",
        way: serializations[index],
        target: 2,
        run: () => answered(child, () => SESSIONS.forEach((session) => child.process.send(session))),
      })),
      ...peer?.contenders ?? [],
    ],
    async close() {
      segment.close();
      await Promise.all([worker.end(), ...children.map((child) => child.end()), peer?.close()]);
      await server?.stop();
    },
  };
}

export const comparisons: Suite["comparisons"] = [jobs];
