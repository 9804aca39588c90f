// Round trips by `await` to a process that has gone to sleep.

import { isAsleep } from "../support/child.ts";
import { inTurns, IS_QUICK, type Measurement, percentile, ROUNDS, showSize, sleep } from "../support/comparison.ts";
import { openLink, type Route } from "../support/link.ts";
import type { Suite } from "../support/suites.ts";

const PAUSES_MAX = 5000;

async function timeWaking({ name, child, call }: Route): Promise<number> {
  for (let pause = 0; pause < PAUSES_MAX; pause++) {
    await sleep(1);
    if (!isAsleep(child)) continue;
    const start = performance.now();
    await call(1);
    return (performance.now() - start) * 1e6;
  }
  throw new Error(`The process behind the ${name} never fell asleep`);
}

async function* asleep(size: number, tripsPerRound: number, target?: number): AsyncGenerator<Measurement> {
  const trips = IS_QUICK ? 40 : tripsPerRound;
  const { routes, close } = await openLink("await", size);
  // Compiles what both sides run, as in a process that has been up for a while.
  await routes[0].call(20_000);
  await routes[1].call(Math.min(5000, (64 << 20) / size));
  await inTurns(routes, timeWaking, trips >> 1);
  const times = await inTurns(routes, timeWaking, ROUNDS * trips);
  await close();
  const title = `Round trip by await, receiver asleep, ${showSize(size)}`;
  const medians = (all: number[]): number[] =>
    Array.from({ length: ROUNDS }, (_, round) => percentile(all.slice(round * trips, (round + 1) * trips), 0.5));
  yield {
    title: `${title}, p50`,
    unit: "ns",
    series: [
      { name: routes[0].name, values: medians(times[0]) },
      { name: routes[1].name, values: medians(times[1]), target },
    ],
  };
  // A tail needs the trips of all rounds together, and at least two of them beyond it.
  for (const rank of [99, 99.9].filter((rank) => Math.round(ROUNDS * trips * (100 - rank)) >= 200)) {
    yield {
      title: `${title}, p${rank}`,
      unit: "ns",
      series: routes.map(({ name }, index) => ({ name, values: [percentile(times[index], rank / 100)] })),
    };
  }
}

export const figures: Suite["figures"] = [
  () => asleep(64, 400, 1),
  () => asleep(1 << 20, 80),
  () => asleep(8 << 20, 20),
];
