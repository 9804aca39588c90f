// A one-way stream of 64-byte messages to another process, beside the IPC of `node:child_process`.

import { once } from "node:events";
import { BufferPool, Channel, Segment } from "shmpool";
import { startChild, startChildWith } from "../support/child.ts";
import type { Comparison, Contender } from "../support/comparison.ts";
import { MANY, STREAM_BATCH } from "../support/stream.ts";
import type { Suite } from "../support/suites.ts";

const SIZE = 64;
const LETTER = "x".charCodeAt(0);

function checked(sum: number): number {
  if (sum !== STREAM_BATCH * LETTER) throw new Error(`The messages added up to ${sum}`);
  return sum;
}

async function stream(isBatched: boolean): Promise<Comparison> {
  const segment = Segment.temp();
  const pool = BufferPool.open(segment, "buffers");
  const [messages, answers] = [Channel.open(segment, "messages"), Channel.open(segment, "answers")];
  const [bytes, text] = [new Uint8Array(SIZE).fill(LETTER), "x".repeat(SIZE)];
  const children = await Promise.all([
    startChild(isBatched ? "sumBatches" : "sumBlocks", segment.name),
    startChildWith({ ipc: "json" }, "sumMessages"),
    startChildWith({ ipc: "advanced" }, "sumMessages"),
  ]);
  const [, json, advanced] = children;
  async function answer(): Promise<number> {
    using block = await answers.receive();
    return checked(Number(block!.text()));
  }
  const ways = [["JSON string", json, text], ["advanced string", advanced, text], [
    "advanced bytes",
    advanced,
    bytes,
  ]] as const;
  const single: Contender[] = [{
    name: "Channel",
    way: "bytes",
    async run() {
      for (let step = 0; step < STREAM_BATCH; step++) await messages.send(bytes);
      return answer();
    },
  }, {
    name: "Channel",
    way: "pooled buffers",
    async run() {
      for (let step = 0; step < STREAM_BATCH; step++) {
        const buffer = pool.acquireSync(SIZE);
        buffer.bytes.set(bytes);
        await messages.send(buffer);
      }
      return answer();
    },
  }];
  const many = Array.from({ length: MANY }, () => bytes.slice());
  const batched: Contender[] = [{
    name: "Channel",
    async run() {
      for (let step = 0; step < STREAM_BATCH; step += MANY) await messages.sendMany(many);
      return answer();
    },
  }];
  return {
    title: `One-way stream of 64 B messages by ${isBatched ? `sendMany and receiveMany, ${MANY} at a time` : "await"}`,
    batch: STREAM_BATCH,
    roundTime: 150,
    contenders: [
      ...isBatched ? batched : single,
      ...ways.map(([way, child, message]): Contender => ({
        name: "child-process IPC",
        way,
        target: isBatched ? 50 : 20,
        async run() {
          for (let step = 0; step < STREAM_BATCH; step++) child.process.send(message);
          return checked((await once(child.process, "message"))[0]);
        },
      })),
    ],
    async close() {
      segment.close();
      await Promise.all(children.map((child) => child.end()));
    },
  };
}

export const comparisons: Suite["comparisons"] = [() => stream(false), () => stream(true)];
