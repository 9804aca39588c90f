// A process that answers on one channel while it has many waits that never end.

import { BufferPool, Channel, Segment, Topic } from "shmpool";
import { onRequest } from "./child.ts";

/** Each starts the wait with this index. */
export const IDLE_WAITS: Record<string, (segment: Segment, index: number) => Promise<unknown>> = {
  channels: (segment, index) => Channel.open(segment, `idle ${index}`, { capacity: 4 }).receive(),
  subscriptions: (segment, index) => Topic.open(segment, `idle ${index % 500}`, { capacity: 4 }).subscribe().receive(),
  states: (segment) => segment.alloc(1).waitFor(50),
  locks(segment) {
    const block = segment.alloc(1);
    block.tryLock();
    return block.lock();
  },
  "pool requests"(segment, index) {
    const pool = BufferPool.open(segment, `idle ${index % 50}`, { maxBuffers: 1 });
    pool.tryAcquire(1);
    return pool.acquire(1);
  },
};

/** It answers any request with the CPU time that it has used, in ns. */
export function answerAmongIdle(name: string, kind: string, count: string): void {
  const segment = Segment.open(name);
  for (let index = 0; index < Number(count); index++) IDLE_WAITS[kind](segment, index);
  const [messages, answers] = [Channel.open(segment, "messages"), Channel.open(segment, "answers")];
  reportCpuTime();
  setTimeout(async () => {
    for await (const message of messages) await answers.send(message);
  });
}

/** Locks one range of the published block for each message, and answers, while it waits for so many other ranges. */
export function lockAmongIdle(name: string, count: string): void {
  const segment = Segment.open(name);
  const block = segment.lookup("ranges")!;
  for (let index = 1; index <= Number(count); index++) {
    block.slice(index, index + 1).tryLock();
    block.slice(index, index + 1).lock();
  }
  const [messages, answers] = [Channel.open(segment, "messages"), Channel.open(segment, "answers")];
  reportCpuTime();
  setTimeout(async () => {
    using range = block.slice(0, 1);
    for await (const message of messages) {
      (await range.lock()).release();
      await answers.send(message);
    }
  });
}

function reportCpuTime(): void {
  onRequest(() => {
    const { user, system } = process.cpuUsage();
    return (user + system) * 1000;
  });
}
