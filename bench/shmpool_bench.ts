// The timed loops under `deno bench`, all in one process. Times are for a whole batch.
//
//   deno bench --allow-all [-- WORD...]

import { withWay } from "./report/ratios.ts";
import type { Comparison } from "./support/comparison.ts";
import { loadSuite, suiteNames } from "./support/suites.ts";

/** Results end up here, so that the work cannot be dropped. */
export let sink = 0;

/** One is open at a time, because `deno bench` cannot wait for them to close as it ends. */
let current: { start: unknown; comparison: Comparison } | null = null;

async function switchTo(start: () => Comparison | Promise<Comparison>): Promise<Comparison> {
  if (current?.start === start) return current.comparison;
  await closeCurrent();
  current = { start, comparison: await start() };
  return current.comparison;
}

async function closeCurrent(): Promise<void> {
  const closing = current;
  current = null;
  await closing?.comparison.close();
}

for (const suite of suiteNames(Deno.args)) {
  for (const start of (await loadSuite(suite)).comparisons) {
    const { title, batch, contenders } = await switchTo(start);
    for (const [index, { name, way, beside, batch: own = batch }] of contenders.entries()) {
      // There is no place to start a second process that is not timed.
      if (beside !== undefined) continue;
      const group = `${title} (${batch} times)`;
      Deno.bench({ name: withWay(name, { way }), group, baseline: index === 0 }, async (timer) => {
        const { run } = (await switchTo(start)).contenders[index];
        timer.start();
        for (let done = 0; done < batch; done += own) sink += await run();
        timer.end();
      });
    }
  }
}
await closeCurrent();
// The last moment at which a promise is awaited. A filter may leave it out.
Deno.bench({ name: "closing", group: "Not a result", n: 1, warmup: 0 }, closeCurrent);
// Not "unload": after that Deno destroys the objects of native addons, and only then runs what was awaiting.
// Closing lmdb there calls into a transaction that has been freed, which crashes the process.
addEventListener("beforeunload", closeCurrent);
