// A job queue that survives its workers. It kills three of them as they work, one job kills every worker that tries
// it, and still each job gets exactly one answer.
//
//   bun examples/job_queue/main.ts
//   deno run --allow-all examples/job_queue/main.ts
//   node examples/job_queue/main.ts

import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { Queue, Segment } from "shmpool";
import type { Result, Task } from "./jobs.ts";

const JOB_COUNT = 40;
const CRASHING_JOB = 13;
const KILL_AFTER_ANSWERS = [5, 15, 25];

using segment = Segment.temp();
using jobs = Queue.open<Task>(segment, "jobs", { attempts: 4 });
using failed = Queue.open<Task>(segment, "jobs.dead");
// With little room here, the workers cannot finish everything before they are killed.
using results = Queue.open<Result>(segment, "results", { capacity: 2 });

const workers: ChildProcess[] = [];
let deaths = 0;

/** Keeps a worker in this place until one ends by itself. */
async function supervise(place: number): Promise<void> {
  const flags = "Deno" in globalThis ? ["run", "--allow-ffi", "--allow-run"] : process.execArgv;
  const command = [...flags, `${import.meta.dirname}/worker.ts`, segment.name];
  for (;; deaths++) {
    workers[place] = spawn(process.execPath, command, { stdio: ["pipe", "inherit", "inherit"] });
    const [code, signal] = await once(workers[place], "exit");
    if (code === 0) return;
    // Windows reports a kill as status 1, which a worker that cannot start gives too.
    const wasKilled = signal !== null || (process.platform === "win32" && code === 1 && deaths < 20);
    if (!wasKilled) process.exit(code);
  }
}

// Ctrl-C kills the children too. If one of them were the last to go, it would leave the segment's file behind.
function stop(): never {
  Segment.unlink(segment.name);
  process.exit(1);
}
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, stop);

for (let id = 1; id <= JOB_COUNT; id++) await jobs.send({ id, limit: id * 25_000, crashes: id === CRASHING_JOB });
// Workers see the end only once no job could come back.
jobs.end();
Promise.all([0, 1].map(supervise)).then(() => {
  results.end();
  failed.end();
});

const answered = new Set<number>();
function report({ id, answer }: Result): void {
  // A worker that dies between answering and ack() has its job done again.
  if (answered.has(id)) return;
  answered.add(id);
  console.log(`job ${id}: ${answer}`);
  if (KILL_AFTER_ANSWERS.includes(answered.size)) workers[0].kill("SIGKILL");
}

for await (using result of results) {
  report(result.value);
  result.ack();
}
for await (using job of failed) {
  report({ id: job.value.id, answer: `given up after ${jobs.attempts} attempts` });
  job.ack();
}

segment.recover();
console.log(`${answered.size} of ${JOB_COUNT} answered, ${deaths} workers died, ${segment.stats().blocks} blocks left`);
