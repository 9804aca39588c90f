// A camera, a filter and an encoder in three processes. A frame is drawn once, changed where it lies and written out
// from there, and four buffers carry the whole film. The output is YUV4MPEG2 video.
//
//   bun examples/video_pipeline/main.ts [FRAMES] > film.y4m
//   deno run --allow-all examples/video_pipeline/main.ts [FRAMES] > film.y4m
//   node examples/video_pipeline/main.ts [FRAMES] > film.y4m

import { spawn } from "node:child_process";
import { once } from "node:events";
import { BufferPool, Channel, Segment } from "shmpool";
import { Header } from "./frame.ts";

const [width, height] = [640, 360];
const [count = "120"] = process.argv.slice(2);
if (!/^[1-9]\d{0,8}$/.test(count) || process.stdout.isTTY) {
  console.error("Usage: main.ts [FRAMES] > film.y4m");
  process.exit(2);
}

using segment = Segment.temp();
using pool = BufferPool.open(segment, "frames", { maxBuffers: 4 });
using captured = Channel.open(segment, "captured");

async function runStage(stage: string): Promise<void> {
  const command = [
    ..."Deno" in globalThis ? ["run", "--allow-ffi"] : process.execArgv,
    `${import.meta.dirname}/stage.ts`,
  ];
  const child = spawn(process.execPath, [...command, stage, segment.name], { stdio: ["pipe", "inherit", "inherit"] });
  const [code, signal] = await once(child, "exit");
  if (code === 0) return;
  console.error(`The ${stage} ended with ${signal ?? code}`);
  process.exit(1);
}

// Ctrl-C kills the children too. If one of them were the last to go, it would leave the segment's file behind.
function stop(): never {
  Segment.unlink(segment.name);
  process.exit(1);
}
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, stop);

const stages = Promise.all(["filter", "encoder"].map(runStage));

for (let index = 0; index < Number(count); index++) {
  // Waits while all four are further down the line, so the slowest stage sets the pace.
  using frame = await pool.acquire(Header.size + width * height);
  frame.write(Header, { width, height });
  const pixels = frame.bytes.subarray(Header.size);
  for (let row = 0; row < height; row++) pixels.fill((row + index) % 256, row * width, (row + 1) * width);
  await captured.send(frame);
}
captured.end();
await stages;

const { hits, misses } = pool.stats();
console.error(`${hits + misses} frames, of which ${misses} needed new memory; ${segment.stats().blocks} left over`);
