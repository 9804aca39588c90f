// Keeps a number of worker processes running: starts them, replaces those that end, and ends them.

import { decodeValue } from "../encoding/mod.ts";
import { escapeUnprintable, ShmError } from "../errors.ts";
import { now, startRealTimer, type Timer } from "../ffi/clock.ts";
import { WORKER_GRACE_TIME } from "../ffi/symbols.ts";
import type { WorkerProcess } from "../ffi/worker_process.ts";
import type { Segment } from "../segment/segment.ts";
import { warnOnce } from "../warnings.ts";
import { revive } from "./bodies.ts";
import type { Report } from "./worker_pool_child.ts";

/** How often a condition that no event announces is checked, in milliseconds. */
const POLL_INTERVAL = 4;
/** A worker that has served for this long is replaced at once. */
const STEADY_TIME = 1000;
const DELAY_FIRST = 50;
const DELAY_MAX = 2000;
/** One failed load may be bad luck, such as a kill at that moment. This many in a row are not. */
const FAILED_LOADS_MAX = 3;

export interface Supervision {
  readonly segment: Segment;
  readonly size: number;
  readonly loadTimeout: number;
  /** Starts the names of the workers' reports. */
  readonly name: string;
  /** Completes "Cannot ...". */
  readonly action: string;
  launch(report: string): WorkerProcess;
  /** No worker is serving, and none can be started. It is called again after each further try. */
  onOutage(cause: unknown): void;
}

interface Worker {
  readonly process: WorkerProcess;
  /** 0 until it serves. Under a wrapper it is not the id of `process`. */
  pid: number;
  /** Completes "a worker ...". Null while it is running. */
  ending: string | null;
  isOverdue: boolean;
}

/** The place of one worker, and of those that replace it. */
interface Place {
  failedLoads: number;
  /** How many of its workers in a row failed to load, or ended soon after. */
  earlyEnds: number;
  timer: Timer | null;
}

/** Resolves once the condition holds, or with false after `timeout`. */
export async function pollUntil(condition: () => boolean, timeout: number, keepsAlive: boolean): Promise<boolean> {
  const deadline = now() + timeout;
  while (!condition()) {
    if (now() >= deadline) return false;
    await new Promise<void>((resolve) => startRealTimer(POLL_INTERVAL, keepsAlive, resolve));
  }
  return true;
}

export class Supervisor {
  /** How many workers have been started in place of others. */
  restartCount = 0;
  readonly #plan: Supervision;
  readonly #places: Place[];
  /** Those whose processes have not ended. */
  readonly #workers = new Set<Worker>();
  readonly #warned = new Set<string>();
  #launchCount = 0;
  #isStopped = false;

  constructor(plan: Supervision) {
    this.#plan = plan;
    this.#places = Array.from({ length: plan.size }, () => ({ failedLoads: 0, earlyEnds: 0, timer: null }));
  }

  /** Resolves once every worker serves, or rejects with the first failure. Call `stop` after that. */
  async start(): Promise<void> {
    const workers = await Promise.all(this.#places.map(() => this.#load(true)));
    workers.forEach((worker, index) => this.#follow(this.#places[index], worker));
  }

  /** The process ids of the workers that serve. */
  pids(): number[] {
    return [...this.#workers].filter(({ pid, isOverdue }) => pid !== 0 && !isOverdue).map(({ pid }) => pid);
  }

  /** Kills a worker that is stuck. It is replaced without delay. */
  kill(pid: number): void {
    for (const worker of this.#workers) {
      if (worker.pid !== pid) continue;
      worker.isOverdue = true;
      worker.process.kill();
    }
  }

  /** Tells the workers to end, and starts no more. */
  dismiss(): void {
    this.#isStopped = true;
    for (const { timer } of this.#places) timer?.stop();
    for (const { process } of this.#workers) process.dismiss();
  }

  /** As `dismiss`, and resolves once they have ended. */
  async stop(): Promise<void> {
    // One that is still loading has nothing to finish, and would find its segment gone.
    for (const { process, pid } of this.#workers) if (pid === 0) process.kill();
    this.dismiss();
    const haveEnded = (): boolean => this.#workers.size === 0;
    if (await pollUntil(haveEnded, 2 * WORKER_GRACE_TIME, true)) return;
    // A worker kills itself after the grace time, unless it is stopped.
    for (const { process } of this.#workers) process.kill();
    await pollUntil(haveEnded, Infinity, true);
  }

  /** Starts a worker, and resolves once it serves. */
  async #load(keepsAlive: boolean): Promise<Worker> {
    const { segment, name, action, loadTimeout } = this.#plan;
    const report = `${name}.${++this.#launchCount}`;
    const worker: Worker = { process: this.#plan.launch(report), pid: 0, ending: null, isOverdue: false };
    this.#workers.add(worker);
    worker.process.ended.then((ending) => {
      worker.ending = ending;
      worker.process.dismiss();
      this.#workers.delete(worker);
    });
    try {
      let found = null as Report | null;
      const isOver = (): boolean => (found = takeReport(segment, report)) !== null || worker.ending !== null;
      if (!await pollUntil(isOver, loadTimeout, keepsAlive)) {
        const advice = "Look for a top-level await or loop that never ends, or raise loadTimeout";
        throw new ShmError("TIMEOUT", `Cannot ${action}: it did not load within ${loadTimeout} ms. ${advice}`);
      }
      if (found === null) {
        throw new ShmError("PEER_DIED", `Cannot ${action}: a worker ${worker.ending} while loading it. See its stderr`);
      }
      if ("thrown" in found) throw revive(decodeValue(found.thrown));
      worker.pid = found.pid;
      return worker;
    } catch (error) {
      if (worker.ending === null) worker.process.kill();
      throw error;
    }
  }

  async #follow(place: Place, worker: Worker): Promise<void> {
    const start = now();
    place.failedLoads = 0;
    await worker.process.ended;
    place.earlyEnds = worker.isOverdue || now() - start >= STEADY_TIME ? 0 : place.earlyEnds + 1;
    this.#replace(place);
  }

  #replace(place: Place): void {
    if (this.#isStopped) return;
    const delay = place.earlyEnds === 0 ? 0 : Math.min(DELAY_FIRST * 2 ** (place.earlyEnds - 1), DELAY_MAX);
    place.timer = startRealTimer(delay, false, () => {
      this.restartCount++;
      this.#load(false).then((worker) => this.#follow(place, worker), (error) => this.#noteFailure(place, error));
    });
  }

  #noteFailure(place: Place, error: unknown): void {
    if (this.#isStopped) return;
    place.earlyEnds++;
    if (++place.failedLoads >= FAILED_LOADS_MAX) {
      const text = escapeUnprintable(String(error));
      warnOnce(text, `a pool keeps trying to ${this.#plan.action}, but fails with ${text}`, this.#warned);
    }
    if (this.#places.every(({ failedLoads }) => failedLoads >= FAILED_LOADS_MAX)) this.#plan.onOutage(error);
    this.#replace(place);
  }
}

function takeReport(segment: Segment, name: string): Report | null {
  using block = segment.lookup(name);
  if (block === null) return null;
  segment.unpublish(name);
  return block.readValue<Report>();
}
