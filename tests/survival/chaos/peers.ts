// One chaos peer. Starting is most of what a kill costs, so it imports no `node:` module, which
// would double that in Deno: it reports through the logbook alone.

import { Segment } from "../../../mod.ts";
import { ACTIVITIES } from "./activities.ts";
import { Actor } from "./actor.ts";
import { Logbook } from "./logbook.ts";
import { SABOTAGE } from "./sabotage.ts";

/** A step with weight 1 gets this many places in the table that steps are drawn from. */
const PLACES = 10;
/** For a peer whose driver is gone. */
const STEPS_MAX = 50_000_000;

const { name, logbookName, runner, seed, sabotage } = JSON.parse((globalThis.Deno?.args ?? process.argv).at(-1));
const logbook = new Logbook(Segment.open(logbookName, { create: false }));
const actor = new Actor(Segment.open(name, { create: false }), logbook, runner, seed);

// Each peer leans on some activities, so that the rare steps of those get their share of kills.
const table = [].concat(...ACTIVITIES.flatMap((activity) => {
  const zeal = actor.random.oneIn(4) ? 8 : 1;
  return activity(actor).steps.map(([weight, step]) => new Array(Math.ceil(weight * zeal * PLACES)).fill(step));
}));

for (const name of sabotage) SABOTAGE[name](actor);
for (let count = 0; count < STEPS_MAX; count++) {
  const result = actor.random.pick(table)();
  if (result instanceof Promise) await result;
  logbook.step(runner);
}
