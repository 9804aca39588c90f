// Takes jobs until the queue ends. It has no code for recovery: a job that it dies with goes to another worker.

import { Queue, Segment } from "shmpool";
import type { Result, Task } from "./jobs.ts";

function countPrimes(limit: number): number {
  const isComposite = new Uint8Array(limit);
  let count = 0;
  for (let number = 2; number < limit; number++) {
    if (isComposite[number]) continue;
    count++;
    for (let multiple = number * number; multiple < limit; multiple += number) isComposite[multiple] = 1;
  }
  return count;
}

// The sender holds the other end of standard input, so this notices even when it is killed.
process.stdin.on("end", () => process.exit(1)).resume();

const segment = Segment.open(process.argv[2], { create: false });
const jobs = Queue.open<Task>(segment, "jobs");
const results = Queue.open<Result>(segment, "results");

for await (using job of jobs) {
  const { id, limit, crashes } = job.value;
  if (crashes) process.kill(process.pid, "SIGKILL");
  await results.send({ id, answer: `${countPrimes(limit)} primes` });
  job.ack();
}
process.exit(0);
