// The receiving sides of a one-way stream. Each answers a batch with the sum of its messages' last bytes.

import { type Block, Channel, Segment } from "shmpool";

export const STREAM_BATCH = 4096;
/** How many messages go into one `sendMany`, and at most come from one `receiveMany`. */
export const MANY = 256;

export function sumBlocks(name: string): void {
  const segment = Segment.open(name);
  const [messages, answers] = [Channel.open(segment, "messages"), Channel.open(segment, "answers")];
  Segment.unlink(name);
  (async () => {
    for (let message, sum = 0, count = 0; (message = await messages.receive()) !== null;) {
      sum += message.bytes[message.size - 1];
      message.release();
      if (++count < STREAM_BATCH) continue;
      await answers.send(`${sum}`);
      sum = count = 0;
    }
  })();
}

export function sumBatches(name: string): void {
  const segment = Segment.open(name);
  const [messages, answers] = [Channel.open(segment, "messages"), Channel.open(segment, "answers")];
  Segment.unlink(name);
  (async () => {
    for (let batch, sum = 0, count = 0; (batch = await messages.receiveMany(MANY)) !== null;) {
      sum += sumAndRelease(batch);
      if ((count += batch.length) < STREAM_BATCH) continue;
      await answers.send(`${sum}`);
      sum = count = 0;
    }
  })();
}

function sumAndRelease(messages: Block[]): number {
  let sum = 0;
  for (const message of messages) {
    sum += message.bytes[message.size - 1];
    message.release();
  }
  return sum;
}

export function sumMessages(): void {
  let [sum, count] = [0, 0];
  process.on("message", (message: string | Uint8Array) => {
    sum += typeof message === "string" ? message.charCodeAt(message.length - 1) : message[message.length - 1];
    if (++count < STREAM_BATCH) return;
    process.send!(sum);
    sum = count = 0;
  });
}
