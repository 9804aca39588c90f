// An HTTP server that makes thumbnails in a pool of processes, and loses no request when one of them is killed.
//
//   bun examples/thumbnails/main.ts
//   deno run --allow-all examples/thumbnails/main.ts
//
// Then `curl --data-binary @photo.jpg -o small.webp 'http://127.0.0.1:3000/?width=200'`. A GET lists the workers, for
// `kill -9`. PORT in the environment changes the port. Outside a checkout it needs `npm install sharp`.

import { Buffer } from "node:buffer";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { type Block, ShmError, WorkerPool } from "shmpool";

const UPLOAD_SIZE_MAX = 32 << 20;
const WIDTH_MAX = 2000;

const pool = await WorkerPool.start<typeof import("./tasks.ts")>(new URL("./tasks.ts", import.meta.url));

/** Writes the body into shared memory as it arrives. */
async function receive(request: IncomingMessage, size: number): Promise<Block> {
  using upload = pool.segment.alloc(size);
  let offset = 0;
  for await (const chunk of request) {
    upload.bytes.set(chunk, offset);
    offset += chunk.length;
  }
  return upload.clone();
}

async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
  const reply = (status: number, type: string, body: string | Uint8Array): void =>
    void response.writeHead(status, { "content-type": type }).end(body);
  if (request.method !== "POST") {
    return reply(200, "application/json", JSON.stringify({ pids: pool.pids, ...pool.stats() }));
  }
  try {
    const width = Number(new URL(request.url!, "http://localhost").searchParams.get("width") ?? 200);
    if (!(Number.isInteger(width) && width >= 1 && width <= WIDTH_MAX)) {
      return reply(400, "text/plain", `The width must be 1 to ${WIDTH_MAX}\n`);
    }
    const size = Number(request.headers["content-length"]);
    if (!(size <= UPLOAD_SIZE_MAX)) return reply(413, "text/plain", "Send a Content-Length of at most 32 MiB\n");
    const image = await receive(request, size);
    // Resizing is safe to repeat, so another worker takes over from one that dies.
    using thumbnail = await pool.call("resize", { image, width }, { attempts: 5, timeout: 30_000 });
    // The socket may send these bytes after the Block is released, so it gets a copy.
    reply(200, "image/webp", Buffer.from(thumbnail.bytes));
  } catch (error) {
    // Any other error is what sharp threw in the worker.
    reply(error instanceof ShmError ? 503 : 422, "text/plain", `${(error as Error).message}\n`);
  }
}

const server = createServer(answer).listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => {
  console.log(`${pool.size} workers at http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
