// How a worker of a WorkerPool learns that it should end.

import { native } from "./native.ts";
import { IS_WINDOWS } from "./runtime_name.ts";

const LOOK_INTERVAL = 50;

/** Calls back on SIGTERM. Windows has no signals, so there it asks whether the pool has ended. */
export function onRequestToEnd(callback: () => void): void {
  if (!IS_WINDOWS) return void process.on("SIGTERM", callback);
  const timer = setInterval(() => {
    if (native.shm_worker_has_pool_ended() === 0) return;
    clearInterval(timer);
    callback();
  }, LOOK_INTERVAL);
}
