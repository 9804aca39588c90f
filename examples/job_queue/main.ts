// A job queue that survives its workers. It kills three of them as they work, one job kills every worker that tries
// it, and still each job gets exactly one answer.
//
//   bun examples/job_queue/main.ts
//   deno run --allow-all examples/job_queue/main.ts

import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { Channel, Segment } from "shmpool";
import { ATTEMPTS_MAX, Job, Result } from "./jobs.ts";

const JOB_COUNT = 40;
const CRASHING_JOB = 13;
const KILL_AFTER_ANSWERS = [5, 15, 25];

using segment = Segment.temp();
using jobs = Channel.open(segment, "jobs", { capacity: JOB_COUNT, redeliver: true });
// With little room here, the workers cannot finish everything before they are killed.
using results = Channel.open(segment, "results", { capacity: 2 });

const workers: ChildProcess[] = [];
let deaths = 0;

/** Keeps a worker in this seat until one ends by itself. */
async function supervise(seat: number): Promise<void> {
  const flags = "Bun" in globalThis ? [] : ["run", "--allow-ffi", "--allow-run"];
  const command = [...flags, `${import.meta.dirname}/worker.ts`, segment.name];
  for (;; deaths++) {
    workers[seat] = spawn(process.execPath, command, { stdio: ["pipe", "inherit", "inherit"] });
    const [code, signal] = await once(workers[seat], "exit");
    if (code === 0) return;
    if (signal === null) process.exit(code);
  }
}

// Ctrl-C kills the children too. If one of them were the last to go, it would leave the segment's file behind.
function stop(): never {
  Segment.unlink(segment.name);
  process.exit(1);
}
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, stop);

for (let id = 1; id <= JOB_COUNT; id++) {
  using job = segment.alloc(Job.size);
  job.write(Job, { id, limit: id * 25_000, crashes: id === CRASHING_JOB });
  await jobs.send(job);
}
// Workers see the end only once no job could come back.
jobs.end();
Promise.all([0, 1].map(supervise)).then(() => results.end());

const answered = new Set<number>();
for await (using message of results) {
  const { id, primes, abandoned } = message.read(Result);
  // A worker that dies between answering and releasing has its job done again.
  if (answered.has(id)) continue;
  answered.add(id);
  console.log(`job ${id}: ${abandoned ? `given up after ${ATTEMPTS_MAX} attempts` : `${primes} primes`}`);
  if (KILL_AFTER_ANSWERS.includes(answered.size)) workers[0].kill("SIGKILL");
}

segment.recover();
console.log(`${answered.size} of ${JOB_COUNT} answered, ${deaths} workers died, ${segment.stats().blocks} blocks left`);
