// What pending waits that never end add to the CPU time of a process: for each message that wakes it, and at rest.

import { LIVENESS_INTERVAL } from "../../lib/ffi/symbols.ts";
import { Channel, Segment } from "shmpool";
import { type Child, startChild } from "../support/child.ts";
import { inTurns, IS_QUICK, type Measurement, sleep } from "../support/comparison.ts";
import { IDLE_WAITS } from "../support/gateway.ts";
import type { Suite } from "../support/suites.ts";

const IDLE_COUNT = 10_000;
/** A block takes 4,096 requests, and each idle range has two. */
const RANGE_COUNT = 2000;
const TRIPS = IS_QUICK ? 30 : 100;
/** Milliseconds. */
const REST_TIME = 5 * LIVENESS_INTERVAL;

interface Gateway {
  segment: Segment;
  child: Child;
  /** One round trip, after a pause in which the gateway falls asleep. */
  call(): Promise<void>;
}

async function startGateway(role: string, ...args: (string | number)[]): Promise<Gateway> {
  const segment = Segment.temp();
  const [messages, answers] = [Channel.open(segment, "messages"), Channel.open(segment, "answers")];
  segment.publish("ranges", segment.alloc(RANGE_COUNT + 1));
  const child = await startChild(role, segment.name, ...args);
  async function call(): Promise<void> {
    await sleep(1);
    messages.sendSync("question");
    using answer = answers.receiveSync();
    if (answer?.text() !== "question") throw new Error("The gateway gave a wrong answer");
  }
  return { segment, child, call };
}

async function cpuTimeOf({ child }: Gateway, work: () => Promise<void>): Promise<number> {
  const before = Number(await child.ask(""));
  await work();
  return Number(await child.ask("")) - before;
}

async function timeTrips(gateway: Gateway): Promise<number> {
  return await cpuTimeOf(gateway, async () => {
    for (let trip = 0; trip < TRIPS; trip++) await gateway.call();
  }) / TRIPS;
}

async function* idleWaits(kind: string): AsyncGenerator<Measurement> {
  const gateways = await Promise.all([IDLE_COUNT, 0].map((count) => startGateway("answerAmongIdle", kind, count)));
  await inTurns(gateways, timeTrips, 2);
  const perMessage = await inTurns(gateways, timeTrips);
  const rest = (gateway: Gateway): Promise<number> => cpuTimeOf(gateway, () => sleep(REST_TIME));
  const atRest = await Promise.all(gateways.map(async (gateway) => (await inTurns([gateway], rest))[0]));
  for (const { child, segment } of gateways) {
    await child.end();
    segment.close();
  }
  for (const [what, [many, none]] of [["for a message", perMessage], [`in ${REST_TIME} ms of rest`, atRest]] as const) {
    yield {
      title: `CPU time ${what}, beside ${IDLE_COUNT.toLocaleString("en")} idle ${kind}`,
      unit: "ns",
      series: [{ name: "shmpool", values: many }, { name: "with none idle", values: none, limit: 2 }],
    };
  }
}

/** For each message, the gateway locks one range of the block on whose other ranges its idle locks wait. */
async function* idleRanges(): AsyncGenerator<Measurement> {
  const gateways = await Promise.all([RANGE_COUNT, 0].map((count) => startGateway("lockAmongIdle", count)));
  await inTurns(gateways, timeTrips, 2);
  const [many, none] = await inTurns(gateways, timeTrips);
  for (const { child, segment } of gateways) {
    await child.end();
    segment.close();
  }
  yield {
    title: `CPU time for a message and a lock, beside ${RANGE_COUNT.toLocaleString("en")} idle locks on that block`,
    unit: "ns",
    series: [{ name: "shmpool", values: many }, { name: "with none idle", values: none, limit: 2 }],
  };
}

export const figures: Suite["figures"] = [...Object.keys(IDLE_WAITS).map((kind) => () => idleWaits(kind)), idleRanges];
