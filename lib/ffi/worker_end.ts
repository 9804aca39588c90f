// How a worker of a WorkerPool learns that it should end, and gets the time to.

import { now } from "./clock.ts";
import { native } from "./native.ts";
import { IS_WINDOWS } from "./runtime_name.ts";
import { WORKER_GRACE_TIME } from "./symbols.ts";

const LOOK_INTERVAL = 50;

interface Worker {
  readonly ended: Promise<string>;
  dismiss(): void;
}

const running = new Map<Worker, number>();

/** Calls back on SIGTERM. Windows has no signals, so there it asks whether the pool has ended. */
export function onRequestToEnd(callback: () => void): void {
  if (!IS_WINDOWS) return void process.on("SIGTERM", callback);
  const timer = setInterval(() => {
    if (native.shm_worker_has_pool_ended() === 0) return;
    clearInterval(timer);
    callback();
  }, LOOK_INTERVAL);
}

/**
 * On Windows the runtimes kill their children as they exit. So there the program first dismisses its workers and waits
 * for them, or they could neither tidy up nor run their exit handlers. Returns the worker.
 */
export function awaitedAtExit<T extends Worker>(pid: number, worker: T): T {
  if (!IS_WINDOWS) return worker;
  if (running.size === 0) process.on("exit", awaitWorkers);
  running.set(worker, pid);
  worker.ended.then(() => {
    running.delete(worker);
    if (running.size === 0) process.off("exit", awaitWorkers);
  });
  return worker;
}

function awaitWorkers(): void {
  for (const worker of running.keys()) worker.dismiss();
  // A worker ends itself once its grace is over, so this limit is only for one that cannot.
  const deadline = now() + 2 * WORKER_GRACE_TIME;
  const word = new Int32Array(new SharedArrayBuffer(4));
  for (const pid of running.values()) while (isRunning(pid) && now() < deadline) Atomics.wait(word, 0, 0, 5);
}

function isRunning(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return true;
  } catch {
    return false;
  }
}
