// Workers double the numbers in blocks, and are terminated while each holds one more.

import { BufferPool, Channel, Segment } from "shmpool";

const WORKER_COUNT = 4;
const BLOCK_COUNT = 400;
const patience = { timeout: 60_000 };

using segment = Segment.temp();
using pool = BufferPool.open(segment, "buffers");
using requests = Channel.open(segment, "requests");
using replies = Channel.open(segment, "replies");

const workers = await Promise.all(Array.from({ length: WORKER_COUNT }, () => {
  const worker = new Worker(new URL("./worker.ts", import.meta.url).href, { type: "module" });
  worker.postMessage(segment.name);
  return new Promise<Worker>((resolve, reject) => {
    worker.onmessage = () => resolve(worker);
    worker.onerror = (event) => reject(new Error(event.message));
  });
}));

let returned = 0;
for (let number = 0; number < BLOCK_COUNT; number++) {
  const request = await pool.acquire(4);
  request.view(Uint32Array)[0] = number;
  await requests.send(request);
  using reply = await replies.receive(patience);
  if (reply!.view(Uint32Array)[0] === 2 * number) returned++;
}

// The library that encodes values has to be there too, in a bundle and in an executable.
const encoded = segment.allocValue(new Map([["returned", returned]]));
returned = encoded.readValue<Map<string, number>>().get("returned")!;
encoded.release();

for (const worker of workers) worker.terminate();
// A thread's lock on the file lasts as long as the process, so only the library's hook can do this.
const deadline = performance.now() + patience.timeout;
while (segment.stats().attachments > 1 && performance.now() < deadline) {
  await new Promise((wake) => setTimeout(wake, 5));
}
const { attachments, blocks } = segment.stats();
console.log(
  `${workers.length} Workers returned ${returned} blocks; ` +
    `${attachments} attachment, ${blocks} blocks and ${segment.verify().length} problems are left`,
);
