// An HTTP server that has a Python worker normalize the 32-bit floats that are posted to it.
//
//   bun server.ts LIBRARY [PYTHON]
//
// LIBRARY is the path of libshmpool, and PYTHON an interpreter that has numpy and msgpack.

import { spawn } from "node:child_process";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { type Block, Segment, Service } from "shmpool";

/** The handlers of worker.py. */
interface Numbers {
  normalize(input: { samples: Block }): { samples: Block; mean: number; deviation: number };
}

const BODY_SIZE_MAX = 64 << 20;

const [library, python = "python3"] = process.argv.slice(2);
if (library === undefined) {
  console.error("Usage: bun server.ts LIBRARY [PYTHON]");
  process.exit(2);
}

const segment = Segment.temp();
const numbers = Service.open<Numbers>(segment, "numbers");

function startWorker(): void {
  const script = fileURLToPath(new URL("worker.py", import.meta.url));
  const worker = spawn(python, ["-B", script, segment.name, library], { stdio: ["pipe", "inherit", "inherit"] });
  console.log(`Started worker ${worker.pid}`);
  // A worker that fails by itself, as for lack of numpy, would only fail again.
  worker.on("exit", (code, signal) => signal === null ? process.exit(code || 1) : startWorker());
}

async function normalize(request: IncomingMessage, response: ServerResponse): Promise<void> {
  const size = Number(request.headers["content-length"]);
  if (!(size <= BODY_SIZE_MAX)) return void response.writeHead(413).end("Post up to 64 MiB, with a length\n");
  using samples = segment.alloc(size);
  let filled = 0;
  for await (const chunk of request) {
    samples.bytes.set(chunk, filled);
    filled += chunk.length;
  }
  if (filled < size) throw new Error("The upload was cut short");
  const result = await numbers.call("normalize", { samples }, { timeout: 30_000 });
  using normalized = result.samples;
  // The socket may still be writing after the Block has been released, so it gets a copy.
  response.writeHead(200, { "x-mean": result.mean, "x-deviation": result.deviation }).end(normalized.bytes.slice());
}

const server = createServer((request, response) => {
  normalize(request, response).catch((error: Error & { code?: string }) => {
    const status = error.name === "ValueError" ? 400 : error.code === "PEER_DIED" ? 503 : 500;
    response.writeHead(status, { "content-type": "text/plain" }).end(`${error.name}: ${error.message}\n`);
  });
});
server.listen(0, "127.0.0.1", () => {
  console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
  startWorker();
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit());
