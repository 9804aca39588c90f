import { Segment } from "../../../mod.ts";
import { play, report } from "../../support/peer.ts";
import { ACTIVITIES } from "./activities.ts";
import { Actor } from "./actor.ts";
import { Logbook } from "./logbook.ts";
import { SABOTAGE } from "./sabotage.ts";

/** A step with weight 1 gets this many places in the table that steps are drawn from. */
const PLACES = 20;
const STEPS_MAX = 50_000_000;

await play({
  async act({ name, logbookName, lane, seed, sabotage }) {
    const logbook = new Logbook(Segment.open(logbookName, { create: false }));
    using segment = Segment.open(name, { create: false });
    const actor = new Actor(segment, logbook, lane, seed);
    // Each peer leans on some activities, so that the rare steps of those get their share of kills.
    const table = ACTIVITIES.flatMap((activity) => {
      const zeal = actor.random.oneIn(4) ? 8 : 1;
      return activity(actor).steps.flatMap(([weight, step]) => new Array(Math.ceil(weight * zeal * PLACES)).fill(step));
    });
    report("running");
    for (const name of sabotage) SABOTAGE[name](actor);
    // The limit is for a peer whose driver is gone.
    for (let count = 0; count < STEPS_MAX; count++) {
      const result = actor.random.pick(table)();
      if (result instanceof Promise) await result;
      logbook.step(lane);
    }
  },
});
