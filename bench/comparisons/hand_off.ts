// Hand a buffer to another process by `await`, and await a one-byte answer made from it.

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { BufferPool, Channel, Segment } from "shmpool";
import { startChild } from "../support/child.ts";
import type { Comparison } from "../support/comparison.ts";
import { connect } from "../support/sockets.ts";

function showSize(size: number): string {
  return size < 1 << 20 ? `${size} B` : `${size >> 20} MiB`;
}

export async function handOff(size: number, batch: number, target?: number): Promise<Comparison> {
  const segment = Segment.temp();
  const pool = BufferPool.open(segment, "buffers");
  const [messages, answers] = [Channel.open(segment, "messages"), Channel.open(segment, "answers")];
  const folder = mkdtempSync(`${tmpdir()}/shmpool-`);
  const child = await startChild("answer", segment.name, `${folder}/socket`, size);
  const socket = await connect(`${folder}/socket`);
  // Neither name is needed any more, and `deno bench` kills the child before it can clean up.
  rmSync(folder, { recursive: true });
  Segment.unlink(segment.name);
  const message = new Uint8Array(size);
  let count = 0;
  const check = (answer: number): void => {
    if (answer !== (count & 255)) throw new Error(`Message ${count} was answered with ${answer}`);
  };
  return {
    title: `Hand off ${showSize(size)} by await and get an answer`,
    batch,
    contenders: [{
      name: "Channel",
      async run() {
        for (let step = 0; step < batch; step++) {
          const buffer = await pool.acquire(size);
          buffer.bytes[size - 1] = ++count;
          await messages.send(buffer);
          const answer = (await answers.receive())!;
          check(answer.bytes[0]);
          answer.release();
        }
        return count;
      },
    }, {
      name: "Unix socket",
      target,
      async run() {
        for (let step = 0; step < batch; step++) {
          message[size - 1] = ++count;
          check(await socket.send(message));
        }
        return count;
      },
    }],
    async close() {
      socket.close();
      segment.close();
      await child.end();
    },
  };
}
