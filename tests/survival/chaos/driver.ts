// Runs Deno and Bun peers in one segment, stops and kills them at random, and counts what went wrong.

import { Segment } from "../../../mod.ts";
import { MiB, sleep } from "../../support/harness.ts";
import { SIGNALS } from "../../support/needs.ts";
import { RUNTIMES } from "../../support/processes.ts";
import { Random } from "../random.ts";
import { starter } from "../support.ts";
import { ACTIVITIES } from "./activities.ts";
import { Actor } from "./actor.ts";
import { stopInLibrary } from "./aim.ts";
import { Logbook, RUNNER_COUNT } from "./logbook.ts";
import { SABOTAGE } from "./sabotage.ts";

const start = starter(new URL("./peers.ts", import.meta.url));

/** Small enough that the peers run out of memory now and then. */
const SEGMENT_SIZE = 12 * MiB;
const MESSAGES_PER_KILL_MAX = 4000;
/** How far every other runner must get while a peer is stopped. */
const STEPS_PAST_STOPPED = 200;

/** What a run finds when nothing is wrong. */
export const NO_FAULTS = {
  corrupt: 0,
  doubled: 0,
  reordered: 0,
  torn: 0,
  trespassed: 0,
  miscounted: 0,
  skipped: 0,
  lost: 0,
  leaked: 0,
  hangs: 0,
  crashes: 0,
  problems: [],
};

class Chaos {
  counts = { kills: 0, killsInLibrary: 0, stops: 0 };
  faults = structuredClone(NO_FAULTS);
  /** By route, how many receivers were killed at a moment when they may have held an unrecorded message. */
  #excused = [];
  #running = new Set();
  #killsLeft;
  #someoneIsStopped = false;

  constructor(segment, logbookSegment, options) {
    this.segment = segment;
    this.options = options;
    this.#killsLeft = options.kills;
    this.input = { name: segment.name, logbookName: logbookSegment.name, sabotage: options.sabotage };
    this.logbook = Logbook.create(logbookSegment, Math.min((options.kills + 2000) * MESSAGES_PER_KILL_MAX, 2 ** 30));
    for (const activity of ACTIVITIES) activity.prepare?.(segment);
  }

  /** Starts one peer after another, and is the end of each. */
  async startRunner(runner) {
    this.#running.add(runner);
    await this.#runPeers(runner).finally(() => this.#running.delete(runner));
  }

  async #runPeers(runner) {
    const random = new Random(this.options.seed * RUNNER_COUNT + runner);
    while (this.#killsLeft > 0 && this.faults.hangs + this.faults.crashes === 0) {
      this.#killsLeft--;
      await using peer = start(random.pick(RUNTIMES), "act", { ...this.input, runner, seed: random.below(2 ** 31) });
      // A peer that has ended by itself makes the looks at its state throw.
      const error = await this.#torment(peer, runner, random).catch((error) => error);
      await peer.kill();
      if ((await peer.exited).signal !== "SIGKILL") {
        this.faults.crashes++;
        this.faults.problems.push(`a peer ended with ${JSON.stringify(await peer.exited)}: ${peer.stderr}`);
      } else if (error) throw error;
      const route = this.logbook.takeReceiving(runner);
      if (route >= 0) this.#excused[route] = (this.#excused[route] ?? 0) + 1;
      if (++this.counts.kills % 16 === 0) this.faults.problems.push(...this.segment.verify());
      this.options.onKill?.(this.counts);
    }
  }

  async #torment(peer, runner, random) {
    let alive = true;
    peer.exited.then(() => alive = false);
    // Most die young, which is quick. A few live until the JIT has optimised their loops.
    const steps = random.oneIn(100) ? 30_000 : 20 + random.below(400);
    if (!await this.#awaitSteps(runner, steps, () => alive)) return;
    if (SIGNALS.isMet && !this.#someoneIsStopped && random.oneIn(8)) {
      this.#someoneIsStopped = true;
      try {
        await stopInLibrary(peer, random.oneIn(4));
        const others = [...this.#running].filter((other) => other !== runner);
        await Promise.all(
          others.map((other) => this.#awaitSteps(other, STEPS_PAST_STOPPED, () => this.#running.has(other))),
        );
      } finally {
        this.#someoneIsStopped = false;
      }
      this.counts.stops++;
      // It wakes in a world that has moved on, with whatever it had read before.
      peer.signal("SIGCONT");
      if (!await this.#awaitSteps(runner, 50, () => alive)) return;
    }
    if (await stopInLibrary(peer, random.oneIn(4))) this.counts.killsInLibrary++;
  }

  /** False if the runner ended or hung first. */
  async #awaitSteps(runner, count, isRunning) {
    const first = this.logbook.steps(runner);
    let [seen, since] = [first, performance.now()];
    while (((seen - first) | 0) < count) {
      await sleep(1);
      if (!isRunning()) return false;
      if (this.logbook.steps(runner) !== seen) [seen, since] = [this.logbook.steps(runner), performance.now()];
      if (performance.now() - since < this.options.patience) continue;
      this.faults.hangs++;
      return false;
    }
    return true;
  }

  /** Takes out all that is accounted for. Whatever remains has leaked. */
  finish() {
    const { segment, logbook, faults } = this;
    segment.recover();
    faults.problems.push(...segment.verify());
    const actor = new Actor(segment, logbook, 0, 0);
    // With no peers the driver is the saboteur, so that nothing can cover the tracks.
    if (this.options.kills === 0) { for (const name of this.options.sabotage) SABOTAGE[name](actor); }
    for (const activity of ACTIVITIES) {
      try {
        activity(actor).finish?.();
      } catch (error) {
        faults.problems.push(error.message);
      }
    }
    faults.leaked = segment.stats().blocks;
    // Pages that a death left claimed are in no block, but they would break this run.
    if (faults.leaked === 0 && segment.tryAlloc(SEGMENT_SIZE * 0.75) === null) faults.problems.push("pages were lost");
    faults.problems.push(...segment.verify());
    const { sent, missing, full } = logbook.audit();
    if (full) faults.problems.push("the logbook filled up, so the peers stopped sending");
    faults.lost = missing.reduce((sum, count, route) => sum + Math.max(0, count - (this.#excused[route] ?? 0)), 0);
    const diedWithReceiver = missing.reduce((sum, count) => sum + count) - faults.lost;
    const counts = { ...this.counts, messages: sent, diedWithReceiver };
    for (const kind of ["recoveries", "loads", "increments", "broadcasts"]) counts[kind] = logbook.total(kind);
    return { counts, faults: { ...faults, ...logbook.faults() } };
  }
}

/** `patience` is how many milliseconds without a step make a hang. `sabotage` lists keys of SABOTAGE. */
export async function runChaos({ patience = 30_000, sabotage = [], ...options }) {
  using segment = Segment.temp({ size: SEGMENT_SIZE });
  using logbookSegment = Segment.temp({ size: 2 ** 31 });
  const chaos = new Chaos(segment, logbookSegment, { patience, sabotage, ...options });
  const runners = await Promise.allSettled(
    Array.from({ length: RUNNER_COUNT }, (_, runner) => chaos.startRunner(runner)),
  );
  for (const { reason } of runners) if (reason) throw reason;
  return chaos.finish();
}
