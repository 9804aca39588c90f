// The other process of the benchmarks. It ends when its standard input does.

import { BufferPool, Channel, Segment } from "shmpool";
import { serve } from "./sockets.ts";

const roles: Record<string, (...args: string[]) => void> = {
  /** Answers each block with its last byte. */
  answer(name, socketPath, size) {
    serve(socketPath, Number(size));
    const segment = Segment.open(name);
    const [messages, answers] = [Channel.open(segment, "messages"), Channel.open(segment, "answers")];
    (async () => {
      for (let message; (message = await messages.receive()) !== null;) {
        const answer = segment.alloc(1);
        answer.bytes[0] = message.bytes[message.size - 1];
        message.release();
        await answers.send(answer);
      }
    })();
  },

  hoardBlocks(name, count) {
    const { raw } = Segment.open(name);
    for (let index = 0; index < Number(count); index++) raw.alloc(32 + index % 512);
  },

  hoardBuffer(name) {
    BufferPool.open(Segment.open(name), "scarce").acquireSync(1);
  },
};

const [role, ...args] = process.argv.slice(2);
roles[role](...args);
process.stdin.on("end", () => process.exit(0)).resume();
console.log("ready");
