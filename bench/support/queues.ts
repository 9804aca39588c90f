// The workers of the queue benchmark. Each answers a batch of jobs with the sum of their `visits`.

import { Queue, Segment } from "shmpool";

export const QUEUE_BATCH = 2048;

export interface SessionJob {
  id: string;
  userId: number;
  name: string;
  roles: string[];
  createdAt: number;
  isVerified: boolean;
  visits: number;
}

/** Returns a function that takes each job, and gives the sum after the last of a batch. */
function batchSummer(): (job: SessionJob) => number | null {
  let [sum, count] = [0, 0];
  return ({ visits }) => {
    sum += visits;
    if (++count < QUEUE_BATCH) return null;
    const total = sum;
    sum = count = 0;
    return total;
  };
}

export function workQueue(name: string): void {
  const segment = Segment.open(name);
  const [jobs, answers] = [Queue.open<SessionJob>(segment, "jobs"), Queue.open<number>(segment, "answers")];
  Segment.unlink(name);
  const add = batchSummer();
  (async () => {
    for await (using job of jobs) {
      const sum = add(job.value);
      job.ack();
      if (sum !== null) await answers.send(sum);
    }
  })();
}

export function workIpc(): void {
  const add = batchSummer();
  process.on("message", (job: SessionJob) => {
    const sum = add(job);
    if (sum !== null) process.send!(sum);
  });
}

export function connectionTo(url: string): { host: string; port: number } {
  const { hostname, port } = new URL(url);
  return { host: hostname, port: Number(port) };
}

/** A job counts once Redis has recorded it as complete, as one of ours does at `ack()`. */
export async function workBullmq(url: string, name: string, concurrency: string): Promise<void> {
  const { Worker } = await import("bullmq");
  const worker = new Worker<SessionJob>(name, async () => {}, {
    connection: connectionTo(url),
    concurrency: Number(concurrency),
  });
  const add = batchSummer();
  worker.on("completed", ({ data }) => {
    const sum = add(data);
    if (sum !== null) process.send!(sum);
  });
  await worker.waitUntilReady();
}
