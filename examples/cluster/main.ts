// A web server on every core, with one response cache and one rate limiter for all its workers.
//
//   bun examples/cluster/main.ts
//   deno run --allow-all examples/cluster/main.ts
//
// Then `curl -i http://127.0.0.1:3000/hello`, `kill -9` the worker that answered, and ask again.
// PORT, WORKERS and LIMIT in the environment change the defaults.

import { spawn } from "node:child_process";
import { availableParallelism } from "node:os";
import { Segment } from "shmpool";

const { PORT = "3000", WORKERS = availableParallelism() } = process.env;
if (![PORT, WORKERS, process.env.LIMIT ?? 1].every((value) => /^[1-9]\d*$/.test(String(value)))) {
  console.error("PORT, WORKERS and LIMIT must be positive integers");
  process.exit(2);
}

const command = "Bun" in globalThis
  ? [`${import.meta.dirname}/bun_worker.ts`]
  : ["run", "--allow-ffi", "--allow-net", "--allow-env", "--unstable-net", `${import.meta.dirname}/deno_worker.ts`];

// Open for as long as this process runs, so the cache outlives even the death of every worker.
const segment = Segment.temp();

function startWorker(): void {
  const env = { ...process.env, PORT, SEGMENT: segment.name };
  const worker = spawn(process.execPath, command, { env, stdio: ["pipe", "inherit", "inherit"] });
  worker.on("exit", (code, signal) => {
    console.log(`worker ${worker.pid} ended with ${signal ?? code}`);
    // One that failed by itself, say on a port that is taken, would only fail again at once.
    setTimeout(startWorker, signal === null ? 1000 : 0);
  });
}

// Ctrl-C kills the children too. If one of them were the last to go, it would leave the segment's file behind.
function stop(): never {
  Segment.unlink(segment.name);
  process.exit(0);
}
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, stop);

for (let count = 0; count < Number(WORKERS); count++) startWorker();
console.log(`serving http://127.0.0.1:${PORT}/ from segment ${segment.name}`);
