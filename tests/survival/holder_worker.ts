// Takes a block, a pool's buffer and a job, and then keeps busy as asked until it is terminated.

import { BufferPool, Channel, Segment } from "../../mod.ts";

self.onmessage = async ({ data: { name, activity } }) => {
  const segment = Segment.open(name);
  const jobs = Channel.open(segment, "jobs");
  segment.alloc(100);
  BufferPool.open(segment, "buffers").acquireSync(1000);
  jobs.receiveSync();
  Channel.open(segment, "ready").sendSync("holding");
  const silent = Channel.open(segment, "silent");
  if (activity === "in a sync wait") silent.receiveSync().release();
  if (activity === "in a promise wait") await silent.receive();
  while (activity === "in a hot loop" && silent.length === 0) segment.alloc(64).release();
};
